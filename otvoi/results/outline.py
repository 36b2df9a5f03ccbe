"""What `check` finds in a study."""

from dataclasses import dataclass, field
from typing import ClassVar

from otvoi.problem.labels import Label
from otvoi.results.record import DataFrame, Record, frame


@dataclass(frozen=True)
class Law:
    """An input's marginal distribution in brief, with its range from `low` to `high`."""

    distribution: str
    mean: float | None  # None if a heavy tail leaves it undefined
    sd: float | None
    low: float
    high: float
    stated: str = ""  # the distribution as the study states it, unless it was built in OpenTURNS


@dataclass(frozen=True)
class FieldSummary:
    """A random field in brief."""

    distribution: str
    covariance: str
    points: int
    modes: int  # the leading Karhunen-Loève modes
    variance_kept: float  # the share of the variance that those modes have
    mean: list[float]  # the least and the greatest over its points
    sd: list[float]
    is_truncated: bool = True  # whether models get those modes alone


@dataclass(frozen=True, kw_only=True)
class Outline(Record):
    """What a valid study holds, as `check` returns it.

    Attributes
    ----------
    title : str
        The study's title.
    inputs, models, limit_states, actions, measurements : list of str
        Their names. The actions include any repairs of a lifetime.
    trials : list of str
        The outputs at the median inputs, if the models were run.
    laws : dict of str to Law
        Each input's `distribution`, `mean` and `sd`, and its range from `low` to `high`.
    fields : dict of str to FieldSummary
        Each random field's `distribution`, `covariance`, numbers of `points` and `modes`, `variance_kept`,
        the ranges of its `mean` and `sd`, and whether it `is_truncated` to those modes for models.
    choices : dict of str to str
        What each choice may be.
    labels : dict of str to Label
        The study's units and descriptions, by name.
    bindings : list of str
        Each call of a model, with its arguments.
    warnings : list of str
        What may be wrong with the study.
    notices : list of Notice
        The same warnings, each with its `code` and `text`.

    Examples
    --------
    >>> import otvoi
    >>> outline = otvoi.check(otvoi.load("normal"))
    >>> outline.actions
    ['keep', 'switch']
    >>> outline.laws["p2"].sd
    2.0
    """

    kind: ClassVar[str] = "outline"
    title: str
    inputs: list[str]
    models: list[str]
    limit_states: list[str]
    actions: list[str]
    measurements: list[str]
    trials: list[str]
    laws: dict[str, Law] = field(default_factory=dict)
    labels: dict[str, Label] = field(default_factory=dict)
    bindings: list[str] = field(default_factory=list)
    fields: dict[str, FieldSummary] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)

    def parts(self) -> dict[str, list[str]]:
        """The lists of names that are not empty, each under a heading such as "limit states"."""
        names = ("inputs", "models", "limit_states", "actions", "measurements", "trials")
        return {name.replace("_", " "): getattr(self, name) for name in names if getattr(self, name)}

    def to_dataframe(self) -> DataFrame:
        """A row for each name in the study, with the part that it belongs to."""
        return frame([{"part": part, "name": name} for part, names in self.parts().items() for name in names])
