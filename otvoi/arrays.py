"""Small array helpers shared by every layer."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def blocks(count: int, size: int) -> Iterator[slice]:
    """Slices that cover `count` rows, `size` at a time."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def lengthened(array: Array, rows: int) -> Array:
    """With zeros up to `rows`. Unlike np.pad, it leaves their memory untouched until they are used."""
    result = np.zeros((rows, *array.shape[1:]), dtype=array.dtype)
    result[: len(array)] = array
    return result


def row_keys(points: Array) -> Array:
    """A 64-bit hash of each row, so that millions of points can be looked up without being kept."""
    keys = np.full(len(points), 0x9E3779B97F4A7C15, dtype=np.uint64)
    for block in blocks(len(points), 8192):  # small enough to stay in the cache
        part = keys[block]
        for column in np.ascontiguousarray(points[block].T + 0.0).view(np.uint64):  # -0.0 becomes 0.0
            part ^= column
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
                part ^= part >> np.uint64(shift)
                part *= np.uint64(factor)
            part ^= part >> np.uint64(31)
    return keys


def first_occurrences(keys: Array) -> Array:
    """Indices of the first occurrence of each key, in order."""
    if np.diff(np.sort(keys)).all():  # the usual case, and a far quicker sort
        return np.arange(len(keys))
    return np.sort(np.unique(keys, return_index=True)[1])


def distinct_rows(points: Array) -> Array:
    """Indices of the first occurrence of each row, in order."""
    return first_occurrences(row_keys(points))


def squared_distances(a: Array, b: Array) -> Array:
    """(len(a), len(b)) squared distances, as one matrix product."""
    left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
    right = np.column_stack([-2 * b, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])
    product = left @ right.T
    return np.maximum(product, 0, out=product)


def spread_out(points: Array, count: int, taken: Array) -> list[int]:
    """Indices of `count` points, each the farthest from `taken` and from those before it."""
    gap = np.concatenate([squared_distances(points[b], taken).min(axis=1) for b in blocks(len(points), 4096)])
    chosen = []
    for _ in range(min(count, len(points))):
        chosen.append(int(np.argmax(gap)))
        gap = np.minimum(gap, squared_distances(points, points[chosen[-1:]])[:, 0])
    return chosen


def describe_point(names: Sequence[str], point: Sequence[float] | Array) -> str:
    pairs = [f"{name}={value:.6g}" for name, value in zip(names, point, strict=True)]
    return ", ".join(pairs[:100] + ["..."] * (len(pairs) > 100))
