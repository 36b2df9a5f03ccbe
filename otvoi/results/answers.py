"""The answers of one analysis."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.methods.protocol import Forecast, Step
from otvoi.problem.labels import Label
from otvoi.results.posterior import DesignPoint, InputPosterior, WeightedSample
from otvoi.results.record import DataFrame, Record, frame
from otvoi.results.statement import Problem
from otvoi.surrogates.metamodel import Metamodel


@dataclass(frozen=True)
class Valuation:
    """What one measurement is worth: its VoI, its price, and the net value that is their difference."""

    voi: Estimate
    cost: float
    verdict: str
    net: Estimate
    rule: DecisionRule | None = None

    @classmethod
    def of(
        cls, voi: Estimate, cost: float, rule: DecisionRule | None = None, net: Estimate | None = None
    ) -> "Valuation":
        """The verdict follows from the net value's interval. `net` is needed if the price is not certain."""
        net = net or voi.scaled(1, -cost)
        if net.low > 0:
            verdict = "worthwhile"
        elif net.high <= 0:
            verdict = "not worthwhile"
        else:
            verdict = "too close to call"
        return cls(voi, cost, verdict, net, rule)

    def columns(self) -> dict[str, Any]:
        """Its cells in a row of a DataFrame."""
        return {"voi": self.voi, "cost": self.cost, "net": self.net, "verdict": self.verdict}


@dataclass(frozen=True)
class Candidate:
    """One of many places to measure, and roughly what it is worth alone."""

    name: str
    place: list[float]  # empty if it has none
    value: float


@dataclass(frozen=True)
class Failure:
    """A run of a model that gave no result."""

    model: str
    point: dict[str, float]
    cause: str


@dataclass(frozen=True)
class Validation:
    """The cross-validation of one response: its value at each run, and its prediction from the others."""

    model: str
    output: str
    observed: list[float]
    predicted: list[float]
    sd: list[float]
    traits: dict[str, float] = field(default_factory=dict)  # what the runs have shown of it


@dataclass(frozen=True, kw_only=True)
class Answer(Record):
    """What every analysis reports of how it went. `Result` documents these fields."""

    method: str
    seed: int
    converged: bool
    model_calls: int = 0
    calls_by_model: dict[str, int] = field(default_factory=dict)
    new_calls: int = 0
    includes_surrogate_error: bool = False
    title: str = ""
    currency: str = ""
    goal: str = "minimize"
    given: list[str] = field(default_factory=list)  # every estimate is conditional on these
    risk_tolerance: float | None = None  # with one, expected costs are certainty equivalents
    requirements: dict[str, dict[str, float]] = field(default_factory=dict)
    samples: int = 0
    failed_calls: int = 0
    assumed_calls: int = 0
    failures: list[Failure] = field(default_factory=list, repr=False)  # the first hundred of each model
    failed_regions: dict[str, Estimate] = field(default_factory=dict, repr=False)  # probability, by model
    history: list[Step] = field(default_factory=list, repr=False)
    validation: list[Validation] = field(default_factory=list, repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    study: str = field(default="", repr=False)  # the study file's text
    forecast: Forecast | None = None
    problem: Problem | None = field(default=None, repr=False)
    labels: dict[str, Label] = field(default_factory=dict, repr=False)
    surrogates: dict[str, Metamodel] = field(default_factory=dict, repr=False, compare=False)  # not saved

    def shared(self, **changed: Any) -> dict[str, Any]:
        """These fields, for building another kind of answer from the same analysis."""
        # The warnings are left out, so that the new answer takes them from its notices.
        names = [attribute.name for attribute in fields(Answer) if attribute.name != "warnings"]
        return {name: getattr(self, name) for name in names} | changed


@dataclass(frozen=True)
class CurvePoint:
    """The values in a table at one willingness to pay."""

    wtp: float
    prior_action: str
    vopi: Estimate
    measurements: dict[str, Valuation]


@dataclass(frozen=True, kw_only=True)
class Result(Answer):
    """The best action now, and the value of information (VoI) of each measurement.

    `analyze` and `analyze_table` return one. Each `Estimate` in it has a 95% interval. The attributes from
    `method` on are common to every analysis.

    Attributes
    ----------
    prior_action : str
        The best action without a measurement.
    expected : dict of str to Estimate
        Each action's expected cost, or its expected benefit when maximizing.
    events : dict of str to Estimate
        Each event's probability. One that was never seen is 0 with an upper bound.
    vopi : Estimate
        The value of perfect information.
    measurements : dict of str to Valuation
        Each measurement's `voi`, `cost`, `net` value, decision `rule`, and `verdict`, which is
        "worthwhile", "not worthwhile" or "too close to call".
    conditional_vopi : dict of str to Estimate
        What perfect information saves on average, given each event. The interval covers sampling only.
    reducible_vopi : Estimate or None
        The value of knowing every input but the aleatory ones. None if there are none.
    candidates : dict of str to list of Candidate
        By family, the `name`, `place` and rough `value` alone of each place at which one could measure.
    choices : dict of str to float or list
        The best value of each choice. `expected` has each action at its own best choices.
    choices_by_action : dict of str to dict
        Those choices, for each action.
    ruled_out : list of str
        With choices, the actions that cannot meet their requirements.
    design_points : dict of str to DesignPoint
        For each event with enough samples, its most likely `point`, the inputs' `importance` factors there,
        and the `share` of the event that lies around that point.
    posterior : dict of str to InputPosterior
        Each input's `mean`, `sd` and `quantiles` given the readings. It is empty if nothing is given.
    posterior_sample : WeightedSample or None
        The `values` and `weights` behind those, and a fitted OpenTURNS `distribution`. It is not saved.
    read : list of str
        Of a table: what was read, and what was not used.
    curve : list of CurvePoint
        Of a table with several `wtp`: the `prior_action`, `vopi` and `measurements` at each.
    population : float
        Of a table: the discounted number of assets that the sums of money are for.
    method : str
        The name of the method.
    seed : int
        The seed of its random numbers.
    converged : bool
        Whether it reached the precision that was asked for. If it did not, a warning says why.
    warnings : list of str
        What to know before acting on the answer.
    notices : list of Notice
        The same warnings, each with its `code` and `text`.
    model_calls : int
        The distinct runs that the answer used, failed ones too.
    calls_by_model : dict of str to int
        The same for each model.
    new_calls : int
        Those that were not taken from the store, and any that checked that the model is unchanged.
    failed_calls : int
        The runs that failed.
    assumed_calls : int
        Those of them for which a model's `failed_outputs` were assumed.
    failures : list of Failure
        The `model`, `point` and `cause` of each model's first hundred failed runs.
    failed_regions : dict of str to Estimate
        For each model whose failed runs fill a region, the prior probability of that region.
    includes_surrogate_error : bool
        Whether the intervals cover the surrogate's error as well as sampling.
    samples : int
        The size of the final sample.
    history : list of Step
        The `calls`, the method's `errors` and the interim `estimates` at each step.
    validation : list of Validation
        Each response as `observed` at the runs, and as `predicted` from the other runs.
    forecast : Forecast or None
        Why it did not converge, and how many more runs it would need. None if it converged.
    surrogates : dict of str to Metamodel
        The fitted surrogates. They are not saved.
    title, currency, goal : str
        From the study.
    labels : dict of str to Label
        The study's units and descriptions, by name.
    given : list of str
        The evidence on which every estimate is conditional.
    risk_tolerance : float or None
        With one, the expected costs are certainty equivalents.
    requirements : dict of str to dict
        By action, the greatest probability of each event at which the action is allowed.
    problem : Problem or None
        The study as the report states it.
    options, versions : dict
        The options and the versions of the packages, which are needed to repeat the analysis.
    study : str
        The text of the study file, if there is one.

    Examples
    --------
    >>> import otvoi
    >>> result = otvoi.analyze(otvoi.load("normal"), "mcs", samples=4000)
    >>> result.prior_action
    'switch'
    >>> voi = result.measurements["know_p2"].voi
    >>> round(voi.value, 1)
    0.4
    >>> voi.low < voi.value < voi.high
    True
    """

    kind: ClassVar[str] = "result"
    prior_action: str
    expected: dict[str, Estimate]
    events: dict[str, Estimate]
    vopi: Estimate
    measurements: dict[str, Valuation]
    conditional_vopi: dict[str, Estimate] = field(default_factory=dict)
    read: list[str] = field(default_factory=list, repr=False)
    curve: list[CurvePoint] = field(default_factory=list, repr=False)
    population: float = 1.0
    reducible_vopi: Estimate | None = None
    candidates: dict[str, list[Candidate]] = field(default_factory=dict, repr=False)
    choices: dict[str, Any] = field(default_factory=dict)
    choices_by_action: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    ruled_out: list[str] = field(default_factory=list, repr=False)
    design_points: dict[str, DesignPoint] = field(default_factory=dict, repr=False)
    posterior: dict[str, InputPosterior] = field(default_factory=dict, repr=False)
    posterior_sample: WeightedSample | None = field(default=None, repr=False, compare=False)

    def to_dataframe(self) -> DataFrame:
        """A row for each estimate or, with a curve, for each VoI and the VoPI at each willingness to pay."""
        if self.curve:
            return frame(row for point in self.curve for row in _curve_rows(point))
        rows = [
            _row("voi", name, valuation.voi) | {"cost": valuation.cost, "verdict": valuation.verdict}
            for name, valuation in self.measurements.items()
        ]
        rows.append(_row("vopi", "", self.vopi))
        if self.reducible_vopi:
            rows.append(_row("reducible_vopi", "", self.reducible_vopi))
        return frame(rows + _rows("expected", self.expected) + _rows("probability", self.events))


@dataclass(frozen=True, kw_only=True)
class Update(Answer):
    """The posterior decision after a reading, as `update` returns it.

    Attributes
    ----------
    measurement : str
        The measurement that was read. The names of several are joined by " + ".
    observed : list of float
        The values that were read. A named outcome is its index.
    observed_text : str
        The same as text, with each outcome by its name.
    action : str or None
        The best action given the reading. None if no plausible state explains the reading.
    prior_action : str
        The best action without the reading.
    prior_choices : dict of str to float or list
        Its choices.
    expected : dict of str to Estimate
        Each action's expected cost, or benefit, given the reading.
    events : dict of str to Estimate
        Each event's probability given the reading.
    conditional_voi : Estimate
        What `action` saves against `prior_action`, given the reading (the paper's eq. 10).
    effective_sample_size : float
        The number of equally weighted states that the weighted posterior sample is worth.
    choices : dict of str to float or list
        The best value of each choice. `expected` has each action at its own best choices.
    choices_by_action : dict of str to dict
        Those choices, for each action.
    ruled_out : list of str
        With choices, the actions that cannot meet their requirements.
    design_points : dict of str to DesignPoint
        For each event with enough samples, its most likely `point`, the inputs' `importance` factors there,
        and the `share` of the event that lies around that point.
    posterior : dict of str to InputPosterior
        Each input's `mean`, `sd` and `quantiles` given the readings.
    posterior_sample : WeightedSample or None
        The `values` and `weights` behind those, and a fitted OpenTURNS `distribution`. It is not saved.

    Notes
    -----
    It also has the attributes that `Result` lists as common to every analysis, such as `converged`,
    `warnings` and `model_calls`.

    Examples
    --------
    >>> import otvoi
    >>> update = otvoi.update(otvoi.load("normal"), "ten_readings", -0.5, method="mcs", samples=4000)
    >>> update.prior_action, update.action
    ('switch', 'keep')
    """

    kind: ClassVar[str] = "update"
    measurement: str
    observed: list[float]
    action: str | None
    prior_action: str
    expected: dict[str, Estimate]
    events: dict[str, Estimate]
    conditional_voi: Estimate = UNKNOWN
    effective_sample_size: float = 0.0
    observed_text: str = ""
    prior_choices: dict[str, Any] = field(default_factory=dict, repr=False)
    choices: dict[str, Any] = field(default_factory=dict)
    choices_by_action: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    ruled_out: list[str] = field(default_factory=list, repr=False)
    design_points: dict[str, DesignPoint] = field(default_factory=dict, repr=False)
    posterior: dict[str, InputPosterior] = field(default_factory=dict, repr=False)
    posterior_sample: WeightedSample | None = field(default=None, repr=False, compare=False)

    def to_dataframe(self) -> DataFrame:
        """A row for each action's expected cost, and for each event's probability."""
        return frame(_rows("expected", self.expected) + _rows("probability", self.events))


@dataclass(frozen=True, kw_only=True)
class Reliability(Answer):
    """The probabilities of some events, as `reliability` returns them.

    Attributes
    ----------
    events : dict of str to Estimate
        Each event's probability. The interval covers the surrogate's error and sampling.
    on_pool : dict of str to Estimate
        Each event's share of the pool of candidates, with the bounds of the error-based stopping
        criterion (ESC). The interval leaves out the pool's sampling error. The method "adaptive" has no
        pool, and repeats `events` here.

    Notes
    -----
    It also has the attributes that `Result` lists as common to every analysis, such as `converged`,
    `warnings` and `model_calls`.

    Examples
    --------
    >>> import openturns as ot
    >>> import otvoi
    >>> x = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()})
    >>> y = otvoi.Model(ot.SymbolicFunction(["a", "b"], ["a + b"]), ["a", "b"])(x)
    >>> answer = otvoi.reliability({"failure": y >= 1}, explore=False, samples=5000)
    >>> round(answer.events["failure"].value, 1)
    0.2
    """

    kind: ClassVar[str] = "reliability"
    events: dict[str, Estimate]
    on_pool: dict[str, Estimate]

    def to_dataframe(self) -> DataFrame:
        """A row for each event's probability."""
        return frame(_rows("probability", self.events))


@dataclass(frozen=True, kw_only=True)
class Ranking(Answer):
    """Inputs and measurements in order of their value, as `rank` returns them.

    Attributes
    ----------
    prior_action : str
        The best action without a measurement.
    vopi : Estimate
        The value of perfect information.
    inputs : dict of str to Estimate
        The value of knowing each input or group exactly (EVPPI), the greatest first.
    measurements : dict of str to Valuation
        The measurements and their combinations, the greatest net value first.
    best : str or None
        The best purchase. None if nothing within the budget has a positive net value.
    budget : float or None
        The most that a purchase may cost.
    reducible_vopi : Estimate or None
        The value of knowing every input but the aleatory ones. None if there are none.
    best_by_count : list of list of str
        The names in the best set of one measurement, of two, and so on.
    searched : bool
        Whether those sets come from a search, and not from trying them all.
    candidates : dict of str to list of Candidate
        By family, the `name`, `place` and rough `value` alone of each place at which one could measure.

    Notes
    -----
    It also has the attributes that `Result` lists as common to every analysis, such as `converged`,
    `warnings` and `model_calls`.

    Examples
    --------
    >>> import otvoi
    >>> ranking = otvoi.rank(otvoi.load("normal"), method="mcs", samples=4000)
    >>> list(ranking.inputs)
    ['p2', 'p1']
    >>> ranking.best
    'know_p2'
    """

    kind: ClassVar[str] = "ranking"
    prior_action: str
    vopi: Estimate
    inputs: dict[str, Estimate]
    measurements: dict[str, Valuation]
    best: str | None
    budget: float | None = None
    reducible_vopi: Estimate | None = None
    best_by_count: list[list[str]] = field(default_factory=list)
    searched: bool = False
    candidates: dict[str, list[Candidate]] = field(default_factory=dict, repr=False)

    def to_dataframe(self) -> DataFrame:
        """A row for each input, and then for each measurement."""
        input_rows = [{"kind": "input", "name": name, "voi": voi} for name, voi in self.inputs.items()]
        measurement_rows = [
            {"kind": "measurement", "name": name, **valuation.columns()}
            for name, valuation in self.measurements.items()
        ]
        return frame([*input_rows, *measurement_rows])


@dataclass(frozen=True)
class SweepPoint(Valuation):
    """What the measurement is worth at one `value` of the swept parameter."""

    value: float = 0.0
    prior_action: str = ""
    choices: dict[str, Any] = field(default_factory=dict)  # the best ones without the measurement
    second_value: float | None = None  # of the second constant, if two were swept


@dataclass(frozen=True, kw_only=True)
class Sweep(Answer):
    """One measurement's value against a parameter, as `sweep` returns it.

    Attributes
    ----------
    measurement : str
        The measurement that was valued.
    parameter : str
        What was swept: "noise", "noise_scale", "readings", or the name of a constant.
    points : list of SweepPoint
        At each `value` of the parameter, the `voi`, `cost`, `net` value, `verdict` and `prior_action`.
    best : float or None
        The value of the parameter with the largest net value. None if no net value is positive.
    population : float
        The discounted number of assets. Every sum of money is for all of them.
    measure_each : bool
        Whether each asset is measured and paid for, instead of one measurement informing them all.
    of_constant : bool
        Whether `parameter` is a constant of the study, whatever its name.
    second_parameter : str or None
        The second constant, if two were swept. There is then a point for each pair, with a `second_value`.
    second_best : float or None
        Its value at the largest net value.

    Notes
    -----
    It also has the attributes that `Result` lists as common to every analysis, such as `converged`,
    `warnings` and `model_calls`.

    Examples
    --------
    >>> import otvoi
    >>> study = otvoi.load("normal")
    >>> sweep = otvoi.sweep(study, "ten_readings", noise=[1, 10], method="mcs", samples=4000)
    >>> [point.value for point in sweep.points]
    [1.0, 10.0]
    >>> sweep.best
    1.0
    """

    kind: ClassVar[str] = "sweep"
    measurement: str
    parameter: str
    points: list[SweepPoint]
    best: float | None
    population: float = 1.0
    measure_each: bool = False
    of_constant: bool = False
    second_parameter: str | None = None
    second_best: float | None = None

    def to_dataframe(self) -> DataFrame:
        """A row for each value of the parameter, or for each pair of values."""
        rows = []
        for point in self.points:
            second = {"second_value": point.second_value} if self.second_parameter else {}
            rows.append(
                {"value": point.value, **second, **point.columns(), "prior_action": point.prior_action}
            )
        return frame(rows)


def _row(quantity: str, name: str, estimate: Estimate) -> dict[str, Any]:
    return {"quantity": quantity, "name": name, "value": estimate}


def _rows(quantity: str, estimates: dict[str, Estimate]) -> list[dict[str, Any]]:
    return [_row(quantity, name, estimate) for name, estimate in estimates.items()]


def _curve_rows(point: CurvePoint) -> list[dict[str, Any]]:
    rows = [_row("voi", name, valuation.voi) for name, valuation in point.measurements.items()]
    rows.append(_row("vopi", "", point.vopi))
    return [{"wtp": point.wtp, "prior_action": point.prior_action, **row} for row in rows]
