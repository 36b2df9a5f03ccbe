"""The text of a study file as TOML, with names in any alphabet and hints for the usual mistakes."""

import re
import tomllib
from typing import Any

from otvoi.errors import StudyError

# A bare word, which it captures. Strings and comments are matched first, so that their words are skipped.
_TOKEN = re.compile(
    r'""".*?"""'  # a string of several lines: """text"""
    r"|'''.*?'''"  # the same without escapes: '''text'''
    r'|"(?:\\.|[^"\\\n])*"'  # a string: "a \" b"
    r"|'[^'\n]*'"  # the same without escapes: 'C:\runs'
    r"|#[^\n]*"  # a comment: "# in metres"
    r"|([\w\u0300-\u036f-]+)",  # a word, with any combining accents: résistance
    re.DOTALL,
)
# The place in tomllib's message, whose line it captures: "at line 12".
_ERROR_LINE = re.compile(r"at line (\d+)")
# A word processor's quotation mark: either one in “Normal”.
_CURLY_QUOTE = re.compile("[“”‘’]")
# A value with a decimal comma: the "= 1,5" of "sd = 1,5".
_DECIMAL_COMMA = re.compile(r"=\s*-?\d+,\d")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_TOKEN.sub(_quote_non_ascii_key, text))
    except RecursionError:
        raise StudyError("its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise StudyError(f"not valid TOML: {error}{_line_and_hint(text, str(error))}") from None


def _quote_non_ascii_key(token: re.Match[str]) -> str:
    """TOML wants quotes around a key such as σ or résistance, which people do not expect."""
    word = token[1]
    if not word or word.isascii():
        return token[0]
    following = token.string[token.end() : token.end() + 80].lstrip(" \t")
    is_key = following.startswith(("=", ".", "]"))
    return f'"{word}"' if is_key else word


def _line_and_hint(text: str, message: str) -> str:
    """What to add to tomllib's message: the line that it is about, and a remedy if one is plain."""
    place = _ERROR_LINE.search(message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if not line:
        return ""
    if _CURLY_QUOTE.search(line):
        return f": {line[:80]}; use straight quotes"
    if _DECIMAL_COMMA.search(line):
        return f": {line[:80]}; write decimals with a point"
    return f": {line[:80]}"
