"""A test, sensor or inspection: what it observes, how well, and at what price."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import openturns as ot

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, number, whole
from otvoi.problem.evaluation import named_constants
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import Expression, as_expression
from otvoi.problem.geometry import as_points
from otvoi.problem.inputs import Inputs
from otvoi.problem.model import Outputs
from otvoi.problem.noise import AdditiveNoise, Channel, Detection, NormalNoise, RelativeNoise
from otvoi.problem.vectors import Vector, fixed_value


@dataclass(frozen=True, eq=False)
class Inspection:
    """A reading that indicates `flaw` with probability `detection` if it is there, else `false_alarm`.

    Both may be expressions, such as a detection curve in the crack's size.
    """

    flaw: Any
    detection: Any = 1.0
    false_alarm: Any = 0.0

    def __post_init__(self) -> None:
        if any(isinstance(own, Vector) for own in vars(self).values()):
            return  # a measurement takes it apart
        object.__setattr__(self, "flaw", as_event(self.flaw))
        for name in ("detection", "false_alarm"):
            node = convert(getattr(self, name))
            if node.op == "constant":
                number(node.payload[0], name, minimum=0, maximum=1)
            object.__setattr__(self, name, node)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Readings that are bought together.

    `observe` is an expression, an event, an `Inspection` or a list of them, or a list of other
    measurements to combine. `noise_sd` and `relative_sd` (a share of the value) give normal noise, as
    one number or one per reading; with neither, the reading is exact. `noise_correlation` is one
    number for every pair, or a matrix. `noise` is additive noise of any kind: an `ot.Distribution`
    over all readings, or a list with one or None for each. Each reading is taken `repeats` times with
    fresh noise, and `cost` is the price of the whole: a number or an expression. `labels` name the
    readings in reports.

    A vector or a field is read at all of its points. With `each`, it stands instead for a family of
    candidates, one at each point, which a study names `NAME[0]`, `NAME[1]` and so on. `place` is where a
    measurement is taken, for plots.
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
        items: tuple[Any, ...] = (
            tuple(self.observe)
            if isinstance(self.observe, list | tuple | Outputs | Inputs)
            else (self.observe,)
        )
        if not items:
            raise StudyError("observe must list at least one reading")
        assign = object.__setattr__
        if not isinstance(self.each, bool):
            raise StudyError(f"each must be true or false, not {brief(self.each)}")
        if self.each:
            assign(self, "observe", items)
            first = next(candidates(self))
            assign(self, "signals", first.signals)
            assign(self, "channels", first.channels)
            return
        if any(map(_vectors_in, items)):
            items = self._spread(items)
        if self.place is not None:
            assign(self, "place", tuple(as_points([np.ravel(self.place)])[0].tolist()))
        assign(self, "cost", as_price(self.cost))
        assign(self, "repeats", whole(self.repeats, "repeats", maximum=limits.REPEATS))
        if all(isinstance(item, Measurement) for item in items):
            options = (self.noise_sd, self.relative_sd, self.noise_correlation, self.noise, self.labels)
            if self.repeats != 1 or any(option is not None for option in options):
                raise StudyError("combined measurements keep their own noise and repeats; give only a cost")
            assign(self, "observe", items)
            assign(self, "signals", tuple(signal for item in items for signal in item.signals))
            assign(self, "channels", tuple(channel for item in items for channel in item.channels))
            return
        assign(self, "observe", tuple(i if isinstance(i, Inspection) else convert(i) for i in items))
        assign(self, "signals", tuple(map(_signal, self.observe)))
        assign(self, "channels", tuple(self._channels()))
        simulated = any(type(channel) is not NormalNoise for channel in self.channels)
        if simulated and self.repeats > limits.REPEATS_SIMULATED:
            raise StudyError(f"with this noise, repeats has a limit of {limits.REPEATS_SIMULATED:,}")

    def _spread(self, items: tuple[Any, ...]) -> tuple[Any, ...]:
        """A reading for each element. What was given once for a vector holds for all of them."""
        sizes = [len(own[0]) if (own := _vectors_in(item)) else 0 for item in items]
        for key in ("noise_sd", "relative_sd", "noise", "labels"):
            if isinstance(given := getattr(self, key), list | tuple) and len(given) == len(items):
                spread = [
                    f"{own}, element {j}" if size and key == "labels" else own
                    for own, size in zip(given, sizes, strict=True)
                    for j in range(size or 1)
                ]
                object.__setattr__(self, key, spread)
        return tuple(
            _element(item, j) for item, size in zip(items, sizes, strict=True) for j in range(size or 1)
        )

    def _channels(self) -> list[Channel]:
        count = len(self.observe)
        labels = tuple(self.labels or (str(getattr(item, "flaw", item)) for item in self.observe))
        if len(labels) != count:
            raise StudyError(f"there are {len(labels)} labels for {count} readings")
        sd, relative = _each(self.noise_sd, count, "noise_sd"), _each(self.relative_sd, count, "relative_sd")
        normal = (sd > 0) | (relative > 0)
        inspected = np.array([isinstance(item, Inspection) for item in self.observe])
        joint = self.noise is not None and not isinstance(self.noise, list | tuple)
        others = [self.noise] * count if joint or self.noise is None else list(self.noise)
        if len(others) != count:
            raise StudyError(f"noise has {len(others)} entries for {count} readings")
        for j, label in enumerate(labels):
            if int(normal[j]) + int(inspected[j]) + (others[j] is not None) > 1:
                raise StudyError(f"{label} is given two kinds of error; keep one, and use 0 for the other")
        if self.noise_correlation is not None:
            if not normal.all():
                raise StudyError("noise_correlation needs normal noise on every reading")
            return [_normal(labels, self.repeats, sd, relative, _factor(self.noise_correlation, count))]
        if joint and len(Inputs(self.noise)) > 1:
            return [_additive(labels, self.repeats, self.noise)]
        channels: list[Channel] = []
        for j, label in enumerate(labels):
            if inspected[j]:
                channels.append(Detection((label,), self.repeats))
            elif others[j] is not None:
                channels.append(_additive((label,), self.repeats, others[j]))
            else:
                channels.append(_normal((label,), self.repeats, sd[j : j + 1], relative[j : j + 1], None))
        return channels


def _vectors_in(item: Any) -> list[Vector]:
    parts = vars(item).values() if isinstance(item, Inspection) else [item]
    found = [own for own in parts if isinstance(own, Vector)]
    if len(set(map(len, found))) > 1:
        raise StudyError("the vectors of an inspection differ in length")
    return found


def _element(item: Any, j: int) -> Any:
    if isinstance(item, Inspection):
        return Inspection(*(_element(own, j) for own in vars(item).values()))
    return item[j] if isinstance(item, Vector) else item


def candidates(family: Measurement) -> Iterator[Measurement]:
    """One for each element of the vectors that it observes."""
    vectors = [own for item in family.observe for own in _vectors_in(item)]
    if len(sizes := {len(own) for own in (*vectors, *_vectors_in(family.cost))}) != 1 or not vectors:
        found = f"has vectors of {' and '.join(map(str, sorted(sizes)))} values" if vectors else "has none"
        raise StudyError(
            f"each needs a field, or vectors, to observe, of one length with any cost; but it {found}"
        )
    points = next((own.points for own in vectors if own.points is not None), None)
    size, noises = sizes.pop(), {key: getattr(family, key) for key in ("noise_sd", "relative_sd")}
    varied = [key for key, own in noises.items() if len(family.observe) == 1 and np.shape(own) == (size,)]
    for j in range(size):
        cost = _element(family.cost, j)
        if isinstance(family.cost, Vector) and not named_constants([cost]) and fixed_value(cost) is not None:
            cost = fixed_value(cost)  # a named constant stays, so that it can be swept
        yield replace(
            family,
            observe=[_element(item, j) for item in family.observe],
            cost=cost,
            **{key: noises[key][j] for key in varied},
            labels=None,
            each=False,
            place=(j,) if points is None else points[j],
        )


def as_price(cost: Any) -> float | Expression:
    if not isinstance(cost := as_expression(cost) if isinstance(cost, Vector) else cost, Expression):
        return number(cost, "cost", minimum=0)
    if cost.op == "constant":
        number(cost.payload[0], "cost", minimum=0)
    return cost


def together(parts: Sequence[Measurement]) -> Measurement:
    """Bought at once, at the sum of their prices."""
    return Measurement(list(parts), cost=sum(part.cost for part in parts))


def inspections(measurement: Measurement) -> Iterator[Inspection]:
    for item in measurement.observe:
        if isinstance(item, Measurement):
            yield from inspections(item)
        elif isinstance(item, Inspection):
            yield item


def _signal(item: Expression | Inspection) -> Expression:
    if isinstance(item, Inspection):
        return item.flaw * item.detection + ~item.flaw * item.false_alarm
    return item


def _normal(
    labels: tuple[str, ...], repeats: int, sd: Array, relative: Array, factor: Array | None
) -> Channel:
    if relative.any():
        return RelativeNoise(labels, repeats, sd, factor, relative=relative)
    return NormalNoise(labels, repeats, sd, factor)


def _additive(labels: tuple[str, ...], repeats: int, distribution: Any) -> Channel:
    errors = Inputs(distribution)
    if len(errors) != len(labels):
        raise StudyError(f"the noise has {len(errors)} components for {len(labels)} readings")
    return AdditiveNoise(labels, repeats, errors)


def _each(value: Any, count: int, what: str) -> Array:
    if value is None:
        return np.zeros(count)
    values = list(value) if isinstance(value, list | tuple | np.ndarray | ot.Point) else [value] * count
    if len(values) != count:
        raise StudyError(f"{what} has {len(values)} values for {count} readings")
    return np.array([number(v, what, minimum=0) for v in values])


def _factor(correlation: Any, count: int) -> Array:
    if isinstance(correlation, int | float):
        matrix = np.full((count, count), number(correlation, "noise_correlation", minimum=-1, maximum=1))
        np.fill_diagonal(matrix, 1)
    else:
        try:
            matrix = np.array(correlation, dtype=float)
        except (TypeError, ValueError):
            raise StudyError(
                f"noise_correlation must be a number or a matrix, not {brief(correlation)}"
            ) from None
    if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T) or (np.diag(matrix) != 1).any():
        raise StudyError(
            f"noise_correlation must be a symmetric {count} by {count} matrix with a unit diagonal"
        )
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise StudyError("noise_correlation is impossible: its matrix is not positive definite") from None
