"""From a method's finding to the result that users see."""

import math
import platform
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from otvoi.decision.assessment import VOPI, Assessment, Estimand, allowed_error, as_stated, in_range
from otvoi.decision.description import describe
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.decision.sample import conditional_vopi
from otvoi.engine.aleatory import REDUCIBLE, unlearnable
from otvoi.engine.cost_sensitivity import cost_margins
from otvoi.engine.loop import Analysis
from otvoi.engine.model_review import doubtful_bindings, truncated_fields
from otvoi.engine.problem_statement import statement
from otvoi.engine.session import Session
from otvoi.errors import optional
from otvoi.io.saved_results import save
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.problem.graph import Graph
from otvoi.problem.relevance import irrelevant_measurements
from otvoi.problem.study import Study
from otvoi.problem.vectors import stem
from otvoi.results.answers import Failure, Result, Validation, Valuation
from otvoi.simulation.store.fingerprint import fingerprint
from otvoi.surrogates.components import Element
from otvoi.surrogates.metamodel import Metamodel
from otvoi.surrogates.protocol import Predictor

Figures = dict[Estimand, Estimate]


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("otvoi", "openturns", "numpy", "scipy", "scikit-learn"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # run from a checkout, or installed by other means
            found[name] = "unknown"
    return found


def _validated(surrogate: Metamodel) -> dict[str, Predictor]:
    """Of the outputs that share a surrogate: the one that varies most, and the one that is missed by most."""
    found, shared = {}, dict[int, list[tuple[float, float, str]]]()
    for name, own in surrogate.predictors.items():
        if isinstance(own, Element):
            miss = np.std(own.leave_one_out()[0] - surrogate.responses[name])
            shared.setdefault(id(own.whole), []).append(
                (float(np.std(surrogate.responses[name])), float(miss), name)
            )
        else:
            found[name] = own
    names = (max(own, key=lambda row: row[k])[2] for own in shared.values() for k in (0, 1))
    return found | {name: surrogate.predictors[name] for name in names}


def run_fields(session: Session, graph: Graph, analysis: Analysis[Any], finding: Finding) -> dict[str, Any]:
    """The fields of an Answer."""
    finding.notices += [
        *doubtful_bindings(graph),
        *truncated_fields(graph),
        *session.cache.notices,
    ]
    options, validation = session.options, []
    ledgers = {graph.models[model]: ledger for model, ledger in analysis.run_tables.items()}
    for model, surrogate in finding.surrogates.items():
        for output, predictor in _validated(surrogate).items() if len(surrogate.points) > 2 else ():
            observed, (mean, sd) = surrogate.responses[output].tolist(), predictor.leave_one_out()
            traits = {name: float(size) for name, size in predictor.traits().items()}
            validation.append(
                Validation(graph.models[model], output, observed, mean.tolist(), sd.tolist(), traits)
            )
    return {
        "method": session.method,
        "seed": options.seed,
        "converged": bool(finding.converged),
        "model_calls": sum(ledger.calls for ledger in ledgers.values()),
        "calls_by_model": {name: ledger.calls for name, ledger in ledgers.items()},
        "new_calls": analysis.new_calls,
        "includes_surrogate_error": finding.includes_surrogate_error,
        "notices": finding.notices,
        "samples": len(finding.assessment.sample.weights) if finding.assessment else 0,
        "failed_calls": sum(len(ledger.failed_calls) for ledger in ledgers.values()),
        "failures": [
            Failure(graph.models[model], dict(zip(model.inputs, run.point.tolist(), strict=True)), run.cause)
            for model, ledger in analysis.run_tables.items()
            for run in ledger.failed_calls[:100]
        ],
        "failed_regions": {graph.models[model]: chance for model, chance in finding.failed_regions.items()},
        "history": analysis.history,
        "validation": validation,
        "forecast": finding.forecast,
        "options": {k: dict(v) if k == "settings" else v for k, v in vars(options).items() if k != "seed"},
        "versions": versions(),
        "surrogates": {
            graph.models[model]: replace(
                surrogate, fingerprint=fingerprint(model), witness=session.cache.dependencies(model)
            )
            for model, surrogate in finding.surrogates.items()
        },
    }


def study_fields(study: Study) -> dict[str, Any]:
    about: dict[str, Any] = {
        "title": study.title,
        "currency": study.currency,
        "goal": study.goal,
        "study": study.source,
    }
    about |= {"given": list(map(str, study.given.values())), "risk_tolerance": study.risk_tolerance}
    return about | {
        "requirements": dict(study.requirements),
        "problem": statement(study),
        "labels": dict(study.labels),
    }


def _with_units(study: Study, name: str, offer: Valuation) -> Valuation:
    """A reading's unit is its own, its measurement's, or that of what it observes."""
    if offer.rule is None:
        return offer
    units = []
    for label, signal in zip(offer.rule.readings, study.measurements[name].signals, strict=True):
        read = str(signal) if signal.op in ("input", "output", "place") else ""
        keys = (f"{name}: {label}", name, stem(name), read, stem(read))
        units.append(next(filter(None, (study.labels[key].unit for key in keys if key in study.labels)), ""))
    return replace(offer, rule=replace(offer.rule, units=tuple(units))) if any(units) else offer


def estimates(study: Study, finding: Finding) -> Figures:
    """In the user's sign. Where an error of unknown size is missing from an interval, it has no bounds."""
    nodes = {Estimand("expected", name): node for name, node in study.actions.items()}
    nodes |= {Estimand("event", name): node for name, node in study.events.items()}
    if finding.assessment is None:
        others = [VOPI, *(Estimand("voi", name) for name in study.measurements)]
        return {figure: in_range(figure, UNKNOWN) for figure in (*nodes, *others)}
    result, floor = {}, finding.assessment.sample.floor
    for figure, e in finding.assessment.estimates.items():
        node = nodes.get(figure)
        # A count of true runs bounds a probability even when it is zero; a surrogate's count does not.
        sound = node is not None and (
            node.op == "constant"
            or (figure.kind == "event" and not (finding.surrogates and node in study.graph.modelled))
        )
        e = e if finding.trusted or sound else in_range(figure, Estimate(e.value, -math.inf, math.inf), floor)
        result[figure] = as_stated(figure, e, study.goal)
    for name in irrelevant_measurements(study):
        result[Estimand("voi", name)] = Estimate(0.0, 0.0, 0.0)
    return result


def by_name(figures: Figures, kind: str) -> dict[str, Estimate]:
    return {figure.name: estimate for figure, estimate in figures.items() if figure.kind == kind}


def decision_fields(
    assessment: Assessment, figures: Figures, costs: dict[str, float], seed: int, rules: bool = True
) -> dict[str, Any]:
    """The fields that a Result adds to an Answer. `costs` are the measurements' prices."""
    sample, expected = assessment.sample, by_name(figures, "expected")
    given = {name: conditional_vopi(sample, holds) for name, holds in sample.events.items()}
    if math.isinf(figures[VOPI].high):
        given = {name: e and Estimate(e.value, sample.floor, math.inf) for name, e in given.items()}
    offers = {}
    for name, cost in costs.items():
        error, voi = assessment.change_errors.get(name, 0.0), figures[Estimand("voi", name)]
        shown = rules and name not in assessment.withheld
        rule = describe(assessment.policies[name], sample, list(expected), seed, error) if shown else None
        if price := figures.get(Estimand("price", name)):
            net = voi.scaled(1, -price.value).widened(price.high - price.value, price.value - price.low)
            offers[name] = Valuation.of(voi, price.value, rule, figures.get(Estimand("net", name), net))
        else:
            offers[name] = Valuation.of(voi, cost, rule)
    return {
        "prior_action": list(expected)[sample.prior_action],
        "expected": expected,
        "events": by_name(figures, "event"),
        "vopi": figures[VOPI],
        "measurements": offers,
        "reducible_vopi": figures.get(Estimand("voi", REDUCIBLE)),
        "conditional_vopi": {name: estimate for name, estimate in given.items() if estimate is not None},
    }


def to_result(session: Session, study: Study, analysis: Analysis[Finding], rules: bool = True) -> Result:
    finding, options = analysis.value, session.options
    finding.notices += unlearnable(study)
    common = run_fields(session, study.graph, analysis, finding) | study_fields(study)
    figures = estimates(study, finding)
    if finding.assessment is None:  # no state gives the evidence, which a notice says
        offers = dict.fromkeys(study.measurements, Valuation.of(UNKNOWN, math.nan))
        expected, events = by_name(figures, "expected"), by_name(figures, "event")
        prior = list(study.actions)[finding.prior_action]
        return Result(
            **common, prior_action=prior, expected=expected, events=events, vopi=UNKNOWN, measurements=offers
        )
    values, vopi = by_name(figures, "voi"), figures[VOPI].value
    rough = [n for n, e in values.items() if e.half_width > allowed_error(e.value, vopi, options.tolerance)]
    if rough and finding.converged and not finding.includes_surrogate_error:
        text = (
            f"sampling alone leaves the VoI of {', '.join(rough)} less precise than {options.tolerance:.0%}"
        )
        finding.notices.append(Notice("few_samples", f"{text}; more --samples would narrow it"))
    costs = {name: measurement.cost for name, measurement in study.measurements.items()}
    own = decision_fields(finding.assessment, figures, costs, options.seed, rules)
    own["measurements"] = {name: _with_units(study, name, m) for name, m in own["measurements"].items()}
    return Result(**common, **own)


def save_result(session: Session, study: Study, result: Result, finding: Finding) -> None:
    plain = not (study.given or study.risk_tolerance or study.requirements or study.prices)
    if session.folder and finding.states and finding.trusted and plain:
        with optional("the report lacks how far the costs could move"):
            save(cost_margins(study, result, *finding.states), session.folder / "margins.json")
    session.keep(result, "result")
