"""The surrogates' part of an interval, from the analyses under other models that the runs allow."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.decision.assessment import Estimand

ByEstimand = dict[Estimand, float]


class Analyses(NamedTuple):
    """The estimates of one sample under several models."""

    typical: ByEstimand  # under the surrogates' means, with any scatter
    by_path: Sequence[ByEstimand]
    drifted: Sequence[ByEstimand] = ()  # under earlier surrogates
    by_other_error: Sequence[Sequence[ByEstimand]] = ()  # at the ends of each error that the paths lack

    def half_width(self, key: Estimand, actions: Sequence[str] = ()) -> float:
        """A VoI is the least of the savings over each action, so it has a kink where two are tied. Errors
        to one side of that would hide how far it falls on the other. So each saving gets its own interval."""
        (own,) = self._half_widths(lambda estimates: np.array([estimates[key]]))
        if key.kind not in ("voi", "vopi") or not actions:
            return float(own)
        expected = [Estimand("expected", name) for name in actions]

        def savings(estimates: ByEstimand) -> Array:
            costs = np.array([estimates[cost] for cost in expected])
            return estimates[key] + costs - costs.min()

        value, lows = self.typical[key], savings(self.typical) - self._half_widths(savings)
        return float(max(own, value - np.nanmin(lows, initial=value)))

    def _half_widths(self, figures_of: Callable[[ByEstimand], Array]) -> Array:
        typical = figures_of(self.typical)

        def moves(analyses: Sequence[ByEstimand]) -> Array:
            return np.reshape([figures_of(estimates) for estimates in analyses], (-1, len(typical))) - typical

        drift, *others = (
            np.abs(moves(analyses)).max(axis=0, initial=0.0)
            for analyses in (self.drifted, *self.by_other_error)
        )
        of_paths = paths_half_width(moves(self.by_path))
        return np.hypot.reduce([np.fmax(of_paths, drift), *others])


def paths_half_width(moves: Array) -> Array:
    """From (paths, figures) moves. Paths are rougher than the truth is likely to be, so only half of their
    common shift counts. The quantile guards against a skewed spread."""
    shift = moves.mean(axis=0) / 2
    factor = max(tuning.COVERAGE_FACTOR, stdtrit(len(moves) // 2, 0.975))  # which grows if pairs are few
    if_normal = factor * np.hypot(moves.std(axis=0), shift)
    return np.maximum(if_normal, np.quantile(np.abs(moves - shift), 0.96, axis=0))
