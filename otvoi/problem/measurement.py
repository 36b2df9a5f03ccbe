"""A test, sensor or inspection: what it observes, how well, and at what price."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.errors import StudyError, brief, number, whole
from otvoi.problem.chance_readings import ChanceReading
from otvoi.problem.evaluation import named_constants
from otvoi.problem.events import convert
from otvoi.problem.expression import Expression, as_expression
from otvoi.problem.frozen import set_fields
from otvoi.problem.geometry import as_points
from otvoi.problem.inputs import Inputs
from otvoi.problem.model import Outputs
from otvoi.problem.noise import AdditiveNoise, Channel, RelativeNoise
from otvoi.problem.noise_options import build_channels
from otvoi.problem.vectors import Vector, fixed_value


@dataclass(frozen=True, eq=False)
class Measurement:
    """Readings that are bought together. A reading that is given no noise is exact.

    Parameters
    ----------
    observe : expression, event, Inspection, Trial, Outcomes, or a list of them
        What is read. A vector or a field is read at all of its points. A list of other measurements
        combines them, each with its own noise and repeats.
    noise_sd : float or list of float, optional
        The standard deviation of additive normal noise: one for all readings, or one for each.
    cost : float or expression, default 0
        The price of all readings and repeats together.
    repeats : int, default 1
        How many times each reading is taken, with independent noise.
    relative_sd : float or list of float, optional
        The standard deviation of normal noise as a share of the true value. Its variance adds to that of
        `noise_sd`.
    noise_correlation : float or matrix, optional
        The correlation of the normal noise between readings. One number holds for every pair.
    noise : ot.Distribution or list, optional
        Additive noise of any kind: a distribution over all readings, or a list with a distribution or None
        for each.
    labels : list of str, optional
        The names of the readings in reports.
    each : bool, default False
        If true, this stands for a family of candidate measurements, one at each point of the vectors that
        it observes. A study names them `NAME[0]`, `NAME[1]` and so on.
    place : list of float, optional
        Where the measurement is taken, for plots.

    Attributes
    ----------
    signals : tuple of expressions
        The true value behind each reading. For an inspection or a trial, it is the probability of an
        indication or a success. Named outcomes have a probability each.
    channels : tuple
        The noise models, which cover the signals in order.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"strength": ot.Normal(30, 4), "load": ot.Gumbel(2, 18)})
    >>> cores = otvoi.Measurement(x.strength, noise_sd=2, repeats=3, cost=900)
    >>> gauge = otvoi.Measurement(x.load, relative_sd=0.05, cost=300)
    >>> otvoi.Measurement([cores, gauge], cost=1000).signals
    (strength, load)
    """

    observe: Any
    noise_sd: Any = None
    _: KW_ONLY
    cost: Any = 0.0
    repeats: int = 1
    relative_sd: Any = None
    noise_correlation: Any = None
    noise: Any = None
    labels: Sequence[str] | None = None
    each: bool = False
    place: Sequence[float] | None = None
    signals: tuple[Expression, ...] = field(init=False, repr=False)
    channels: tuple[Channel, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        set_fields(self, observe=_as_observables(self.observe))
        if not isinstance(self.each, bool):
            raise StudyError(f"each must be true or false, not {brief(self.each)}")
        if self.each:
            self._set_up_family()
            return
        if any(map(_vectors_in, self.observe)):
            self._expand_vectors()
        if self.place is not None:
            coordinates = as_points([np.ravel(self.place)])[0]
            set_fields(self, place=tuple(coordinates.tolist()))
        set_fields(self, cost=as_price(self.cost))
        set_fields(self, repeats=whole(self.repeats, "repeats", maximum=limits.REPEATS))
        if all(isinstance(observable, Measurement) for observable in self.observe):
            self._set_up_combination()
        else:
            self._set_up_readings()

    def _set_up_family(self) -> None:
        """Building the first candidate checks the options. A study builds the others."""
        first = next(candidates(self))
        set_fields(self, signals=first.signals, channels=first.channels)

    def _set_up_combination(self) -> None:
        options = (self.noise_sd, self.relative_sd, self.noise_correlation, self.noise, self.labels)
        if self.repeats != 1 or any(option is not None for option in options):
            raise StudyError("combined measurements keep their own noise and repeats; give only a cost")
        set_fields(
            self,
            signals=tuple(signal for measurement in self.observe for signal in measurement.signals),
            channels=tuple(channel for measurement in self.observe for channel in measurement.channels),
        )

    def _set_up_readings(self) -> None:
        observables = tuple(
            observable if isinstance(observable, ChanceReading) else convert(observable)
            for observable in self.observe
        )
        signals = (signal for each in observables for signal in getattr(each, "signals", [each]))
        set_fields(self, observe=observables, signals=tuple(signals))
        channels = build_channels(
            self._reading_labels(),
            observables,
            self.repeats,
            noise_sd=self.noise_sd,
            relative_sd=self.relative_sd,
            noise_correlation=self.noise_correlation,
            noise=self.noise,
        )
        set_fields(self, channels=tuple(channels))
        simulates_every_repeat = any(
            isinstance(channel, AdditiveNoise | RelativeNoise) for channel in channels
        )
        if simulates_every_repeat and self.repeats > limits.REPEATS_SIMULATED:
            raise StudyError(f"with this noise, repeats has a limit of {limits.REPEATS_SIMULATED:,}")

    def _reading_labels(self) -> tuple[str, ...]:
        if not self.labels:
            return tuple(str(getattr(observable, "label", observable)) for observable in self.observe)
        labels = tuple(self.labels)
        if len(labels) != len(self.observe):
            raise StudyError(f"there are {len(labels)} labels for {len(self.observe)} readings")
        return labels

    def _expand_vectors(self) -> None:
        """Replace each vector by a reading of each element. An option for the vector holds for them all."""
        lengths = [_vector_length(observable) for observable in self.observe]
        for option in ("noise_sd", "relative_sd", "noise", "labels"):
            given = getattr(self, option)
            if isinstance(given, list | tuple) and len(given) == len(lengths):
                set_fields(self, **{option: _per_element(given, lengths, numbered=option == "labels")})
        elements: list[Any] = []
        for observable, length in zip(self.observe, lengths, strict=True):
            elements += [_element(observable, j) for j in range(length or 1)]
        set_fields(self, observe=tuple(elements))


def candidates(family: Measurement) -> Iterator[Measurement]:
    """The measurements that a family stands for: one for each element of the vectors that it observes."""
    vectors = [vector for observable in family.observe for vector in _vectors_in(observable)]
    count = _candidate_count(vectors, family.cost)
    points = next((vector.points for vector in vectors if vector.points is not None), None)
    # If a candidate has one reading, a list of standard deviations has an entry for each candidate.
    varying_noise = {}
    for option in ("noise_sd", "relative_sd"):
        if len(family.observe) == 1 and np.shape(getattr(family, option)) == (count,):
            varying_noise[option] = getattr(family, option)
    for j in range(count):
        yield replace(
            family,
            cost=_candidate_price(family.cost, j),
            observe=[_element(observable, j) for observable in family.observe],
            **{option: sds[j] for option, sds in varying_noise.items()},
            labels=None,
            each=False,
            place=(j,) if points is None else points[j],
        )


def as_price(cost: Any) -> float | Expression:
    """A price as a number that is not negative, or as an expression."""
    if not isinstance(cost, Expression | Vector):
        return number(cost, "cost", minimum=0)
    price = as_expression(cost)  # refuses a vector, and says how to reduce it
    if price.op == "constant":
        number(price.payload[0], "cost", minimum=0)
    return price


def together(measurements: Sequence[Measurement]) -> Measurement:
    """The measurements as one purchase, at the sum of their prices."""
    return Measurement(list(measurements), cost=sum(measurement.cost for measurement in measurements))


def chance_readings(measurement: Measurement) -> Iterator[ChanceReading]:
    """Those among its readings, including those of the measurements that it combines."""
    for observable in measurement.observe:
        if isinstance(observable, Measurement):
            yield from chance_readings(observable)
        elif isinstance(observable, ChanceReading):
            yield observable


def _as_observables(observe: Any) -> tuple[Any, ...]:
    observables = tuple(observe) if isinstance(observe, list | tuple | Outputs | Inputs) else (observe,)
    if not observables:
        raise StudyError("observe must list at least one reading")
    return observables


def _vectors_in(observable: Any) -> list[Vector]:
    """The observable itself if it is a vector, or the vectors among a reading's arguments."""
    arguments = observable.arguments if isinstance(observable, ChanceReading) else [observable]
    vectors = [argument for argument in arguments if isinstance(argument, Vector)]
    if len(set(map(len, vectors))) > 1:
        raise StudyError("the vectors of an inspection differ in length")
    return vectors


def _vector_length(observable: Any) -> int:
    """The number of its elements, or 0 for a scalar."""
    vectors = _vectors_in(observable)
    return len(vectors[0]) if vectors else 0


def _element(observable: Any, j: int) -> Any:
    """The observable with each vector replaced by its element `j`."""
    if isinstance(observable, ChanceReading):
        return observable.mapped(lambda argument: _element(argument, j))
    return observable[j] if isinstance(observable, Vector) else observable


def _per_element(entries: Sequence[Any], lengths: Sequence[int], numbered: bool) -> list[Any]:
    """The entries with that of each vector repeated for its elements, and `numbered` if they are labels."""
    repeated = []
    for entry, length in zip(entries, lengths, strict=True):
        if not length:
            repeated.append(entry)
        elif numbered:
            repeated += [f"{entry}, element {j}" for j in range(length)]
        else:
            repeated += [entry] * length
    return repeated


def _candidate_count(observed: Sequence[Vector], cost: Any) -> int:
    lengths = sorted({len(vector) for vector in (*observed, *_vectors_in(cost))})
    if observed and len(lengths) == 1:
        return lengths[0]
    fault = f"has vectors of {' and '.join(map(str, lengths))} values" if observed else "has none"
    raise StudyError(
        f"each needs a field, or vectors, to observe, of one length with any cost; but it {fault}"
    )


def _candidate_price(cost: Any, j: int) -> Any:
    """The price of candidate `j`. One with a named constant stays an expression, so that it can be swept."""
    price = _element(cost, j)
    if isinstance(cost, Vector) and not named_constants([price]):
        amount = fixed_value(price)
        if amount is not None:
            return amount
    return price
