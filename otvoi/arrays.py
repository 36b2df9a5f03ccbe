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
    """A copy padded with zeros to `rows` rows. Unlike np.pad, it touches their memory only when used."""
    result = np.zeros((rows, *array.shape[1:]), dtype=array.dtype)
    result[: len(array)] = array
    return result


def row_keys(points: Array) -> Array:
    """(n,) 64-bit hashes of (n, d) floats, so that millions of points can be looked up without being kept."""
    keys = np.full(len(points), 0x9E3779B97F4A7C15, dtype=np.uint64)
    for block in blocks(len(points), 8192):  # small enough to stay in the cache
        block_keys = keys[block]
        for column in np.ascontiguousarray(points[block].T + 0.0).view(np.uint64):  # -0.0 becomes 0.0
            block_keys ^= column
            _mix_bits(block_keys)
    return keys


def _mix_bits(keys: Array) -> None:
    """Apply the finaliser of SplitMix64, in place."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    keys ^= keys >> np.uint64(31)


def first_occurrences(keys: Array) -> Array:
    """Indices of the first occurrence of each key, in order."""
    if np.diff(np.sort(keys)).all():  # no key repeats: the usual case, and far quicker to test
        return np.arange(len(keys))
    return np.sort(np.unique(keys, return_index=True)[1])


def distinct_rows(points: Array) -> Array:
    """Indices of the first occurrence of each row, in order."""
    return first_occurrences(row_keys(points))


def squared_distances(a: Array, b: Array) -> Array:
    """(n, m) values of |a - b|^2 = -2 a.b + |a|^2 + |b|^2 for (n, d) and (m, d) rows, in one product."""
    left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
    right = np.column_stack([-2 * b, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])
    product = left @ right.T
    return np.maximum(product, 0, out=product)


def spread_out(points: Array, count: int, taken: Array) -> list[int]:
    """A greedy maximin choice of `count` of the (n, d) points, as indices.

    Each is the farthest from the (m, d) points that are `taken`, and from those chosen before it.
    """
    to_nearest = np.concatenate(
        [squared_distances(points[rows], taken).min(axis=1) for rows in blocks(len(points), 4096)]
    )
    chosen = []
    for _ in range(min(count, len(points))):
        farthest = int(np.argmax(to_nearest))
        chosen.append(farthest)
        to_nearest = np.minimum(to_nearest, squared_distances(points, points[[farthest]])[:, 0])
    return chosen


def describe_point(names: Sequence[str], point: Sequence[float] | Array) -> str:
    """Text such as "a=1, b=2.5", for at most 100 coordinates."""
    pairs = [f"{name}={value:.6g}" for name, value in zip(names, point, strict=True)]
    if len(pairs) > 100:
        pairs[100:] = ["..."]
    return ", ".join(pairs)


def rounded_to(values: Array, units: Array | float) -> list[float]:
    """The nearest multiples of the units, without the stray last digits that would show in print."""
    return to_digits(np.round(values / units) * units, 12)


def to_digits(values: Array, digits: int) -> list[float]:
    """Rounded to so many significant digits."""
    return [float(f"{value:.{digits}g}") for value in values]


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, (sum_i w_i)^2 / sum_i w_i^2. It is zero if nothing has weight."""
    return float(weights.sum() ** 2 / (weights @ weights or 1))
