"""A hash table on arrays: a dict is too slow and too large for the millions of runs of Monte Carlo."""

import numpy as np

from otvoi.arrays import Array, blocks, lengthened


class HashIndex:
    """Numbers 64-bit hashes in their order of arrival, by open addressing with linear probing.

    `_keys[number]` is a hash, and `_slots` holds the numbers, or -1 where it is free. All arrays are flat.
    """

    def __init__(self) -> None:
        self.size = 0
        self._keys = np.zeros(0, dtype=np.uint64)
        self._grow(16)

    @property
    def keys(self) -> Array:
        return self._keys[: self.size]

    def find(self, keys: Array) -> Array:
        """The number of each key, or -1."""
        return self._slots[self._probe(keys)].astype(np.int64)

    def add(self, keys: Array) -> Array:
        """Number these keys, which must be distinct and new, and return their numbers."""
        if self.size + len(keys) > len(self._keys):
            self._grow(self.size + len(keys))
        numbers = np.arange(self.size, self.size + len(keys))
        self._keys[numbers] = keys
        self.size += len(keys)
        self._place(numbers)
        return numbers

    def _grow(self, least_capacity: int) -> None:
        capacity = 1 << (least_capacity - 1).bit_length()  # the next power of two
        self._keys = lengthened(self._keys, capacity)
        self._slots = np.full(2 * capacity, -1, dtype=np.min_scalar_type(-capacity))  # at most half full
        for block in blocks(self.size, 2**16):
            self._place(np.arange(block.start, block.stop))

    def _place(self, numbers: Array) -> None:
        while len(numbers):  # of the keys that want one free slot, one gets it and the others go again
            slots = self._probe(self._keys[numbers])
            self._slots[slots] = numbers
            numbers = numbers[self._slots[slots] != numbers]

    def _probe(self, keys: Array) -> Array:
        """The slot that holds each key, or the free one where it belongs."""
        mask = len(self._slots) - 1
        slots = keys.view(np.int64) & mask
        searching = np.arange(len(keys))
        while len(searching):
            occupants = self._slots[slots[searching]]
            occupied = np.flatnonzero(occupants >= 0)
            searching = searching[occupied]
            searching = searching[self._keys[occupants[occupied]] != keys[searching]]
            slots[searching] = (slots[searching] + 1) & mask
        return slots
