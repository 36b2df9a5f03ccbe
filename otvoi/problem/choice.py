"""What the engineer sets: a thickness, a grade, or whether to repair each member."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, number, whole
from otvoi.problem.expression import Expression
from otvoi.problem.vectors import NamedVector


@dataclass(frozen=True)
class Choice:
    """The payload of a choice's node: a scalar choice, or the element `index` of a vector of `size`."""

    stem: str
    low: float
    high: float
    values: tuple[float, ...]  # rising. It is empty if the choice is continuous.
    size: int | None = None
    index: int = 0

    @property
    def name(self) -> str:
        return self.stem if self.size is None else f"{self.stem}[{self.index}]"

    def at_share(self, share: Array) -> Array:
        """The values at these shares, from 0 to 1, of its range or its list."""
        if not self.values:
            return self.low + share * (self.high - self.low)
        return np.array(self.values)[np.minimum(share * len(self.values), len(self.values) - 1).astype(int)]

    def from_normal(self, u: Array) -> Array:
        """Evenly spread values. A design of experiments reaches past 3 sd, and should not crowd the ends."""
        return self.at_share(ndtr(u / 2))


def choice(
    name: str,
    low: float | None = None,
    high: float | None = None,
    *,
    values: Sequence[float] | None = None,
    size: int | None = None,
) -> Any:
    """A value that the engineer sets, as an expression. An action that uses it stands for all of its values.

    Parameters
    ----------
    name : str
        The name under which its best value is reported.
    low, high : float, optional
        The range of a continuous choice: `from` and `to` in a study file.
    values : list of float, optional
        The values of a discrete choice, in place of a range.
    size : int, optional
        Makes it a vector, with one such choice for each member.

    Returns
    -------
    expression or vector
        For use in costs, events and a model's arguments.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"strength": ot.LogNormalMuSigma(300, 60)})
    >>> thickness = otvoi.choice("thickness", 8, 30)
    >>> study = otvoi.Study({"build": 100 * thickness + 1e5 * (4e4 / thickness**2 > x.strength)})
    >>> list(study.actions)
    ['build']
    """
    if not isinstance(name, str) or not name:
        raise StudyError(f"a choice needs a name, not {brief(name)}")
    listed: tuple[float, ...] = ()
    if values is None and low is not None and high is not None:
        low, high = number(low, "from"), number(high, "to")
        if low >= high:
            raise StudyError(f"from must be below to, but they are {low:g} and {high:g}")
    elif values is not None and low is None and high is None:
        listed = _checked_values(values)
        low, high = listed[0], listed[-1]
    else:
        raise StudyError("a choice has a range (from and to) or a list of values, and not both")
    if size is None:
        return Expression("choice", (), Choice(name, low, high, listed))
    size = whole(size, "size", maximum=limits.CHOICES)
    elements = (Choice(name, low, high, listed, size, index) for index in range(size))
    return NamedVector(name, (Expression("choice", (), element) for element in elements))


def _checked_values(values: Any) -> tuple[float, ...]:
    if not np.iterable(values) or isinstance(values, str):
        raise StudyError(f"values must be a list of numbers, not {brief(values)}")
    listed = sorted({number(value, "each of values") for value in values})
    if not 2 <= len(listed) <= limits.CHOICE_VALUES:
        raise StudyError(f"a choice lists 2 to {limits.CHOICE_VALUES} different values, not {len(listed)}")
    return tuple(listed)


def choices_in(nodes: Iterable[Expression]) -> list[Expression]:
    """The choices among the nodes, in the order of their names and of their elements."""
    found = sorted(
        (node for node in nodes if node.op == "choice"), key=lambda n: (n.payload.stem, n.payload.index)
    )
    if len(found) > limits.CHOICES:
        raise StudyError(
            f"choices: {len(found)} values to choose are more than the limit of {limits.CHOICES}"
        )
    kinds: dict[str, Any] = {}
    for stem, *kind in ((c.stem, c.low, c.high, c.values, c.size) for c in (node.payload for node in found)):
        if kinds.setdefault(stem, kind) != kind:
            raise StudyError(f"choices: two different choices are named {stem!r}")
    return found


def by_name(choices: Sequence[Choice], values: Array) -> dict[str, Any]:
    """A number for each scalar choice, and a list for each vector. An unused element has its first value."""
    named: dict[str, Any] = {}
    for each, value in zip(choices, values.tolist(), strict=True):
        if each.size is None:
            named[each.stem] = value
        else:
            named.setdefault(each.stem, [each.low] * each.size)[each.index] = value
    return named
