"""How runs are paced: in rounds that end together, or continuously, with workers kept busy meanwhile.

A method that learns asks its schedule how many points to choose and how many results to wait for. It does not
need to know which of the two it has.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Rounds:
    """Every batch is waited for whole, so an analysis is deterministic and can be replayed."""

    workers: int
    is_replayable = True

    def whole_rounds(self, count: int) -> int:
        """`count`, raised so that no worker is idle in the last round."""
        return self.workers * math.ceil(count / self.workers)

    def starting_size(self, lacking: int, running: int) -> int:
        """How many points to add to an initial design that is `lacking` so many runs."""
        return self.whole_rounds(lacking)

    def batch_size(self, useful: int, is_last: bool, runs: int, running: int) -> int:
        """How many points to choose, when `useful` would do and the surrogate has `runs` runs."""
        return useful if is_last else self.whole_rounds(useful)

    def independent_size(self, wanted: int, batch_size: int) -> int:
        """How many to choose of `wanted` points that do not depend on each other's results."""
        return self.whole_rounds(wanted)

    def wait_for(self, needed: int) -> int | None:
        """A request's `wait_for`, when the method could go on with `needed` results."""
        return None


@dataclass(frozen=True)
class Continuous(Rounds):
    """A few points always wait in the queue, for workers that come free while the method computes."""

    is_replayable = False  # what is asked for depends on the order in which runs end

    def starting_size(self, lacking: int, running: int) -> int:
        return max(0, lacking + self.workers + 2 - running)

    def batch_size(self, useful: int, is_last: bool, runs: int, running: int) -> int:
        return max(0, self.workers + results_per_step(runs) + self.workers // 2 - running)

    def independent_size(self, wanted: int, batch_size: int) -> int:
        return batch_size

    def wait_for(self, needed: int) -> int | None:
        return needed


def results_per_step(runs: int) -> int:
    """How many new results make it worth fitting and choosing again, after so many `runs`."""
    return max(2, runs // 16)
