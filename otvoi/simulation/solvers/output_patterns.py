"""Checks that a user's pattern captured the last value in the output, and all of it."""

import re

from otvoi.numerals import plain_signs

_NUMERAL_CHARACTERS = "0123456789."

# These match the text that follows a number, and show that the number does not end there.
# The mark of Microsoft's NaN ("1.#IND"), an exponent that is cut off ("4.51E+") or a second point ("1.2.3").
BROKEN_ENDING = re.compile(r"\.?#[A-Z]|[EDQ][-+]|[ED](?![A-Z])|\.\d", re.IGNORECASE)
_THIN_SPACE = "[\u00a0\u2009\u202f]"  # those by which locales group digits
_CONTINUATION = re.compile(
    # An exponent without its letter ("1.0-103"), set apart ("1.0 E+03") or spelled out ("1.5 x 10^3").
    r"[-+]\d{3}(?![\d.])| [ED][-+]\d| ?[x*\u00d7\u00b7] ?10(\^|\*\*|[\u00b2\u00b3\u00b9\u2070-\u207b])"
    # A trailing minus ("1.5-"), or grouped thousands ("1'234").
    rf"|-(?!\S)|(['’_]|{_THIN_SPACE})\d{{3}}"
)
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3} \d{3}(?!\d)")  # "1 234.5", which may also be two numbers
_FRACTION_AFTER_POINT = re.compile(r"\.\d")  # the rest of "1.5"
_FRACTION_AFTER_POINT_OR_COMMA = re.compile(r"[.,]\d")  # the rest of "1.5" or of "1,5"

# These match the text before a number.
_ENDS_IN_MINUS = re.compile(r"(?<![^\W\d])-$|[=:] ?- $")  # "u = -" or "u = - ", but not "node-"
_ENDS_IN_ABBREVIATION = re.compile(r"[^\d\s=:-]\.$")  # "max.", whose point is no decimal point

# These match parts of the user's pattern.
# One token: an escape such as "\d", a class such as "[0-9.]", the opening of a group, or any other character.
_PATTERN_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\(\?P<\w+>|\(\??|.", re.DOTALL)
_TRAILING_SPACE = re.compile(r"(?:(?<!\\) |\\s|\\ )[+*]?$")  # the "\s*" of "u =\s*"
_COUNTS_CHARACTERS = re.compile(r"[.\]S]\{\d+\}|\.\.\.")  # ".{12}", "\S{8}" or "...."
_MINUS_BEFORE_GROUP = re.compile(r"(?<!\[)-[?*+]?(\\s| )?[?*+]?\(")  # the "-?(" of "u = -?(\d+)"
_REPEAT_RANGE = re.compile(r"\{\d*,\d*\}")  # "{1,3}", whose comma matches no text

# The values that a pattern for plain digits fails to match.
_IRREGULAR_VALUE = (
    # No number: "****", "NaN", "-inf", "1.#IND", "??", "###", "n/a", "none" or "null".
    r"[ \t]*(?i:[-+]?(?:\*{2,}|nan\S*|inf(?:inity)?\b|1\.#\S*|\?{2,}|#{3,}|n/a\b|none\b|null\b)"
    # A sign ("-1.5"), an exponent ("1.5e3"), a comma ("1,5"), or nothing at all after "=" or ":".
    r"|[-+]\.?\d[\d.]*(?:[ed][-+]?\d+)?|[\d.]+[ed][-+]?\d+|\d+,\d+|(?<=[=:])[ \t]*$)"
)


def skipped_value(pattern: str, rest: str) -> str | None:
    r"""The text in `rest` that the pattern would match, if its groups also took irregular values.

    `rest` is the output after the pattern's last match. For example, "u = ([\d.]+)" skips a later "u = NaN",
    and would silently give the value of the step before.
    """
    lenient_pattern, has_label = _with_lenient_groups(pattern)
    if not has_label:  # then any later number would count
        return None
    try:
        match = re.search(lenient_pattern, rest, re.MULTILINE)
    except re.error:  # a group within a look-behind, whose width must be fixed
        return None
    return match[0].strip() if match else None


def _with_lenient_groups(pattern: str) -> tuple[str, bool]:
    """Rewrite each outermost capturing group `(...)` as `(?:IRREGULAR|(...))`.

    Also returns whether the pattern has a label, that is, any letter outside those groups.
    """
    lenient = ""
    has_label = False
    depth = 0
    group_depth = None  # at which the outermost capturing group was opened, while inside one
    for token in _PATTERN_TOKEN.findall(pattern):
        opens_capture = token == "(" or token.startswith("(?P<")
        if opens_capture and group_depth is None:
            group_depth = depth
            # A sign may fill the space before a value, so only the original group requires that space.
            trailing_space = _TRAILING_SPACE.search(lenient)
            space = trailing_space[0] if trailing_space else ""
            if trailing_space:
                lenient = lenient[: trailing_space.start()]
            lenient += f"(?:{_IRREGULAR_VALUE}|{space}"
        lenient += token
        if opens_capture or token == "(?":
            depth += 1
        elif token == ")":
            depth -= 1
            if depth == group_depth:
                lenient += ")"
                group_depth = None
        elif group_depth is None and token.isalpha():
            has_label = True
    return lenient, has_label


def captures_part_of_number(match: re.Match[str], group: int, decimal: str) -> bool:
    """Whether the number in the group goes on before or after it, as where "1.5" is taken from "-1.5E+03".

    A pattern may cut a number on purpose: by counting characters, as for fields of fixed width, or by
    spelling out the sign or the comma.
    """
    pattern, text, captured = match.re.pattern, match.string, match[group]
    start, end = match.span(group)
    has_fixed_width = bool(_COUNTS_CHARACTERS.search(pattern))
    if captured[0] in _NUMERAL_CHARACTERS:
        # A dash is only read as a minus before a digit, so the first character goes along.
        before = plain_signs(text[max(0, start - 4) : start] + captured[:1])[:-1]
        if _ENDS_IN_MINUS.search(before) and not _MINUS_BEFORE_GROUP.search(pattern):
            return True
        if _ends_inside_number(before, decimal) and not has_fixed_width:
            return not (before.endswith(".") and _ENDS_IN_ABBREVIATION.search(before))
    if captured[-1] not in _NUMERAL_CHARACTERS:
        return False
    return _goes_on(match, captured, plain_signs(text[end : end + 8]), has_fixed_width)


def _ends_inside_number(text: str, decimal: str) -> bool:
    # A digit, the decimal mark, a mark of thousands or the start of an exponent: "12", "12." or "1.2E-".
    return bool(re.search(rf"[\d{decimal}]$|\d{_THIN_SPACE}$|[\d.][EDQ][-+]?$", text, re.IGNORECASE))


def _goes_on(match: re.Match[str], captured: str, after: str, has_fixed_width: bool) -> bool:
    """Whether the text `after` a captured number belongs to that number."""
    commas_delimit = "," in _REPEAT_RANGE.sub("", match.re.pattern) or match.re.groups > 1
    fraction = _FRACTION_AFTER_POINT if commas_delimit else _FRACTION_AFTER_POINT_OR_COMMA
    if "." not in captured and fraction.match(after):
        return True
    if not after.startswith(".") and BROKEN_ENDING.match(after):
        return True
    # A pattern that goes on past its group has said what follows the number.
    ends_in_group = match.end() == match.end(match.re.groups) and match.re.groups <= 1
    if ends_in_group and not has_fixed_width and _SPACED_THOUSANDS.match(captured + after):
        return True
    return not has_fixed_width and bool(_CONTINUATION.match(after) or after[:1].isdigit())
