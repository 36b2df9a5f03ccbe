"""The rows and columns of a large table, kept in little more memory than their text takes in its file.

As an object of its own, each cell takes some 60 bytes more, and each row 200.
"""

import itertools
import pickle
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
Row = tuple[int, list[str]]  # its line number in the file, and its cells

_MOST_PLAIN_CELLS = 2_500_000  # a table with no more stays in lists, which are faster
_BLOCK_CELLS = 1500  # larger blocks wake the garbage collector
_TRANSPOSED_CELLS = 250_000  # at once, so that even a wide table gives each column a block of many


class Packed(Sequence[T]):
    """A sequence that is pickled block by block. It is quick to go through, and slow to jump about in."""

    def __init__(self, blocks: Iterable[list[T]] = ()) -> None:
        self._blocks: list[bytes] = []
        self._starts = [0]  # of each block, and of the next one
        self._opened: tuple[int, list[T]] = (-1, [])
        for items in blocks:
            self.add_block(items)

    def add_block(self, items: list[T]) -> None:
        self._add_pickled(pickle.dumps(items), len(items))

    def _add_pickled(self, block: bytes, count: int) -> None:
        if count:
            self._blocks.append(block)
            self._starts.append(len(self) + count)

    def _unpacked_blocks(self) -> Iterator[list[T]]:
        return map(pickle.loads, self._blocks)

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[T]:
        return itertools.chain.from_iterable(self._unpacked_blocks())

    def __getitem__(self, index: Any) -> Any:
        positions = range(len(self))[index]
        if isinstance(positions, range):
            return self._part(positions) if positions.step == 1 else list(self)[index]
        number = bisect_right(self._starts, positions) - 1
        if self._opened[0] != number:
            self._opened = number, pickle.loads(self._blocks[number])
        return self._opened[1][positions - self._starts[number]]

    def _part(self, positions: range) -> "Packed[T]":
        """It shares the blocks that it has whole."""
        part = Packed[T]()
        for block, (start, stop) in zip(self._blocks, itertools.pairwise(self._starts), strict=True):
            first, end = max(start, positions.start), min(stop, positions.stop)
            if (first, end) == (start, stop):
                part._add_pickled(block, stop - start)
            elif first < end:
                part.add_block(pickle.loads(block)[first - start : end - start])
        return part

    def where(self, is_kept: Callable[[T], bool]) -> "Packed[T]":
        """It shares the blocks that lose nothing."""
        part = Packed[T]()
        for block, items in zip(self._blocks, self._unpacked_blocks(), strict=True):
            if len(kept := list(filter(is_kept, items))) == len(items):
                part._add_pickled(block, len(items))
            else:
                part.add_block(kept)
        return part


def gathered(rows: Iterable[Row]) -> Sequence[Row]:
    """The rows as a list or, if they are many, packed."""
    rows = iter(rows)
    first_rows = _next_rows(rows, _MOST_PLAIN_CELLS)
    if not (more := _next_rows(rows, _BLOCK_CELLS)):
        return first_rows
    rows = itertools.chain(first_rows, more, rows)
    return Packed(iter(lambda: _next_rows(rows, _BLOCK_CELLS), []))


def _next_rows(rows: Iterator[Row], cell_count: int) -> list[Row]:
    taken = []
    for row in rows:
        taken.append(row)
        if (cell_count := cell_count - len(row[1])) <= 0:
            break
    return taken


def where(items: Sequence[T], is_kept: Callable[[T], bool]) -> Sequence[T]:
    return items.where(is_kept) if isinstance(items, Packed) else list(filter(is_kept, items))


def like(model: Sequence[Any], items: list[T]) -> Sequence[T]:
    """The items, packed if the model is."""
    if not isinstance(model, Packed):
        return items
    return Packed(items[start : start + _BLOCK_CELLS] for start in range(0, len(items), _BLOCK_CELLS))


def taken(items: Sequence[T], positions: Iterable[int]) -> Sequence[T]:
    unpacked = list(items)
    return like(items, [unpacked[position] for position in positions])


def columns_of(rows: Sequence[Row], count: int) -> list[Sequence[str]]:
    """The first `count` columns, packed if the rows are. A short row has empty cells in those it lacks."""
    if not isinstance(rows, Packed):
        return [_column(rows, j) for j in range(count)]
    columns = [Packed[str]() for _ in range(count)]
    remaining = iter(rows)
    while block := _next_rows(remaining, _TRANSPOSED_CELLS):
        for j, column in enumerate(columns):
            column.add_block(_column(block, j))
    return list(columns)


def _column(rows: Sequence[Row], j: int) -> list[str]:
    return [cells[j] if j < len(cells) else "" for _, cells in rows]
