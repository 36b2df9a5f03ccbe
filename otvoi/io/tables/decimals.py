"""Whether a table's points or its commas mark decimals."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from otvoi.errors import StudyError, brief
from otvoi.io.tables.cells import CURRENCY, GAP, NumberCell, looks_numeric, marks_that_fit, to_number

_NAMES, _OTHER = {".": "point", ",": "comma"}, {".": ",", ",": "."}
_MANY = 20  # with so many, some decimals would have ended in a zero and lost it


def decimal_mark(
    columns: Mapping[str, Sequence[str]],
    delimiter: str,
    place: Callable[[int], str],
    sizes: Mapping[str, float] | None,
) -> str:
    """The mark that the cells prove. 1,234 and 1.234 prove nothing, so then other signs must tell.

    `sizes` are the typical values of columns, by lower-case name, where those are known. With None,
    nothing is inferred from the sizes of the numbers.
    """
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, list[int]] = {}
    for name, column in columns.items():
        filled = [cell for cell in column[:200] if not GAP.fullmatch(cell)]
        if sum(map(looks_numeric, filled)) < len(filled) / 2:  # a remark such as "1,2" proves nothing
            continue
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
    hints = set() if sizes is None else {
        _hint(columns[name], rows, sizes.get(name.casefold()), delimiter) for name, rows in doubt.items()
    } - {None}  # fmt: skip
    if len(hints) == 1:
        return str(hints.pop())
    name, (row, *_) = next(iter(doubt.items()))
    text = columns[name][row]
    if not hints and delimiter in (",", " ") and "," not in text:  # as programs print
        return "."
    if not hints and delimiter == "," and sizes is not None:  # decimal commas go with other delimiters
        return "."
    raise StudyError(
        f"{place(row)}: the {_NAMES[',' if ',' in text else '.']} in {brief(text)} may mark decimals or "
        "thousands; pass --decimal . or --decimal ,"
    )


def _hint(column: Sequence[str], rows: list[int], size: float | None, delimiter: str) -> str | None:
    text = column[rows[0]]
    mark = "," if "," in text else "."
    if size:
        typical = {m: np.median([abs(to_number(column[row], m) or 0) for row in rows[:200]]) for m in ".,"}
        if len(near := [m for m, value in typical.items() if 0.1 < value / size < 10]) == 1:
            return near[0]
    if any(isinstance(cell, NumberCell) for cell in column):  # so a few texts were typed among numbers
        return None
    # Money is not counted in thousandths, unless it is a price in dollars or pounds.
    if (sign := CURRENCY.search(text)) and not (mark == "." and sign[0] in ("$", "£", "USD", "GBP")):
        return _OTHER[mark]
    if mark == "." and delimiter in (",", " "):  # programs print 1, 1.125, 1.375
        return None
    # With three fixed decimals, 998 would read 998.000.
    small = any(cell.lstrip("-").isdigit() and 0 < len(cell.lstrip("-0")) <= 3 for cell in column)
    return _OTHER[mark] if small and len(rows) >= _MANY else None
