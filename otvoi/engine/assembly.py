"""From a method's finding to the result that users see."""

import math
import platform
from dataclasses import replace
from importlib import metadata
from typing import Any

from otvoi.decision.assessment import VOPI, Assessment, Estimand, allowed_error, as_stated, clip_to_range
from otvoi.decision.choices.printing import named_choices
from otvoi.decision.choices.valuation import ChoiceAssessment, best_choices
from otvoi.decision.description import DecisionRule
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.decision.sample import Sample, conditional_vopi
from otvoi.engine.aleatory import REDUCIBLE, aleatory_notices
from otvoi.engine.assumed_outputs import assumed_count, assumed_failures
from otvoi.engine.cost_sensitivity import cost_margins
from otvoi.engine.cross_validation import cross_validate
from otvoi.engine.input_posterior import input_fields
from otvoi.engine.loop import Analysis
from otvoi.engine.model_review import binding_notices, field_notices
from otvoi.engine.problem_statement import describe_problem
from otvoi.engine.session import Session
from otvoi.engine.truncation_review import truncation_notices
from otvoi.errors import optional
from otvoi.io.saved_results import save
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.noise import columns
from otvoi.problem.relevance import irrelevant_measurements
from otvoi.problem.study import Study
from otvoi.problem.vectors import stem
from otvoi.results.answers import Failure, Result, Valuation
from otvoi.simulation.store.fingerprint import fingerprint
from otvoi.simulation.store.run_table import RunTable
from otvoi.surrogates.metamodel import Metamodel

Estimates = dict[Estimand, Estimate]
_MOST_LISTED_FAILURES = 100  # of each model


def to_result(session: Session, study: Study, analysis: Analysis[Finding], with_rules: bool = True) -> Result:
    """The result of an analysis of the study's measurements, with or without their decision rules."""
    finding = analysis.value
    finding.notices += aleatory_notices(study)
    common = answer_fields(session, study.graph, analysis, finding) | study_fields(study)
    estimates = reported_estimates(study, finding)
    if finding.assessment is None:  # no state gives the evidence, which a notice says
        return Result(
            **common,
            prior_action=list(study.actions)[finding.prior_action],
            expected=of_kind(estimates, "expected"),
            events=of_kind(estimates, "event"),
            vopi=UNKNOWN,
            measurements=dict.fromkeys(study.measurements, Valuation.of(UNKNOWN, math.nan)),
        )
    tolerance, vopi = session.options.tolerance, estimates[VOPI].value
    imprecise = [
        name
        for name, voi in of_kind(estimates, "voi").items()
        if voi.half_width > allowed_error(voi.value, vopi, tolerance)
    ]
    if imprecise:
        warn_of_few_samples(finding, f"the VoI of {', '.join(imprecise)}", tolerance)
    prices = {name: measurement.cost for name, measurement in study.measurements.items()}
    decision = decision_fields(finding.assessment, estimates, prices, session.options.seed, with_rules)
    decision["measurements"] = {
        name: _with_units(study, name, valuation) for name, valuation in decision["measurements"].items()
    }
    return Result(**common, **decision, **(input_fields(study, finding) if with_rules else {}))


def save_result(session: Session, study: Study, result: Result, finding: Finding) -> None:
    """Save the result and, for a plain expected-cost decision, how far its costs could move."""
    is_plain = not (
        study.given or study.risk_tolerance or study.requirements or study.prices or study.graph.choices
    )
    if session.folder and finding.states and finding.trusted and is_plain:
        with optional("the report lacks how far the costs could move"):
            save(cost_margins(study, result, *finding.states), session.folder / "margins.json")
    session.save(result, "result")


def warn_of_few_samples(finding: Finding, imprecise: str, tolerance: float) -> None:
    """Warn that `imprecise` misses the tolerance, if the method converged and sampling is to blame."""
    if finding.converged and not finding.includes_surrogate_error:
        text = f"sampling alone leaves {imprecise} less precise than {tolerance:.0%}"
        finding.notices.append(Notice("few_samples", f"{text}; more --samples would narrow it"))


def answer_fields(
    session: Session, graph: Graph, analysis: Analysis[Any], finding: Finding
) -> dict[str, Any]:
    """The fields of an Answer that tell how the analysis went.

    Its `notices` are the finding's list itself, so warnings can be added until the Answer is built.
    """
    # A method without surrogates runs the model on whole fields, as the adaptive one does.
    takes_whole_fields = session.method == "adaptive" or not finding.surrogates
    finding.notices += [
        *binding_notices(graph),
        *field_notices(graph),
        *truncation_notices(graph, finding.truncation_effects, takes_whole_fields),
        *session.cache.notices,
    ]
    calls_by_model = {graph.models[model]: table.calls for model, table in analysis.run_tables.items()}
    options = vars(session.options) | {"settings": dict(session.options.settings)}
    seed = options.pop("seed")
    return {
        "method": session.method,
        "seed": seed,
        "converged": bool(finding.converged),
        "model_calls": sum(calls_by_model.values()),
        "calls_by_model": calls_by_model,
        "new_calls": analysis.new_calls,
        "includes_surrogate_error": finding.includes_surrogate_error,
        "notices": finding.notices,
        "samples": finding.assessment.sample.size if finding.assessment else 0,
        "failed_calls": sum(len(table.failed_calls) for table in analysis.run_tables.values()),
        "assumed_calls": sum(assumed_count(model, table) for model, table in analysis.run_tables.items()),
        "failures": [
            Failure(
                graph.models[model],
                dict(zip(model.modal_inputs, run.point.tolist(), strict=False)),
                run.cause,
            )
            for model, table in analysis.run_tables.items()
            for run in table.failed_calls[:_MOST_LISTED_FAILURES]
        ],
        "failed_regions": {graph.models[model]: chance for model, chance in finding.failed_regions.items()},
        "history": analysis.history,
        "validation": [
            validation
            for model, surrogate in finding.surrogates.items()
            for validation in cross_validate(graph.models[model], surrogate)
        ],
        "forecast": finding.forecast,
        "options": options,
        "versions": versions(),
        "surrogates": {
            graph.models[model]: _for_reuse(session, model, surrogate, analysis.run_tables[model])
            for model, surrogate in finding.surrogates.items()
        },
    }


def _for_reuse(session: Session, model: Model, surrogate: Metamodel, table: RunTable) -> Metamodel:
    return replace(
        surrogate,
        fingerprint=fingerprint(model),
        witness=session.cache.dependencies(model),
        failures=assumed_failures(model, table, table.find(surrogate.points)) if model.failed_outputs else {},
    )


def versions() -> dict[str, str]:
    """The versions of Python, of otvoi, and of the libraries that an answer's numbers depend on."""
    by_package = {"python": platform.python_version()}
    for package in ("otvoi", "openturns", "numpy", "scipy", "scikit-learn"):
        try:
            by_package[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # run from a checkout, or installed by other means
            by_package[package] = "unknown"
    return by_package


def study_fields(study: Study) -> dict[str, Any]:
    """The fields of an Answer that tell which study it is for."""
    return {
        "title": study.title,
        "currency": study.currency,
        "goal": study.goal,
        "study": study.source,
        "given": list(map(str, study.given.values())),
        "risk_tolerance": study.risk_tolerance,
        "requirements": dict(study.requirements),
        "problem": describe_problem(study),
        "labels": dict(study.labels),
    }


def reported_estimates(study: Study, finding: Finding) -> Estimates:
    """The finding's estimates, as costs or as benefits according to the study's goal.

    Where an interval misses an error of unknown size, it is widened to the estimand's whole range.
    """
    nodes = {Estimand("expected", name): node for name, node in study.actions.items()}
    nodes |= {Estimand("event", name): node for name, node in study.events.items()}
    if finding.assessment is None:
        estimands = [*nodes, VOPI, *(Estimand("voi", name) for name in study.measurements)]
        return {estimand: clip_to_range(estimand, UNKNOWN) for estimand in estimands}
    reported, floor = {}, finding.assessment.sample.floor
    for estimand, estimate in finding.assessment.estimates.items():
        if not (finding.trusted or _is_always_bounded(study, finding, estimand, nodes.get(estimand))):
            estimate = clip_to_range(estimand, without_bounds(estimate), floor)
        reported[estimand] = as_stated(estimand, estimate, study.goal)
    for name in irrelevant_measurements(study):
        reported[Estimand("voi", name)] = Estimate(0.0, 0.0, 0.0)
    return reported


def _is_always_bounded(study: Study, finding: Finding, estimand: Estimand, node: Expression | None) -> bool:
    """Whether the interval of this action's cost or event's probability holds even in a doubted finding."""
    if node is None:
        return False
    if node.op == "constant":
        return True
    # A count of true runs bounds a probability even when it is zero; a surrogate's count does not.
    return estimand.kind == "event" and not (finding.surrogates and node in study.graph.modelled)


def without_bounds(estimate: Estimate) -> Estimate:
    return Estimate(estimate.value, -math.inf, math.inf)


def of_kind(estimates: Estimates, kind: str) -> dict[str, Estimate]:
    """The estimates of one kind, such as "expected" or "voi", by name."""
    return {estimand.name: estimate for estimand, estimate in estimates.items() if estimand.kind == kind}


def decision_fields(
    assessment: Assessment, estimates: Estimates, prices: dict[str, float], seed: int, with_rules: bool = True
) -> dict[str, Any]:
    """The fields that a Result adds to an Answer. `prices` are those of the measurements to report."""
    sample, expected = assessment.sample, of_kind(estimates, "expected")
    actions = list(expected)
    is_bounded = not math.isinf(estimates[VOPI].high)
    vopi_by_event = {} if isinstance(assessment, ChoiceAssessment) else _conditional_vopis(sample, is_bounded)
    valuations = {}
    for name, price in prices.items():
        rule = None
        if with_rules and name not in assessment.withheld:
            rule = assessment.rule(name, actions, seed)
        valuations[name] = _valuation(estimates, name, price, rule)
    return {
        "prior_action": actions[sample.prior_action],
        "expected": expected,
        "events": of_kind(estimates, "event"),
        "vopi": estimates[VOPI],
        "measurements": valuations,
        "reducible_vopi": estimates.get(Estimand("voi", REDUCIBLE)),
        "conditional_vopi": vopi_by_event,
        **choice_fields(assessment, actions),
    }


def choice_fields(assessment: Assessment | None, actions: list[str]) -> dict[str, Any]:
    """The best choices overall and for each action, if the study has any."""
    if not isinstance(assessment, ChoiceAssessment):
        return {}
    solution = assessment.solution
    by_action = dict(zip(actions, solution.by_action, strict=True))
    return {
        "choices": best_choices(solution),
        "choices_by_action": {
            name: named_choices(solution.space, each.design) for name, each in by_action.items()
        },
        "ruled_out": [name for name, each in by_action.items() if each.violation],
    }


def _conditional_vopis(sample: Sample, is_bounded: bool) -> dict[str, Estimate]:
    """What perfect information saves given each event that occurs. It has bounds only if the VoPI has."""
    by_event = {}
    for name, occurs in sample.events.items():
        estimate = conditional_vopi(sample, occurs)
        if estimate is not None:
            by_event[name] = estimate if is_bounded else Estimate(estimate.value, sample.floor, math.inf)
    return by_event


def _valuation(estimates: Estimates, name: str, fixed_price: float, rule: DecisionRule | None) -> Valuation:
    """Where the price is uncertain and the net value has no estimate, the two intervals are added."""
    voi = estimates[Estimand("voi", name)]
    price = estimates.get(Estimand("price", name))
    if price is None:
        return Valuation.of(voi, fixed_price, rule)
    net = voi.scaled(1, -price.value).widened(price.high - price.value, price.value - price.low)
    return Valuation.of(voi, price.value, rule, estimates.get(Estimand("net", name), net))


def _with_units(study: Study, name: str, valuation: Valuation) -> Valuation:
    """The valuation of the measurement `name`, with units for the readings of its rule."""
    if valuation.rule is None:
        return valuation
    measurement = study.measurements[name]
    signals = [
        measurement.signals[span.start + j]
        for channel, span in columns(measurement.channels)
        for j in range(len(channel.labels))
    ]
    readings = zip(valuation.rule.readings, signals, strict=True)
    units = tuple(_reading_unit(study, name, reading, signal) for reading, signal in readings)
    if not any(units):
        return valuation
    return replace(valuation, rule=replace(valuation.rule, units=units))


def _reading_unit(study: Study, measurement: str, reading: str, signal: Expression) -> str:
    """The unit of the reading itself, or else of its measurement, or else of what it observes."""
    observed = str(signal) if signal.op in ("input", "conditional", "output", "place") else ""
    for key in (f"{measurement}: {reading}", measurement, stem(measurement), observed, stem(observed)):
        if key in study.labels and study.labels[key].unit:
            return study.labels[key].unit
    return ""
