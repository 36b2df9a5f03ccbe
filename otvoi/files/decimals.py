"""Whether a table's points or its commas mark decimals."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from otvoi.errors import StudyError, brief
from otvoi.files.cells import CURRENCY, marks_that_fit, to_number

_NAMES, _OTHER = {".": "point", ",": "comma"}, {".": ",", ",": "."}
_MANY = 20  # with so many, some decimals would have ended in a zero and lost it


def decimal_mark(
    columns: Mapping[str, Sequence[str]],
    delimiter: str,
    place: Callable[[int], str],
    sizes: Mapping[str, float],
) -> str:
    """The mark that the cells prove. 1,234 and 1.234 prove nothing, so then other signs must tell.

    `sizes` are the typical values of columns, by lower-case name, where those are known.
    """
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, list[int]] = {}
    for name, column in columns.items():
        has_commas = "," in "".join(column)
        for row, text in enumerate(column):
            if "." in proof and not has_commas:
                break
            if "," in text or "." in text:
                if len(fits := marks_that_fit(text)) == 1:
                    proof.setdefault(fits[0], (row, text))
                elif fits:
                    doubt.setdefault(name, []).append(row)
    if len(proof) == 2:
        seen = (
            f"{place(row)} has {brief(text)}, with a decimal {_NAMES[m]}" for m, (row, text) in proof.items()
        )
        raise StudyError(f"{' but '.join(seen)}; use one decimal mark throughout")
    if proof or not doubt:
        return next(iter(proof), ".")
    hints = {_hint(columns[name], rows, sizes.get(name.casefold())) for name, rows in doubt.items()} - {None}
    if len(hints) == 1:
        return str(hints.pop())
    if not hints and delimiter == ",":  # those who write decimal commas part their columns otherwise
        return "."
    name, (row, *_) = next(iter(doubt.items()))
    text = columns[name][row]
    if not hints and delimiter == " " and "," not in text:  # as programs print
        return "."
    raise StudyError(
        f"{place(row)}: the {_NAMES[',' if ',' in text else '.']} in {brief(text)} may mark decimals or "
        "thousands; pass --decimal . or --decimal ,"
    )


def _hint(column: Sequence[str], rows: list[int], size: float | None) -> str | None:
    text = column[rows[0]]
    mark = "," if "," in text else "."
    if size:
        typical = {m: np.median([abs(to_number(column[row], m) or 0) for row in rows[:200]]) for m in ".,"}
        if len(near := [m for m, value in typical.items() if 0.1 < value / size < 10]) == 1:
            return near[0]
    # Money is not counted in thousandths, unless it is a price in dollars or pounds.
    if (sign := CURRENCY.search(text)) and not (mark == "." and sign[0] in ("$", "£", "USD", "GBP")):
        return _OTHER[mark]
    # With three fixed decimals, 998 would read 998.000.
    small = any(cell.lstrip("-").isdigit() and 0 < len(cell.lstrip("-0")) <= 3 for cell in column)
    return _OTHER[mark] if small and len(rows) >= _MANY else None
