"""A surrogate that picks its own coordinates, response transform and kernel, and checks itself."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogate import process
from otvoi.surrogate.coordinates import Coordinates, Response
from otvoi.surrogate.plateau import Plateau, find_plateau, fit_censored

_UNCHECKED = 2.0  # how much too small the sd is taken to be before any prediction has been tested
_LARGEST_SURPRISE = 12.0


class Form(NamedTuple):
    coordinates: Coordinates
    logarithmic: bool
    kernel: str


@dataclass(frozen=True, eq=False)
class Fit:
    """One fitted form. Its process works in transformed units, and its methods in the model's."""

    form: Form
    response: Response
    process: process.Process
    evidence: float
    inflation: float = 1.0  # by how much the process's sd has proved too small

    def mean(self, points: Array) -> Array:
        return self.response.inverse(self.process.mean(self.form.coordinates(points)))

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self._in_model_units(*self.process.predict(self.form.coordinates(points)))

    def leave_one_out(self) -> tuple[Array, Array]:
        return self._in_model_units(*self.process.leave_one_out())

    def uncut(self) -> "Fit":
        """Going on past any plateau, which gives a search a slope to follow."""
        return replace(self, response=replace(self.response, cut=False))

    def _in_model_units(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        low, middle, high = (self.response.inverse(mean + k * self.inflation * sd) for k in (-1, 0, 1))
        return middle, np.abs(high - low) / 2


@dataclass(eq=False)
class Selector:
    """Refits one response as runs arrive, remembering how well it predicted each of them."""

    coordinates: Sequence[Coordinates]
    kernels: Sequence[str] = process.KERNELS
    calibrate: bool = True
    fit: Fit | None = None
    surprises: list[float] = field(default_factory=list)
    _starts: dict[Form, Array] = field(default_factory=dict)
    _rivals: list[Form] = field(default_factory=list)
    _surveyed: int = 0
    _plateau: Plateau | None = None

    def update(self, points: Array, y: Array, may_log: bool, levels: Sequence[float] = ()) -> Fit:
        """`points` and `y` are all runs so far, the earlier ones first. `levels` are likely plateaus."""
        if self.fit is not None:
            seen = len(self.fit.process.t)
            if seen == len(y):
                return self.fit
            self._score(self.fit, points[seen:], y[seen:])
        likely = [*levels, self._plateau.level] if self._plateau else levels
        if (plateau := find_plateau(y, likely)) != self._plateau:
            self._plateau, self._starts, self._rivals = plateau, {}, []
        may_log = may_log and not plateau and bool((y > 0).all() or (y < 0).all())
        forms = [form for form in self._rivals if may_log or not form.logarithmic]
        # Trying every form is the dear part, so between surveys only the close rivals are refitted.
        if not forms or len(y) >= 1.35 * self._surveyed:
            transforms = (False, True) if may_log else (False,)
            forms = [Form(*f) for f in itertools.product(self.coordinates, transforms, self.kernels)]
            self._surveyed = len(y)
        fits = sorted((self._fit(form, points, y) for form in forms), key=lambda fit: -fit.evidence)
        self._rivals = [fit.form for fit in fits[:3] if fit.evidence > fits[0].evidence - 5]
        self.fit = replace(fits[0], inflation=self._inflation(len(y)))
        return self.fit

    def _fit(self, form: Form, points: Array, y: Array) -> Fit:
        if self._plateau:
            return self._fit_cut(form, points, y, self._plateau)
        response = Response.of(y, form.logarithmic)
        z, t = form.coordinates(points), response.forward(y)
        starts: list[Array | None] = [self._starts.get(form)]
        if starts[0] is not None and len(y) == self._surveyed and form in self._rivals:
            starts.append(None)  # a fresh start now and then escapes an early local optimum
        fitted = max((process.fit(form.kernel, z, t, start) for start in starts), key=lambda p: p.evidence)
        self._starts[form] = fitted.theta
        return Fit(form, response, fitted, fitted.evidence + response.log_jacobian(y))

    def _fit_cut(self, form: Form, points: Array, y: Array, plateau: Plateau) -> Fit:
        size = float(np.abs(y - plateau.level).max())
        response = Response(0, plateau.level, plateau.side * size, cut=True)
        z, t = form.coordinates(points), response.forward(y)
        fitted = fit_censored(form.kernel, z, t, self._starts.get(form))
        self._starts[form] = fitted.theta
        # Each form fills in the plateau to suit itself, so they are compared on the other runs alone.
        mean, sd = (part[t > 0] for part in fitted.leave_one_out())
        evidence = -float(np.sum(0.5 * ((t[t > 0] - mean) / sd) ** 2 + np.log(sd)))
        return Fit(form, response, fitted, evidence)

    def _score(self, fit: Fit, points: Array, y: Array) -> None:
        mean, sd = fit.process.predict(fit.form.coordinates(points))
        with np.errstate(all="ignore"):  # a sign that the logarithm ruled out is the largest surprise
            surprise = np.abs(fit.response.forward(y) - mean) / sd
        if fit.response.cut:  # a run that rests on the plateau as predicted has tested no sd
            surprise = surprise[(y != fit.response.centre) | (mean > 0)]
        self.surprises += np.fmin(surprise, _LARGEST_SURPRISE).tolist()

    def _inflation(self, runs: int) -> float:
        """The root mean square of recent standardised errors, and never below one."""
        if not self.calibrate:
            return 1.0
        memory = max(6.0, runs / 5)
        weights = np.exp(-np.arange(len(self.surprises))[::-1] / memory)
        squares = weights @ np.square(self.surprises) + _UNCHECKED**2
        return max(1.0, float(np.sqrt(squares / (weights.sum() + 1))))
