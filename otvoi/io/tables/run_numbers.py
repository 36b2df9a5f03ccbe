"""Columns that only name or number the rows."""

import re
from typing import Any

import numpy as np

from otvoi.io.tables.cells import GAP, looks_numeric

UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.1|row\.?names?", re.I)
_COUNTER = re.compile(
    r"(run|sim(ulation)?|sample|iter(ation)?|case|trial|draw|row|reali[sz]ation|replicat(e|ion)|job|lauf|essai)?"
    r"[\s_.-]*(#|no\.?|nr\.?|n°|num(ber)?|id|idx|index)?",
    re.I,
)


def numbers_rows(name: str, cells: Any, first: bool) -> bool:
    """Whether it holds different whole numbers, and is called so or leaves few out."""
    if not isinstance(cells, np.ndarray):
        if not all(cell.isascii() and cell.removesuffix(".0").isdigit() for cell in cells):
            return False
        cells = np.array(cells, dtype=float)
    if len(cells) < 3 or np.any(cells % 1) or len(np.unique(cells)) < len(cells):
        return False
    if _COUNTER.fullmatch(name) or (first and cells[0] in (0, 1) and np.all(np.diff(cells) == 1)):
        return True
    # Different sums of money that happen to be whole lie much farther apart.
    return len(cells) >= 20 and np.ptp(cells) < (2 if len(cells) >= 60 else 1) * len(cells)


def names_rows(cells: Any) -> bool:
    """Whether it gives each row a different word."""
    if isinstance(cells, np.ndarray) or len(cells) < 3 or len(set(cells)) < len(cells):
        return False
    return not any(looks_numeric(cell) or GAP.fullmatch(cell) for cell in cells)


def as_labels(cells: Any) -> list[str]:
    return [(str(cell).removesuffix(".0").lstrip("0") or "0") for cell in cells]
