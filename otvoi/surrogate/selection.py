"""The contest between surrogates, and the check of the winner's predictions."""

import numpy as np

from otvoi.surrogate.protocol import Form, Surrogate, TrainingSet
from otvoi.surrogate.registry import KINDS

_UNCHECKED = 2.0  # how much too small the sd is taken to be before any prediction has been tested
_LARGEST_SURPRISE = 12.0


class Selector:
    """Refits one response as runs arrive, remembering how well it predicted each of them."""

    def __init__(self, calibrate: bool = True) -> None:
        self.calibrate, self.seen, self._surveyed = calibrate, 0, 0
        self._surprises: list[float] = []
        self._fits: dict[Form, Surrogate] = {}  # the last of each form
        self._rivals: list[Form] = []  # the best first

    def update(self, runs: TrainingSet) -> Surrogate:
        if self._rivals:
            best = self._fits[self._rivals[0]]
            if self.seen == len(runs.y):
                return best
            with np.errstate(all="ignore"):  # a sign that a logarithm ruled out is the largest surprise
                missed = best.surprises(runs.points[self.seen :], runs.y[self.seen :])
            self._surprises += np.fmin(missed, _LARGEST_SURPRISE).tolist()
            runs = runs._replace(levels=[*runs.levels, *(best.plateau or ())[:1]])
        self.seen = len(runs.y)
        runs = runs._replace(inflation=self._inflation())
        offered = [form for kind in KINDS for form in kind(runs)]
        offered = [form for form in offered if form.ties == max(other.ties for other in offered)]
        forms = [form for form in self._rivals if form in offered]
        # Trying every form is the dear part, so between surveys only the close rivals are refitted.
        if survey := not forms or self.seen >= 1.35 * self._surveyed:
            forms, self._surveyed = offered, self.seen
        fits = {form: form.fit(runs, self._fits.get(form), survey and form in self._rivals) for form in forms}
        self._fits = {form: fit for form, fit in (self._fits | fits).items() if form in offered}
        order = sorted(fits, key=lambda form: -fits[form].evidence)[:3]
        self._rivals = [form for form in order if fits[form].evidence > fits[order[0]].evidence - 5]
        return fits[order[0]]

    def _inflation(self) -> float:
        """The root mean square of recent standardised errors, and never below one."""
        weights = np.exp(-np.arange(len(self._surprises))[::-1] / max(6.0, self.seen / 5))
        squares = weights @ np.square(self._surprises) + _UNCHECKED**2
        return max(1.0, float(np.sqrt(squares / (weights.sum() + 1)))) if self.calibrate else 1.0
