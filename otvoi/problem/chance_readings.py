"""What a measurement can observe besides a value: readings that come with stated probabilities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from otvoi import limits
from otvoi.errors import StudyError, brief, number
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import Expression
from otvoi.problem.frozen import set_fields
from otvoi.problem.parser import canonical
from otvoi.problem.vectors import Vector, fixed_value


class ChanceReading:
    """Its arguments may be vectors. A measurement then splits it into a reading for each element."""

    @property
    def arguments(self) -> list[Any]:
        return list(vars(self).values())

    @property
    def has_vectors(self) -> bool:
        return any(isinstance(argument, Vector) for argument in self.arguments)

    def mapped(self, change: Callable[[Any], Any]) -> Self:
        """The same with each argument changed."""
        return type(self)(*map(change, self.arguments))

    @property
    def signals(self) -> tuple[Expression, ...]:
        """The probabilities with which it is drawn."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Inspection(ChanceReading):
    """A reading that either indicates a flaw or does not, for a `Measurement` to observe.

    Parameters
    ----------
    flaw : event
        What the inspection looks for.
    detection : float or expression, default 1
        The probability of an indication if the flaw is there, such as a detection curve in a crack's size.
    false_alarm : float or expression, default 0
        The probability of an indication if the flaw is not there.

    Examples
    --------
    >>> import numpy as np, openturns as ot, otvoi
    >>> x = otvoi.Inputs({"crack": ot.LogNormal(0.0, 0.5)})
    >>> scan = otvoi.Inspection(x.crack > 1, detection=1 - np.exp(-x.crack), false_alarm=0.05)
    >>> otvoi.Measurement(scan, cost=200).observe[0].flaw
    crack > 1
    """

    flaw: Any
    detection: Any = 1.0
    false_alarm: Any = 0.0

    def __post_init__(self) -> None:
        if not self.has_vectors:
            set_fields(
                self,
                flaw=as_event(self.flaw),
                detection=_as_probability(self.detection, "detection"),
                false_alarm=_as_probability(self.false_alarm, "false_alarm"),
            )

    @property
    def signals(self) -> tuple[Expression, ...]:
        return (self.flaw * self.detection + ~self.flaw * self.false_alarm,)

    @property
    def label(self) -> str:
        return str(self.flaw)


@dataclass(frozen=True, eq=False)
class Trial(ChanceReading):
    """A trial that succeeds or fails, for a `Measurement` to observe. Its reading is the count of successes.

    Parameters
    ----------
    probability : float or expression
        The chance of a success.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"defect_rate": ot.Beta(2, 60, 0, 1)})
    >>> otvoi.Measurement(otvoi.Trial(x.defect_rate), repeats=500, cost=800).signals
    (defect_rate,)
    """

    probability: Any

    def __post_init__(self) -> None:
        if not self.has_vectors:
            set_fields(self, probability=_as_probability(self.probability, "probability"))

    @property
    def signals(self) -> tuple[Expression, ...]:
        return (self.probability,)

    @property
    def label(self) -> str:
        return f"successes at {self.probability}"


@dataclass(frozen=True, eq=False)
class Outcomes(ChanceReading):
    """A test with named outcomes and a table of likelihoods, for a `Measurement` to observe.

    Parameters
    ----------
    outcomes : list of str
        Their names.
    probabilities : list of floats or expressions
        The chance of each in any state of the inputs. They sum to one.

    Examples
    --------
    >>> import numpy as np, openturns as ot, otvoi
    >>> x = otvoi.Inputs({"void": ot.Bernoulli(0.1)})
    >>> hollow = np.where(x.void == 1, 0.8, 0.05)
    >>> tap = otvoi.Outcomes(["hollow", "solid"], [hollow, 1 - hollow])
    >>> otvoi.Measurement(tap, cost=20).observe[0].outcomes
    ('hollow', 'solid')
    """

    outcomes: Sequence[str]
    probabilities: Sequence[Any]

    def __post_init__(self) -> None:
        if not np.iterable(self.probabilities) or isinstance(self.probabilities, str):
            raise StudyError(f"probabilities must be a list, not {brief(self.probabilities)}")
        set_fields(self, outcomes=_checked_names(self.outcomes), probabilities=tuple(self.probabilities))
        if len(self.outcomes) != len(self.probabilities):
            raise StudyError(
                f"there are {len(self.outcomes)} outcomes but {len(self.probabilities)} probabilities"
            )
        if self.has_vectors:
            return
        chances = zip(self.outcomes, self.probabilities, strict=True)
        set_fields(
            self, probabilities=tuple(_as_probability(p, f"the chance of {name}") for name, p in chances)
        )
        total = fixed_value(sum(self.probabilities))
        if total is not None and abs(total - 1) > 1e-6:
            raise StudyError(f"the chances of {', '.join(self.outcomes)} sum to {total:.8g}, not 1")

    @property
    def arguments(self) -> list[Any]:
        return list(self.probabilities)

    def mapped(self, change: Callable[[Any], Any]) -> Self:
        return type(self)(self.outcomes, list(map(change, self.probabilities)))

    @property
    def signals(self) -> tuple[Expression, ...]:
        return tuple(self.probabilities)

    @property
    def label(self) -> str:
        return "outcome"


def _checked_names(names: Any) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not all(
        isinstance(name, str) and name.strip() for name in names
    ):
        raise StudyError(f"outcomes must be a list of names in quotes, not {brief(names)}")
    if not 2 <= len(names) <= limits.OUTCOMES:
        raise StudyError(f"a reading has 2 to {limits.OUTCOMES} outcomes, not {len(names)}")
    names = tuple(canonical(name.strip()) for name in names)
    if len({name.casefold() for name in names}) < len(names) or any("," in name for name in names):
        raise StudyError(f"outcomes need distinct names without commas, not {brief(names)}")
    return names


def _as_probability(given: Any, name: str) -> Expression:
    probability = convert(given)
    if probability.op == "constant":
        number(probability.payload[0], name, minimum=0, maximum=1)
    return probability
