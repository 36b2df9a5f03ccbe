"""The one way in which text becomes a number: whole and with its sign, or not at all.

Tables, points and solvers' outputs differ only in what may stand around a number.
"""

import re

# With Fortran's exponents: 1.0D-03, and 1.0-103 where three digits leave no room for the letter.
UNSIGNED = r"\d*\.\d+[-+]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[EDQ][-+]?\d+)?"
_WHOLE = re.compile(rf"[-+]?(?:{UNSIGNED})", re.IGNORECASE | re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?![\d\{mark}])") for mark in ".,"}
_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_DASH_AS_SIGN = re.compile(r"(?:(?<!\w)|(?<=\d[EeDd]))[\u2010-\u2015\ufe63](?=[.,]?\d)")


def plain_signs(text: str) -> str:
    """With typeset digits and minus signs as ASCII. A dash counts as one only directly before a number."""
    if text.isascii():
        return text
    return _DASH_AS_SIGN.sub("-", text.translate(_FULL_WIDTH).replace("\N{MINUS SIGN}", "-"))


def read_number(text: str, decimal: str = ".") -> float | None:
    """None unless all of `text` is one number. The other of the two marks may group its thousands."""
    grouping = "," if decimal == "." else "."
    if grouped := _GROUPED[grouping].match(text):
        text = grouped[0].replace(grouping, "") + text[grouped.end() :]
    if grouping in text or not _WHOLE.fullmatch(text := text.replace(decimal, ".")):
        return None
    return float(re.sub(r"(?<=\d)(?=[-+])|[dq]", "e", text.lower()))


def marks_that_fit(text: str) -> list[str]:
    """The decimal marks under which it is a number. 1,234 fits both, and so proves neither."""
    return [mark for mark in ".," if read_number(text, mark) is not None]
