"""Signs that a user's pattern did not capture the last value whole."""

import re

from otvoi.numerals import plain_signs

# After a number: the mark of Microsoft's NaN, an exponent that is cut off, or a second point.
BROKEN = re.compile(r"\.?#[A-Z]|[EDQ][-+]|[ED](?![A-Z])|\.\d", re.IGNORECASE)
# After a number: an exponent without its letter or set apart, a trailing minus, or Swiss thousands.
_CONTINUED = re.compile(r"[-+]\d{3}(?![\d.])| [ED][-+]\d|-(?!\S)|['’_]\d{3}")
# What a pattern for plain digits does not take.
_ODD_VALUE = (
    r"[ \t]*(?i:[-+]?(?:\*{2,}|nan\S*|inf(?:inity)?\b|1\.#\S*|\?{2,}|#{3,}|n/a\b|none\b|null\b)"
    r"|[-+]\.?\d[\d.]*(?:[ed][-+]?\d+)?|[\d.]+[ed][-+]?\d+|\d+,\d+|(?<=[=:])[ \t]*$)"
)
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\(\?P<\w+>|\(\??|.", re.DOTALL)
_GAP = re.compile(r"(?:(?<!\\) |\\s|\\ )[+*]?$")


def passed_over(pattern: str, rest: str) -> str | None:
    """The text in `rest` that the pattern would match, if its groups took any value."""
    loose, depth, opened_at, has_label = "", 0, None, False
    for piece in _PIECE.findall(pattern):
        captures = piece == "(" or piece.startswith("(?P<")
        if captures and opened_at is None:
            gap = _GAP.search(loose)  # which a sign may fill
            loose, opened_at = loose[: gap.start() if gap else None], depth
            piece = f"(?:{_ODD_VALUE}|{gap[0] if gap else ''}{piece}"
        has_label |= opened_at is None and piece.isalpha()
        depth += captures or piece == "(?"
        if piece == ")" and (depth := depth - 1) == opened_at:
            piece, opened_at = "))", None
        loose += piece
    try:
        found = re.search(loose, rest, re.MULTILINE) if has_label else None
    except re.error:  # a group within a look-behind, whose width must be fixed
        return None
    return found[0].strip() if found else None


def is_cut(match: re.Match[str], group: int, decimal: str) -> bool:
    """Whether the number that it captured goes on before or after the group, unless the pattern says so: by
    counting characters, as for fields of fixed width, or by spelling out the sign or the comma."""
    pattern, text, captured = match.re.pattern, match.string, match[group]
    before = plain_signs(text[max(0, match.start(group) - 4) : match.start(group)] + captured[:1])[:-1]
    after = plain_signs(text[match.end(group) : match.end(group) + 8])
    counted = bool(re.search(r"[.\]S]\{\d+\}|\.\.\.", pattern))
    spells_minus = re.search(r"(?<!\[)-[?*+]?(\\s| )?[?*+]?\(", pattern)
    if captured[0] in "0123456789.":
        if re.search(r"(?<![^\W\d])-$|[=:] ?- $", before) and not spells_minus:
            return True
        if re.search(rf"[\d{decimal}]$|[\d.][EDQ][-+]?$", before, re.IGNORECASE) and not counted:
            return not (before.endswith(".") and re.search(r"[^\d\s=:-]\.$", before))
    if captured[-1] not in "0123456789.":
        return False
    commas_divide = "," in re.sub(r"\{\d*,\d*\}", "", pattern) or match.re.groups > 1
    goes_on = "." not in captured and re.match(r"\.\d" if commas_divide else r"[.,]\d", after)
    broken = (after[:1] != "." and BROKEN.match(after)) or (_CONTINUED.match(after) and not counted)
    return bool(goes_on or broken or (after[:1].isdigit() and not counted))
