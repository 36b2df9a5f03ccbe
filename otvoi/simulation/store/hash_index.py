"""A hash table on arrays: a dict is too slow and too large for the millions of runs of Monte Carlo."""

import numpy as np

from otvoi.arrays import Array, blocks, lengthened


class HashIndex:
    """Numbers the 64-bit hashes that it is given, in order of arrival. Collisions probe linearly."""

    def __init__(self) -> None:
        self.size = 0
        self._keys = np.zeros(0, dtype=np.uint64)
        self._grow(16)

    def find(self, keys: Array) -> Array:
        """The number of each key, or -1."""
        return self._slots[self._probe(keys)].astype(np.int64)

    def add(self, keys: Array) -> Array:
        """Number distinct new keys."""
        if self.size + len(keys) > len(self._keys):
            self._grow(self.size + len(keys))
        numbers = np.arange(self.size, self.size + len(keys))
        self._keys[numbers] = keys
        self.size += len(keys)
        self._place(numbers)
        return numbers

    def _grow(self, least: int) -> None:
        room = 1 << (least - 1).bit_length()
        self._keys = lengthened(self._keys, room)
        self._slots = np.full(2 * room, -1, dtype=np.min_scalar_type(-room))  # at most half full
        for block in blocks(self.size, 2**16):
            self._place(np.arange(block.start, block.stop))

    def _place(self, numbers: Array) -> None:
        while len(numbers):  # of the keys that want one free slot, one gets it and the others go again
            at = self._probe(self._keys[numbers])
            self._slots[at] = numbers
            numbers = numbers[self._slots[at] != numbers]

    def _probe(self, keys: Array) -> Array:
        """The slot that holds each key, or the free one where it belongs."""
        last = len(self._slots) - 1
        at, going = keys.view(np.int64) & last, np.arange(len(keys))
        while len(going):
            held = self._slots[at[going]]
            taken = np.flatnonzero(held >= 0)
            going = going[taken]
            going = going[self._keys[held[taken]] != keys[going]]
            at[going] = (at[going] + 1) & last
        return at
