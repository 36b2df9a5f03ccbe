"""Choosing surrogates by one score, and calibrating them by how they predicted the runs that came later.

The score is the prequential log score (Dawid, 1984): the log density, on the response's own scale, that a
model gives each run from the earlier ones. It is the log marginal likelihood, but with Student's tails, no
reward for precision beyond the resolution, and a penalty for what was fitted. So it compares transforms,
censored runs, jumps and vectors. Runs gather where the decision is made, and so weight it towards the
decision.

Whenever the runs have grown enough, or one was a surprise, each family's specification is improved one choice
at a time. In between, only the best and its close rivals are refitted.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otvoi import tuning
from otvoi.surrogates.components import PrincipalComponents
from otvoi.surrogates.ensemble import Ensemble, Member
from otvoi.surrogates.modes import Modes
from otvoi.surrogates.piecewise import Piecewise
from otvoi.surrogates.protocol import Surrogate, TrainingSet
from otvoi.surrogates.smooth import Smooth

Fits = dict[Any, Surrogate]  # by specification


@dataclass(frozen=True)
class Selector:
    calibrates: bool = True
    searches: bool = True  # or else fits nothing but the plainest model

    def __call__(self, runs: TrainingSet, earlier: Ensemble | None = None) -> Ensemble:
        """The ensemble for the runs, found from an `earlier` one if that is for the first of them."""
        if earlier is None or not earlier.members or not _continues(runs, earlier.runs):
            earlier = Ensemble(runs, [], residuals=earlier.residuals if earlier else {})
        elif len(earlier.runs.y) == len(runs.y):
            return earlier
        residuals, is_surprised = tested_on(earlier, runs)
        has_news = is_surprised or earlier.has_news or earlier.runs.likelihood != runs.likelihood
        ensemble = replace(
            earlier, runs=runs, residuals=residuals, has_news=has_news, incumbents=dict(earlier.incumbents)
        )
        ensemble.is_rough |= runs.likelihood.is_sign
        fits: Fits = {}
        growth = tuning.SEARCH_GROWTH_IF_SURPRISED if has_news else tuning.SEARCH_GROWTH
        if len(runs.y) < growth * earlier.searched and earlier.runs.likelihood == runs.likelihood:
            for specification, fit, _ in earlier.members:
                fits |= _fit(specification, runs, fit, search=False)
        if fits and not ensemble.is_rough and _is_rough(runs, _best(fits)[1]):
            ensemble.is_rough, fits = True, {}
        ranked = [Member(*item) for item in (fits or _Search(self, ensemble).run()).items()]
        ranked.sort(key=lambda member: -member.fit.score)
        ensemble.members = _with_rivals(ranked)
        if ensemble.parts > earlier.parts:
            ensemble.restructured = len(runs.y)
        ensemble.incumbents |= {type(member.specification): member for member in reversed(ranked)}
        for specification, fit, _ in ensemble.members if self.calibrates else ():
            fit.inflation = inflation(residuals.get(type(specification), []), len(runs.y))
        return ensemble


class _Search:
    """One pass of coordinate ascent through the choices of every family that is worth trying."""

    def __init__(self, select: Selector, ensemble: Ensemble) -> None:
        self.select, self.ensemble, self.runs, self.fits = select, ensemble, ensemble.runs, Fits()
        ensemble.benched = {} if ensemble.has_news else dict(ensemble.benched)
        # Most new partitions are dropped at once, so a classifier gets a full search only once it has lasted.
        self.is_brief = self.runs.likelihood.is_sign and not ensemble.members
        ensemble.searched, ensemble.has_news = 1 if self.is_brief else len(self.runs.y), False

    def run(self) -> Fits:
        runs, likelihood, ensemble = self.runs, self.runs.likelihood, self.ensemble
        family = Smooth if runs.y.ndim == 1 else PrincipalComponents
        plainest = family(kernel="matern52" if likelihood.is_sign else "gaussian")
        if not self.select.searches:
            return _fit(plainest, runs, self._incumbent(family)[1], search=True)
        smooth = modes = None
        if not likelihood.levels or likelihood.rounding:
            smooth = self._improve(*self._incumbent(family)) or self._improve(plainest, None)
            if not ensemble.is_rough and _is_rough(runs, smooth):
                ensemble.is_rough = True
                smooth = self._improve(smooth.specification, smooth)
        if runs.branch is not None or self.is_brief:
            return self.fits
        if ensemble.is_rough and smooth and runs.y.ndim == 1 and len(runs.y) >= 2 * runs.dimension + 6:
            first = Modes(smooth.specification.coordinates, smooth.specification.transform, "matern52")
            first = summed if (summed := replace(first, is_sum=True)).is_possible(runs) else first
            modes = self._improve(*self._incumbent(Modes)) or self._improve(first, smooth)
            modes = modes if modes and modes.score > smooth.score else None
        may_jump = (
            (ensemble.is_rough or likelihood.limits)
            and not likelihood.is_sign
            and runs.splits < tuning.MOST_SPLITS
        )
        if likelihood.levels or (may_jump and len(np.unique(runs.y, axis=0)) > 3):
            self._improve(Piecewise(self.select, smooth, modes), self._incumbent(Piecewise)[1])
        return self.fits

    def _incumbent(self, family: type) -> tuple[Any, Any]:
        return self.ensemble.incumbents[family][:2] if family in self.ensemble.incumbents else (None, None)

    def _improve(self, specification: Any, start: Any) -> Any:
        """The family's best fit, if it has one."""
        runs, family = self.runs, type(specification)
        if specification is None or len(runs.y) < self.ensemble.benched.get(family, 0):
            return None
        fits, tried = _fit(specification, runs, start, search=True), {specification}
        if fits and not (
            family in (Modes, Piecewise) and self._bench(family, fits[specification], self.fits)
        ):
            for choice in specification.choices(runs, self.ensemble.is_rough):
                specification, best = _best(fits)
                if _is_resolved(runs, best):
                    break
                for option in choice:
                    neighbour, key = replace(specification, **option), (family, *option.items())
                    if neighbour not in tried and len(runs.y) >= self.ensemble.benched.get(key, 0):
                        tried.add(neighbour)
                        fits |= _fit(neighbour, runs, best, search=False)
                        self._bench(key, fits.get(neighbour), fits)
        if not fits and start:
            self.ensemble.incumbents.pop(family, None)
        self.fits |= {
            key: fit for key, fit in fits.items() if key not in self.fits or fit.score > self.fits[key].score
        }
        return _best(fits)[1] if fits else None

    def _bench(self, key: Any, fit: Surrogate | None, others: Fits) -> bool:
        """What is far behind misses the next search."""
        count = len(self.runs.y)
        is_behind = bool(fit and others and fit.score < _best(others)[1].score - max(12, count / 4))
        if is_behind and count >= 24:
            self.ensemble.benched[key] = tuning.BENCH_GROWTH * count
        return is_behind


def _fit(specification: Any, runs: TrainingSet, start: Any, search: bool) -> Fits:
    fit = specification.fit(runs, start, search)
    return {specification: fit} if fit and np.isfinite(fit.score) else {}


def _best(fits: Fits) -> tuple[Any, Surrogate]:
    return max(fits.items(), key=lambda item: item[1].score)


def _continues(runs: TrainingSet, earlier: TrainingSet) -> bool:
    count = len(earlier.y)
    same_branches = runs.branch is None or np.array_equal(runs.branch[:count], np.asarray(earlier.branch))
    return (
        np.array_equal(runs.points[:count], earlier.points)
        and np.array_equal(runs.y[:count], earlier.y)
        and same_branches
    )


def _is_resolved(runs: TrainingSet, fit: Surrogate) -> bool:
    """Whether it misses no run by more than the resolution, so that no other model can be much better."""
    return not runs.likelihood.is_sign and bool(
        np.all(np.abs(fit.leave_one_out()[0] - runs.y.T) <= runs.resolution.T)
    )


def _is_rough(runs: TrainingSet, smooth: Any) -> bool:
    """Whether a smooth model leaves enough unexplained to try dearer ones. Any response is missed at first,
    so more is forgiven until the runs are three times a starting design."""
    starting, count = tuning.starting_runs(runs.dimension), len(runs.y)
    if count < starting + 4 or not np.ptp(runs.y, axis=0).any():
        return False
    if runs.likelihood.limits or runs.likelihood.levels or runs.y.ndim > 1 or not hasattr(smooth, "modes"):
        return True
    residuals = smooth.cavities[0, 0] - smooth.modes[0].transform.forward(runs.y)
    forgiven = max(1.0, min(3 * starting, starting + 24) / count) ** 2
    return bool(np.sqrt(np.mean(residuals**2)) > tuning.ROUGHNESS * forgiven)


def _with_rivals(ranked: list[Member]) -> list[Member]:
    """The best, and the best others of each kind that may be better, weighted by the odds of that."""
    best, rivals = ranked[0].fit, dict[tuple[type, bool], Member]()
    for specification, fit, _ in ranked[1:]:
        odds = float(np.exp((fit.score - best.score) / tuning.RIVAL_TEMPERATURE))
        is_distinct = np.std(fit.log_scores - best.log_scores) > 1e-4
        if is_distinct and odds / (1 + odds) > tuning.RIVAL_CHANCE and len(rivals) < tuning.MOST_RIVALS:
            rivals.setdefault(
                (type(specification), fit.has_scatter()), Member(specification, fit, odds / (1 + odds))
            )
    members = [ranked[0], *rivals.values()]
    total = sum(member.weight for member in members)
    return [member._replace(weight=member.weight / total) for member in members]


def tested_on(earlier: Ensemble, runs: TrainingSet) -> tuple[dict[type, list[float]], bool]:
    """Each family's residuals, with those at the new runs; and whether the best model was surprised."""
    residuals, known, is_surprised = dict(earlier.residuals), len(earlier.runs.y), False
    points, y = runs.points[known:], runs.y[known:]
    sides = np.zeros(len(y), bool) if runs.branch is None else runs.branch[known:]
    for family, fit in {
        type(member.specification): member.fit for member in reversed(earlier.members)
    }.items():
        by_side = [
            fit.on_branch(side).residuals(points[sides == side], y[sides == side])
            for side in np.unique(sides)
        ]
        # A residual is NaN where a logarithm ruled its sign out.
        new = np.fmin(np.concatenate(by_side), tuning.LARGEST_RESIDUAL)
        residuals[family] = [*residuals.get(family, []), *new.tolist()]
        is_surprised |= fit is earlier.best and new.max(initial=0) > tuning.SURPRISE
    return residuals, is_surprised


def inflation(residuals: list[float], runs: int) -> float:
    """The typical size of recent standardised residuals, and never below one.

    It is their weighted power mean of order 1.5, over that of a standard normal variable, so that one far
    miss does not count for ten. The weights fall by e over a fifth of the runs, and a prior counts as one
    residual.
    """
    weights = np.exp(-np.arange(len(residuals))[::-1] / max(6.0, runs / 5))
    total = weights @ np.power(residuals, 1.5) / 0.86 + tuning.UNTESTED_INFLATION**1.5
    return max(1.0, float((total / (weights.sum() + 1)) ** (1 / 1.5)))
