"""The contest between surrogates, and the check of the winner's predictions."""

from collections.abc import Sequence

import numpy as np

from otvoi.arrays import Array, row_keys
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.protocol import Form, Surrogate, TrainingSet
from otvoi.surrogates.registry import KINDS, Kind
from otvoi.surrogates.smooth import SmoothForm

_UNCHECKED = 2.0  # how much too small the sd is taken to be before any prediction has been tested
_LARGEST_SURPRISE = 12.0
_POWER, _NORMAL_MOMENT = 1.5, 0.86  # the mean of |x|^1.5, for a standard normal x
_SURVEY = 1.3  # growth of the runs after which every form is tried again
_PATIENCE = 4  # runs after the first fit before the dearer kinds are tried
_ROUGH = 0.04  # a miss of this share of the runs' sd calls for the dearer kinds


class Selector:
    """Refits one response as runs arrive, remembering how well each kind of surrogate predicted them."""

    def __init__(self, calibrate: bool = True, kinds: Sequence[Kind] | None = None) -> None:
        self.calibrate, self.kinds, self.seen = calibrate, kinds or KINDS, 0
        self._first, self._surveyed, self._rough = 0, 0, False
        self._surprises: dict[type, list[float]] = {}
        self._fits: dict[Form, Surrogate] = {}  # the last of each form
        self._rivals: list[Form] = []  # the best first
        self._resting: dict[Form, float] = {}  # far behind, so not tried until there are this many runs

    def update(self, runs: TrainingSet) -> Surrogate:
        if self._rivals and self.seen == len(runs.y):
            return self._fits[self._rivals[0]]
        shock = self._score(runs) if self._rivals else False
        self._first, self.seen = self._first or len(runs.y), len(runs.y)
        runs = runs._replace(rough=self._rough and bool(np.ptp(runs.y)))
        self._runs = runs
        offered = [form for kind in self.kinds for form in kind(runs)]
        most = max(form.ties for form in offered)
        offered = [form for form in offered if form.ties == most]
        forms = [form for form in offered if form in self._rivals]
        # Trying every form is the dear part, so between surveys only the close rivals are refitted.
        if survey := not forms or self.seen >= (1.1 if shock else _SURVEY) * self._surveyed:
            forms = [form for form in offered if self.seen >= self._resting.get(form, 0) or not forms]
            self._surveyed = self.seen
        fits: dict[Form, Surrogate] = {}
        for form in sorted(forms, key=lambda form: (form not in self._rivals[:1], form not in self._rivals)):
            search = survey and (form in self._rivals or not isinstance(form, SmoothForm))
            fit = form.fit(runs._replace(leading=form in self._rivals[:1]), self._fits.get(form), search)
            if fit is not None and np.isfinite(fit.evidence):
                fits[form], runs = fit, runs._replace(bar=max(runs.bar, fit.evidence))
        if not fits:
            self._rivals = []
            return self.update(runs)
        self._fits = {form: fit for form, fit in (self._fits | fits).items() if form in offered}
        order = sorted(fits, key=lambda form: -fits[form].evidence)
        best = fits[order[0]]
        self._rivals = [form for form in order[:3] if fits[form].evidence > best.evidence - 5]
        for form, fit in fits.items() if self.seen >= 24 else ():
            kin = max(own.evidence for other, own in fits.items() if type(other) is type(form))
            behind = max(12, self.seen / 5)
            if fit.evidence < best.evidence - behind:
                self._resting[form] = self.seen * (2.5 if fit.evidence < kin - behind else 1.5)
        if self.seen >= self._first + _PATIENCE and not self._rough:
            # A smooth response is also missed at first, so until the runs have trebled more is forgiven.
            early = max(1.0, min(3 * self._first, self._first + 24) / self.seen) ** 2
            self._rough = not isinstance(best, Latent) or _misfit(best) > _ROUGH * early
            self._surveyed *= not self._rough
        best.calibrate(self._inflation(self._surprises.get(type(best), [])))
        return best

    def fit_without(self, left_out: Array) -> Surrogate | None:
        """The winning form, fitted afresh without the runs at these points. None if it then finds nothing."""
        kept = ~np.isin(row_keys(self._runs.points), row_keys(left_out))
        runs = self._runs._replace(points=self._runs.points[kept], y=self._runs.y[kept], leading=True)
        return self._rivals[0].fit(runs, None, True) if np.ptp(runs.y) else None

    def _score(self, runs: TrainingSet) -> bool:
        """Test the best rival of each kind on the new runs. Returns whether the leader missed badly."""
        leaders = {type(self._fits[form]): self._fits[form] for form in reversed(self._rivals)}
        shock = False
        for kind, fit in leaders.items():
            with np.errstate(all="ignore"):  # a sign that a logarithm ruled out is the largest surprise
                missed = np.fmin(
                    fit.surprises(runs.points[self.seen :], runs.y[self.seen :]), _LARGEST_SURPRISE
                )
            self._surprises.setdefault(kind, []).extend(missed.tolist())
            shock |= fit is self._fits[self._rivals[0]] and missed.max(initial=0) > 4
        return shock

    def _inflation(self, surprises: list[float]) -> float:
        """The typical size of recent standardised errors, and never below one. It lies between their mean
        and their root mean square, so that one far miss does not count for ten."""
        weights = np.exp(-np.arange(len(surprises))[::-1] / max(6.0, self.seen / 5))
        total = weights @ np.power(surprises, _POWER) / _NORMAL_MOMENT + _UNCHECKED**_POWER
        return max(1.0, float((total / (weights.sum() + 1)) ** (1 / _POWER))) if self.calibrate else 1.0


def _misfit(fit: Latent) -> float:
    """The root mean square error when each run is left out, over the runs' sd."""
    return float(np.sqrt(np.mean((fit.process.leave_one_out()[0] - fit.process.data.t) ** 2)))
