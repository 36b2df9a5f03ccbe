"""A component that ages, can fail, and can be repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, number, unknown, whole
from otvoi.problem.events import as_event, convert
from otvoi.problem.expression import AGE, YEAR, Expression
from otvoi.problem.frozen import set_fields
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import fields_of, from_normal, members, refuse_parted_fields, scalars_of
from otvoi.problem.measurement import as_price
from otvoi.problem.vectors import Vector

#: The years since the component was new, as an expression. It has a meaning only in a study with a lifetime.
age = AGE
#: The calendar year of a lifetime, from 1, as an expression. No repair sets it back.
year = YEAR


@dataclass(frozen=True, eq=False)
class Repair:
    """A repair in a `Lifetime`. It draws the inputs that it renews afresh, and sets `age` back to 0.

    Parameters
    ----------
    cost : float or expression
        The cost of the repair.
    renews : list of inputs or of their names, optional
        The inputs that get new, independent values. They must not depend on an input that is kept.
    resets_age : bool, default True
        If false, `age` runs on.

    Examples
    --------
    >>> import openturns as ot, otvoi
    >>> x = otvoi.Inputs({"rate": ot.LogNormal(-1.5, 0.4)})
    >>> otvoi.Repair(cost=50, renews=[x.rate])
    Repair(cost=50, renews=('rate',))
    """

    cost: Any
    renews: Sequence[Any] = ()
    resets_age: bool = field(default=True, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.resets_age, bool | np.bool_):
            raise StudyError(f"resets_age must be true or false, not {brief(self.resets_age)}")
        set_fields(self, cost=convert(as_price(self.cost)), renews=_input_names(self.renews))


def _input_names(inputs: Any) -> tuple[str, ...]:
    listed = [inputs] if isinstance(inputs, str | Expression | Vector) else inputs
    if not np.iterable(listed):
        raise StudyError(f"expected a list of inputs, not {brief(inputs)}")
    return tuple(dict.fromkeys(map(str, listed)))


@dataclass(frozen=True, eq=False)
class Lifetime:
    """The service life of a component that ages, over which `plan` chooses inspections and repairs.

    At the end of each year, in this order: `age` grows by one and the `yearly` inputs are drawn; `failure` is
    checked; one measurement may be bought; one repair may be made.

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
    yearly : list of inputs or of their names, optional
        The inputs that are drawn afresh every year, such as the year's highest load.
    max_yearly_failure : float, optional
        A cap on the coming year's failure probability, given survival and all that has been read.
    on_failure : str, optional
        The name of the repair that follows a failure, after which the life goes on. By default it ends.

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
    yearly: Sequence[Any] = ()
    max_yearly_failure: float | None = None
    on_failure: str | None = None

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
        with located("yearly"):
            set_fields(self, yearly=_input_names(self.yearly))
        if self.max_yearly_failure is not None:
            cap = number(self.max_yearly_failure, "max_yearly_failure", maximum=1)
            if cap <= 0:
                raise StudyError(f"max_yearly_failure must be a probability above 0, not {cap:g}")
            set_fields(self, max_yearly_failure=cap)
        if self.on_failure is not None and self.on_failure not in list(self.repairs):
            with located("on_failure names a table [lifetime.repairs.NAME]"):
                raise unknown("repair", str(self.on_failure), self.repairs)
        for name, repair in self.repairs.items():
            if both := [each for each in self.yearly if each in repair.renews]:
                raise StudyError(
                    f"yearly: {both[0]} is drawn afresh every year, so take it out of repairs.{name}.renews"
                )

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


def yearly_columns(graph: Graph, lifetime: Lifetime) -> Array:
    """A mask over the standard normal variables, of those that are drawn afresh every year."""
    if not lifetime.yearly:
        return np.zeros(graph.width, dtype=bool)
    if fields := [name for name in lifetime.yearly if name in fields_of(graph.inputs)]:
        raise StudyError(f"the field {fields[0]} cannot be yearly; multiply it by a yearly scalar")
    return _redrawn_columns(graph, lifetime.yearly, (), "yearly", "make both yearly or neither")


def renewed_columns(graph: Graph, repair: Repair, lifetime: Lifetime) -> Array:
    """The same, of those that a repair draws afresh."""
    refuse_parted_fields(graph.inputs, repair.renews)
    return _redrawn_columns(graph, repair.renews, lifetime.yearly, "renewed", "renew both or neither")


def _redrawn_columns(
    graph: Graph, names: Sequence[str], ignored: Sequence[str], kind: str, remedy: str
) -> Array:
    """Those that set the inputs of these `names`. All other inputs are kept, but for the `ignored`.

    They are found by changing one variable at a time in a trial sample, and seeing which inputs move. A
    variable that moves both a renewed input and a kept one is refused.
    """
    inputs = graph.inputs
    used = set(graph.nodes) - {
        graph.variables[inputs.names.index(member)] for name in ignored for member in members(inputs, name)
    }
    renewed = {member for name in names for member in members(inputs, name)}
    is_renewed = np.array([name in renewed for name in inputs.names])
    is_kept = np.array([node in used for node in graph.variables]) & ~is_renewed
    for name, marginal in scalars_of(inputs).conditionals.items():
        if is_kept[inputs.names.index(name)] and (parents := renewed.intersection(marginal.parents)):
            raise StudyError(f"{name} is kept, but depends on {min(parents)}, which is {kind}; {remedy}")
    if not is_kept.any() and kind == "renewed":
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
            raise StudyError(f"{renewed_name} is {kind}, but depends on {kept_name}, which is kept; {remedy}")
    return mask
