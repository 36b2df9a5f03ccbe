"""The family of several modes: the greatest, the least or the sum of some smooth processes.

A collapse load is the least of its mechanisms. A flood volume is zero until one of several ways to flood
begins, and a flag is raised by any of them. Expectation propagation refines which runs each mode governs, but
only from a good guess. Those come from a quick fit of planes, and from the run that the present modes predict
worst.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.gp.covariance import Data
from otvoi.surrogates.fitting import (
    Options,
    Specification,
    extended,
    fit_mode,
    options,
    refitted,
    with_better_powers,
)
from otvoi.surrogates.latent import LatentModel
from otvoi.surrogates.planes import fit_planes
from otvoi.surrogates.protocol import TrainingSet


class _Guess(NamedTuple):
    governs: Array  # (modes, runs) of bool
    is_cap: Array  # (modes,)


@dataclass(frozen=True)
class Modes(Specification):
    def choices(self, runs: TrainingSet, is_rough: bool) -> Iterator[Options]:
        yield options("is_sum", False, True)
        for choice in super().choices(runs, is_rough):
            yield [option for option in choice if option.get("kernel") != "matern32"]

    def is_possible(self, runs: TrainingSet) -> bool:
        has_floor_alone = runs.likelihood.limits == [runs.likelihood.floor] and self.transform == "linear"
        return super().is_possible(runs) and (has_floor_alone or not self.is_sum)

    def fit(self, runs: TrainingSet, start: LatentModel | None, search: bool) -> LatentModel | None:
        """`start` may also be a fit of one process, from which the first further mode is guessed."""
        if start is None or not self.is_possible(runs):
            return None
        if self.continues(start, runs):
            keeps_scale = start.modes[0].posterior.covariance.has_amplitude
            continued = refitted(extended(start, runs, None if keeps_scale else self.base_transform(runs)))
            best = _without_idle_modes(with_better_powers(continued))
        elif len(start.modes) > 1:
            best = self._from_guess(runs, _assignment(start, runs))
            if not search:
                return best
        else:
            best = None
        if search:
            if best and len(best.modes) > 2:  # the smallest may only have explained an outlier
                smallest = np.argmin(best.governing(best.tilted, best.y).sum(axis=1))
                best = _better(best, _without(best, [int(smallest)]))
            for guess in _plane_guesses(runs, self):
                if not (best and _is_like(guess, _assignment(best, runs))):
                    best = _better(best, self._from_guess(runs, guess))
        for guess in _further_modes(best or start, runs, 0 if search else len(start.y)):
            best = _better(best, self._from_guess(runs, guess))
        return best

    def _from_guess(self, runs: TrainingSet, guess: _Guess) -> LatentModel | None:
        """Each mode alone on the runs that it is guessed to govern, and then all together."""
        if (
            len(guess.is_cap) < 2
            or guess.is_cap.all()
            or (self.is_sum and (guess.is_cap.any() or len(guess.is_cap) > tuning.MOST_SUMMED_MODES))
        ):
            return None
        low, high = runs.likelihood.bounds(runs.y)
        coordinates, covariance = runs.coordinates[self.coordinates], self.vague_covariance(runs, True, True)
        data, by_cap = Data.exact(coordinates(runs.points), runs.y), guess.governs[guess.is_cap].any(axis=0)
        is_only_mode, modes = np.count_nonzero(~guess.is_cap) == 1, []
        for k in np.argsort(guess.is_cap, kind="stable"):
            governs, is_cap = guess.governs[k], bool(guess.is_cap[k])
            is_alone = governs & (guess.governs.sum(axis=0) == 1)
            # A cap is never below the response. A mode is never above it, except where a cap governs.
            mode_low = np.where(is_alone | is_cap | is_only_mode, low, -np.inf)
            mode_low[governs & ~is_alone] = runs.likelihood.floor
            mode_high = np.where(governs | ~(is_cap | by_cap), high, np.inf)
            mode = fit_mode(self.base_transform(runs, governs), covariance, data, mode_low, mode_high)
            modes.append(mode._replace(is_cap=is_cap))
        return _without_idle_modes(with_better_powers(refitted(LatentModel(self, runs, modes))))


def _without_idle_modes(model: LatentModel) -> LatentModel | None:
    """None if only one mode governs any run."""
    is_idle = (model.governing(model.tilted, model.y) <= 0.5).all(axis=1)
    return _without(model, np.flatnonzero(is_idle).tolist()) if is_idle.any() else model


def _without(model: LatentModel, dropped: list[int]) -> LatentModel | None:
    modes = [mode for k, mode in enumerate(model.modes) if k not in dropped]
    if len(modes) < 2 or modes[0].is_cap:
        return None
    return _without_idle_modes(refitted(replace(model, modes=modes), rounds=2))


def _may_cap(runs: TrainingSet) -> bool:
    """Above a floor a cap could only narrow the region of failure, which one process does well enough."""
    return runs.likelihood.floor == -np.inf


def _better(one: LatentModel | None, other: LatentModel | None) -> LatentModel | None:
    return max(filter(None, (one, other)), key=lambda model: model.score, default=None)


def _assignment(model: LatentModel, runs: TrainingSet) -> _Guess:
    """Each run goes to the mode that most likely governs it, or in a sum to all that likely do."""
    chances = model.governing(model.tilted, model.y)
    if (known := len(model.y)) < len(runs.y):
        new = model.system(runs.y[known:]).tilted(*model.latent_predictions(runs.points[known:]))
        chances = np.hstack([chances, model.governing(new, runs.y[known:])])
    return _Guess(
        ((chances == chances.max(axis=0)) & (chances > 0)) | (model.is_sum & (chances > 0.9)), model.is_cap
    )


def _is_like(one: _Guess, other: _Guess) -> bool:
    """Whether they part the runs in nearly the same way."""
    if sorted(one.is_cap) != sorted(other.is_cap):
        return False
    shared = one.governs.astype(int) @ other.governs.T
    return bool(
        np.all(shared.max(axis=1) >= 0.8 * one.governs.sum(axis=1))
        and len(set(shared.argmax(axis=1))) == len(shared)
    )


def _further_modes(model: LatentModel, runs: TrainingSet, first: int) -> Iterator[_Guess]:
    """A run far above its prediction is the first sign of a further mode, and one far below of a cap. Only
    the runs from the `first` on are looked at."""
    if len(model.modes) >= tuning.MOST_MODES or len(model.y) < len(runs.y):
        return
    (mean, sd), bounds = model.blurred(model.cavities), model.envelope(*runs.likelihood.bounds(runs.y))
    above, below = (bounds.low - mean) / sd, (mean - bounds.high) / sd
    above_all = above[~model.is_cap].min(axis=0)
    below_all = np.vstack([below[~model.is_cap].max(axis=0), below[model.is_cap]]).min(axis=0)
    governs, is_cap = _assignment(model, runs)
    if len(governs) == 1:
        governs[:] = True
    for adds_cap in (False, True) if _may_cap(runs) else (False,):
        residuals = below_all if adds_cap else above_all
        if residuals[first:].max(initial=0) > tuning.SURPRISE - (1 if first else 2):
            is_worst = np.arange(len(residuals)) == first + np.argmax(residuals[first:])
            yield _Guess(np.vstack([governs & ~is_worst, is_worst]), np.append(is_cap, adds_cap))


def _plane_guesses(runs: TrainingSet, specification: Modes) -> Iterator[_Guess]:
    """The best fit of several planes, if it beats one. With a plateau, also that to which runs are on it."""
    rng, z = np.random.default_rng(len(runs.y)), runs.coordinates[specification.coordinates](runs.points)
    transform = specification.base_transform(runs)
    if transform.is_from_limit:  # the root, so that the largest losses do not drown those near the edge
        transform = transform.from_limit(transform.origin, 0.5, runs.y)
    low, high = (transform.forward(ends) for ends in runs.likelihood.bounds(runs.y))
    targets = [] if runs.likelihood.is_sign else [(low, high)]
    if runs.likelihood.limits:  # with a margin, as in a support vector machine
        is_above = np.isfinite(low) if np.isinf(low).any() else np.isinf(high)
        targets.append((np.where(is_above, 0.03, -np.inf), np.where(is_above, np.inf, -0.03)))
    most = min(tuning.MOST_MODES, 1 + len(z) // (z.shape[1] + 2))
    for low, high in targets:
        shapes = [(1, False)]  # the greatest
        if _may_cap(runs):
            shapes.append((-1, False))  # the least
        if not runs.likelihood.limits:
            shapes.append((1, True))  # the greatest, with a cap
        best_evidence, best = fit_planes(z, low, high, 1, False, rng)[0], None
        for sign, is_capped in shapes:
            bounds, leading = (low, high) if sign > 0 else (-high, -low), -np.inf
            for count in range(2 + is_capped, most + 1):
                evidence, labels = fit_planes(z, *bounds, count, is_capped, rng)
                if evidence < leading:
                    break
                leading, used = evidence, np.unique(labels[np.isfinite(bounds[0])])
                if evidence > best_evidence and len(used) > 1:
                    is_cap = used > used[0] if sign < 0 else is_capped & (used == count - 1)
                    best_evidence = evidence
                    best = _Guess((labels == used[:, None]) & np.isfinite(bounds[0]), is_cap)
        if best:
            yield best
