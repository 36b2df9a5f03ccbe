"""A response that jumps between branches, as a structure does when it snaps, slips or cracks."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.gp.covariance import Data, Prior, tuned
from otvoi.gp.gp_posterior import Process
from otvoi.surrogates import parting
from otvoi.surrogates.branches import Branches, Level
from otvoi.surrogates.classifier import Boundary
from otvoi.surrogates.coordinates import Coordinates, Response
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.plateau import plateaus
from otvoi.surrogates.protocol import Form, Surrogate, TrainingSet
from otvoi.surrogates.smooth import SmoothForm

_ODDS, _OWN_SCALE = 4.0, 2.0  # in logarithms: against a jump, and against a branch's own centre and scale
_FEWEST = 3  # runs on a branch that is fitted alone
_MOST_SPLITS = 3
_Fitted = tuple[float, list[Surrogate], list[Form]]


class _LevelForm(Form):
    def fit(self, runs: TrainingSet, last: Any, thorough: bool) -> Level:
        return Level(float(runs.y[0]), len(runs.y))


@dataclass(frozen=True)
class JumpForm(Form):
    coordinates: Coordinates
    logarithmic: bool
    level: float | None = None  # the one value of the second branch, if it has one
    ties: int = field(default=0, compare=False)
    splits: int = 1  # that have led to this one

    def fit(self, runs: TrainingSet, last: Branches | None, thorough: bool) -> Branches | None:
        found, sides = [], []
        if self.level is not None:
            found.append(self._parted(runs, runs.y == self.level, last, thorough))
        elif last is not None and len(last.side) <= len(runs.y):
            sides = [last.extended(runs)]
            found.append(self._parted(runs, sides[0], last, thorough))
        if self.level is None and (thorough or not sides):
            z, t = self.coordinates(runs.points), Response.of(runs.y, self.logarithmic).forward(runs.y)
            for side in parting.guesses(z, t, sides):
                runs = runs._replace(bar=max([runs.bar, *(own.evidence for own in found if own)]))
                found.append(self._parted(runs, side, None, True))
        return max(filter(None, found), key=lambda own: own.evidence, default=None)

    def _parted(self, runs: TrainingSet, side: Array, last: Branches | None, afresh: bool) -> Branches | None:
        """The better of two fits: both branches with a part in common, and each alone."""
        options: list[_Fitted] = []
        rough = _ODDS + parting.disorder(self.coordinates(runs.points), side) / 2
        if self.level is None and (afresh or not (last and last.forms)):
            options.append(self._together(runs, side, last))
            if last is None and options[0][0] - rough < runs.bar - 5:
                return None
        if (afresh or not options) and (self.level is not None or min(side.sum(), (~side).sum()) >= _FEWEST):
            options.append(self._apart(runs, side, last, afresh))
        evidence, branches, forms = max(options, key=lambda option: option[0])
        boundary = Boundary.between(runs, side, self.coordinates, last.boundary if last else None)
        result = Branches(
            boundary, branches, side, evidence + boundary.evidence - odds_against(self.splits), forms
        )
        result.resting = [] if self.level is None else [self.level]
        return result if result.is_clear(runs.points) else None

    def _together(self, runs: TrainingSet, side: Array, last: Any) -> _Fitted:
        link = Response.of(runs.y, self.logarithmic)
        data = Data(self.coordinates(runs.points), link.forward(runs.y), 0.0, np.eye(2)[side * 1])
        start = Prior.vague(runs.kernels[1], data.z.shape[1])
        prior, evidence = tuned(
            last.branches[0].process.prior if last and not last.forms else start, data, 35
        )
        branches: list[Surrogate] = [
            Latent(self.coordinates, link, Process(prior, data, branch=k), 0) for k in (0, 1)
        ]
        return evidence + link.log_jacobian(runs.y), branches, []

    def _apart(self, runs: TrainingSet, side: Array, last: Branches | None, afresh: bool) -> _Fitted:
        chosen = []
        for k, rows in enumerate((~side, side)):
            own = runs._replace(points=runs.points[rows], y=runs.y[rows])
            earlier = {last.forms[k]: last.branches[k]} if last and last.forms else {}
            earlier = {
                f: fit for f, fit in earlier.items() if getattr(f, "logarithmic", False) in own.transforms
            }
            forms = [*earlier]
            if k and self.level is not None:
                forms = forms or [_LevelForm()]
            elif afresh or not forms:
                forms += [
                    SmoothForm(self.coordinates, log, kernel)
                    for log in own.transforms
                    for kernel in runs.kernels[::2]
                ]
                if last and may_split(own, self.coordinates, self.splits):
                    forms += [
                        JumpForm(self.coordinates, log, splits=self.splits + 1) for log in own.transforms
                    ]
            best = best_fit(own, {form: afresh and isinstance(form, JumpForm) for form in forms}, earlier)
            if best is None:
                return self._apart(runs, side, None, True)
            chosen.append(best)
        evidence = sum(fit.evidence - _OWN_SCALE for _, fit in chosen)
        return evidence, [fit for _, fit in chosen], [form for form, _ in chosen]


def odds_against(splits: int) -> float:
    return _ODDS * splits**3


def may_split(branch: TrainingSet, coordinates: Coordinates, splits: int) -> bool:
    """A branch may jump again. That is sought only while its own jump is the best account."""
    return branch.leading and splits < _MOST_SPLITS and len(branch.y) >= 12 + 2 * len(coordinates.varying)


def best_fit(
    branch: TrainingSet, thorough: Mapping[Form, bool], earlier: Mapping[Form, Surrogate]
) -> tuple[Form, Surrogate] | None:
    """Of the forms in `thorough`, each begun from its `earlier` fit."""
    fits, branch = {}, branch._replace(bar=-np.inf)
    for form, afresh in thorough.items():
        if (fit := form.fit(branch, earlier.get(form), afresh)) is not None:
            fits[form], branch = fit, branch._replace(bar=max(branch.bar, fit.evidence))
    return max(fits.items(), key=lambda item: item[1].evidence, default=None)


def forms(runs: TrainingSet) -> list[Form]:
    levels = [level for level in plateaus(runs) if np.isfinite(level)]
    if len(levels) == 1 and len(np.unique(runs.y)) > _FEWEST:
        return [JumpForm(own, False, levels[0], int(np.sum(runs.y == levels[0]))) for own in runs.coordinates]
    return [JumpForm(*parts) for parts in itertools.product(runs.coordinates, runs.transforms) if runs.rough]
