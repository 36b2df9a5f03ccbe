"""A component that ages, can fail, and can be repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, number, whole
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import AGE, Expression
from otvoi.problem.frozen import set_fields
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import from_normal, members, refuse_parted_fields, scalars_of
from otvoi.problem.measurement import as_price
from otvoi.problem.vectors import Vector

#: The years since the component was new, as an expression. It has a meaning only in a study with a lifetime.
age = AGE


@dataclass(frozen=True, eq=False)
class Repair:
    """A repair in a `Lifetime`. It sets `age` back to 0, and draws the inputs that it renews afresh.

    Parameters
    ----------
    cost : float or expression
        The cost of the repair.
    renews : list of inputs or of their names, optional
        The inputs that get new, independent values. They must not depend on an input that is kept.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"rate": ot.LogNormal(-1.5, 0.4)})
    >>> otvoi.Repair(cost=50, renews=[x.rate])
    Repair(cost=50, renews=('rate',))
    """

    cost: Any
    renews: Sequence[Any] = ()

    def __post_init__(self) -> None:
        listed = [self.renews] if isinstance(self.renews, str | Expression | Vector) else self.renews
        set_fields(self, cost=convert(as_price(self.cost)), renews=tuple(dict.fromkeys(map(str, listed))))


@dataclass(frozen=True, eq=False)
class Lifetime:
    """The service life of a component that ages, over which `plan` chooses inspections and repairs.

    At the end of each year, in this order: `age` grows by one; `failure` is checked, and ends the life if it
    holds; one measurement may be bought; one repair may be made.

    Parameters
    ----------
    years : int
        The length of the service life.
    failure : event or str
        The event of failure, or the name of one of the study's events. It may use `otvoi.age`.
    failure_cost : float or expression
        What is paid on failure.
    repairs : mapping of str to Repair, optional
        The repairs to choose from.
    discount : float, default 0
        The yearly discount rate, such as 0.03. A cost in year t counts (1 + discount)^-t times.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"rate": ot.LogNormal(-1.5, 0.4)})
    >>> loss = x.rate * otvoi.age
    >>> repairs = {"replace": otvoi.Repair(50, renews=[x.rate])}
    >>> lifetime = otvoi.Lifetime(20, loss > 6, failure_cost=1000, repairs=repairs, discount=0.03)
    >>> study = otvoi.Study(measurements={"gauge": otvoi.Measurement(loss, 0.3, cost=2)}, lifetime=lifetime)
    >>> study.lifetime.failure
    (rate * age) > 6
    """

    years: int
    failure: Any
    failure_cost: Any
    repairs: Mapping[str, Repair] = field(default_factory=dict)
    _: KW_ONLY
    discount: float = 0.0

    def __post_init__(self) -> None:
        set_fields(
            self,
            years=whole(self.years, "years", maximum=limits.YEARS),
            discount=number(self.discount, "discount (a share, such as 0.03)", minimum=0, maximum=1),
        )
        if not isinstance(self.failure, str):  # the study looks up a name
            with located("failure"):
                set_fields(self, failure=as_event(self.failure))
        with located("failure_cost"):
            set_fields(self, failure_cost=convert(as_price(self.failure_cost)))
        set_fields(self, repairs=_checked_repairs(self.repairs))

    @property
    def ages(self) -> list[int]:
        """The ages 1 to `years`, in the order in which a model's first runs go through them.

        The oldest is first, and the rest follow in bit-reversed (van der Corput) order, so that any few in a
        row are well spread.
        """
        return sorted(range(1, self.years + 1), key=lambda age: f"{self.years - age:08b}"[::-1])


def _checked_repairs(repairs: Any) -> dict[str, Repair]:
    if not isinstance(repairs, Mapping) or not all(isinstance(repair, Repair) for repair in repairs.values()):
        raise StudyError(f"repairs must map names to Repairs, not {brief(repairs)}")
    if len(repairs) > limits.REPAIRS:
        raise StudyError(f"{len(repairs)} repairs are more than the limit of {limits.REPAIRS}")
    return dict(repairs)


def renewed_columns(graph: Graph, repair: Repair) -> Array:
    """A mask over the standard normal variables, of those that a repair draws afresh.

    They are found by changing one variable at a time in a trial sample, and seeing which inputs move. A
    variable that moves both a renewed input and a kept one is refused.
    """
    inputs = graph.inputs
    refuse_parted_fields(inputs, repair.renews)
    used = set(graph.nodes)
    renewed = {member for name in repair.renews for member in members(inputs, name)}
    is_renewed = np.array([name in renewed for name in inputs.names])
    is_kept = np.array([node in used for node in graph.variables]) & ~is_renewed
    for name, marginal in scalars_of(inputs).conditionals.items():
        if is_kept[inputs.names.index(name)] and (parents := renewed.intersection(marginal.parents)):
            raise StudyError(
                f"{name} is kept, but depends on {min(parents)}, which is renewed; renew both or neither"
            )
    if not is_kept.any():
        return np.ones(graph.width, dtype=bool)
    u, redrawn = 3 * np.random.default_rng(0).standard_normal((2, 200, graph.width))
    x = from_normal(inputs, u)
    mask = np.zeros(graph.width, dtype=bool)
    for column in range(graph.width):
        changed_u = np.where(np.arange(graph.width) == column, redrawn, u)
        moved = (from_normal(inputs, changed_u) != x).any(axis=0)
        mask[column] = (moved & is_renewed).any()
        if mask[column] and (moved & is_kept).any():
            renewed_name = inputs.names[np.argmax(moved & is_renewed)]
            kept_name = inputs.names[np.argmax(moved & is_kept)]
            raise StudyError(
                f"{renewed_name} is renewed, but depends on {kept_name}, which is kept; renew both or neither"
            )
    return mask
