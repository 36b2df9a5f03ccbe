"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence

from otvoi.errors import StudyError, brief

# Words that stand where a number is missing, in R, pandas, spreadsheets and solvers' logs.
GAP = re.compile(
    r"|[-+]?(?:nan|inf(?:inity)?)|n/?a|<na>|null|none|[-–—.?]|#[a-z/0]+[!?]?|fail(?:ed|ure)?|error", re.I
)
_ORNAMENT = re.compile(r"^'(?=.)|[$€£¥]\s?|\s[$€£¥]|(?<=\d)[ '’](?=\d{3}(?!\d))")
_SHAPE = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]+(?:[ed][-+]?[0-9]+)?(?: ?%)?", re.I)
_TYPESET = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("\N{MINUS SIGN}"): ord("-")}
_NAMES = {".": "point", ",": "comma"}


def _grouped(mark: str) -> str:
    return rf"[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+"


_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:{_grouped(other)}|[0-9]+)(?:\{mark}[0-9]*)?|\{mark}[0-9]+)(?:[ed][-+]?[0-9]+)?(?: ?%)?",
        re.I,
    )
    for mark, other in (".,", ",.")
}


def _bare(text: str) -> str:
    text = _ORNAMENT.sub("", text.translate(_TYPESET))
    text = f"-{text[:-1]}" if text.endswith("-") else text
    return f"-{text[1:-1]}" if text[:1] == "(" and text[-1:] == ")" else text  # an accountant's negative


def looks_numeric(text: str) -> bool:
    return bool(_SHAPE.fullmatch(_bare(text)))


def to_number(text: str, decimal: str) -> float | None:
    text = _bare(text)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    digits = text.replace("," if decimal == "." else ".", "").replace(",", ".").lower().replace("d", "e")
    return float(digits.rstrip(" %")) / (100 if digits.endswith("%") else 1)


def decimal_mark(columns: Sequence[Sequence[str]], usual: str | None, place: Callable[[int], str]) -> str:
    """The mark that the cells prove. 1,234 and 1.234 prove nothing: a point then counts as decimal
    if that is `usual` for this kind of file, and otherwise the user is asked."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}
    for column in columns:
        has_commas = "," in "".join(column)
        for row, text in enumerate(column):
            if "." in proof and not has_commas:
                break
            if "," in text or "." in text:
                bare = _bare(text)
                fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]
                if len(fits) == 1:
                    proof.setdefault(fits[0], (row, text))
                elif fits:
                    doubt.setdefault("," if "," in text else ".", (row, text))
    if len(proof) == 2:
        seen = (
            f"{place(row)} has {brief(text)}, with a decimal {_NAMES[m]}" for m, (row, text) in proof.items()
        )
        raise StudyError(f"{' but '.join(seen)}; use one decimal mark throughout")
    if proof:
        return next(iter(proof))
    for mark, (row, text) in doubt.items():
        if mark != usual:
            raise StudyError(
                f"{place(row)}: the {_NAMES[mark]} in {brief(text)} may mark decimals or thousands; "
                "pass --decimal . or --decimal ,"
            )
    return "."
