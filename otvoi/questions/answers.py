"""From a method's finding to the result that users see."""

import math
import platform
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from otvoi.analysis import Served
from otvoi.arrays import describe_point
from otvoi.decision.assessment import VOPI, Assessment, Figure, allowed_error, in_range
from otvoi.decision.description import describe
from otvoi.decision.estimate import UNKNOWN, Estimate
from otvoi.decision.sample import conditional_vopi
from otvoi.methods.failures import crowded_limit_states, telltale_inputs
from otvoi.methods.protocol import Finding
from otvoi.problem.graph import Graph
from otvoi.problem.relevance import irrelevant_measurements
from otvoi.problem.study import Study
from otvoi.questions.session import Session
from otvoi.results.answers import Failure, Result, Validation, Valuation
from otvoi.simulation.adapters import fingerprint, is_opaque


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("otvoi", "openturns", "numpy", "scipy", "scikit-learn"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # run from a checkout, or installed by other means
            found[name] = "unknown"
    return found


def review_runs(graph: Graph, served: Served[Any], finding: Finding) -> None:
    """Add to the finding what failed and reused runs mean for it."""
    for model, name in graph.models.items():
        failed, ledger = served.failures[model], served.ledgers[model]
        if (
            is_opaque(model)
            and np.any(ledger.used & (ledger.ids > 0))
            and ledger.kept
            and ledger.kept[0].folder
        ):
            finding.warnings.append(
                f"stored runs of model {name!r} were reused, but otvoi cannot see inside an "
                "ot.PythonFunction to check that it is unchanged; give the Model a version, and change it "
                "when the function changes"
            )
        if not failed:
            continue
        finding.warnings.append(
            f"{len(failed):,} of {served.calls[model]:,} runs of model {name!r} failed and were left out; "
            f"the first, at {describe_point(model.inputs, failed[0].point)}: {failed[0].cause}"
        )
        count = len(ledger.points)
        ok = ledger.used[:count] & np.isfinite(ledger.outputs[:count]).all(axis=1)
        runs = (ledger.points[ok], ledger.outputs[:count][ok])
        surrogate = finding.surrogates.get(model)
        if crowded := crowded_limit_states(
            graph, model, runs, np.array([run.point for run in failed[:2000]]), surrogate
        ):
            finding.doubt(
                f"the failed runs of model {name!r} cluster near or beyond the limit state "
                f"{', '.join(crowded)}, where they can bias the answer; if a crash means that the structure "
                "has failed, make the model return a value that says so",
                trusted=surrogate is not None,  # which extrapolates there, while a sample just loses them
            )
        elif names := telltale_inputs(model, runs[0], ledger.points[ledger.used[:count] & ~ok]):
            warning = (
                f"the failures of model {name!r} depend on {', '.join(names)}, so they can bias the answer"
            )
            if surrogate is None:
                finding.doubt(warning)
            else:
                finding.warnings.append(f"{warning}; the surrogate extrapolates there")


def run_fields(session: Session, graph: Graph, served: Served[Any], finding: Finding) -> dict[str, Any]:
    """The fields of an Answer."""
    review_runs(graph, served, finding)
    options, validation = session.options, []
    for model, surrogate in finding.surrogates.items():
        for output, predictor in surrogate.predictors.items() if len(surrogate.points) > 2 else ():
            columns = (surrogate.responses[output], *predictor.leave_one_out())
            validation.append(
                Validation(graph.models[model], output, *(column.tolist() for column in columns))
            )
    return {
        "method": session.setup.method,
        "seed": options.seed,
        "converged": bool(finding.converged),
        "model_calls": sum(served.calls.values()),
        "calls_by_model": {graph.models[model]: count for model, count in served.calls.items()},
        "new_calls": served.new_calls,
        "includes_surrogate_error": finding.includes_surrogate_error,
        "warnings": finding.warnings,
        "samples": len(finding.assessment.sample.weights) if finding.assessment else 0,
        "failed_calls": sum(map(len, served.failures.values())),
        "failures": [
            Failure(graph.models[model], dict(zip(model.inputs, run.point.tolist(), strict=True)), run.cause)
            for model, runs in served.failures.items()
            for run in runs[:100]
        ],
        "history": served.history,
        "validation": validation,
        "options": {k: dict(v) if k == "settings" else v for k, v in vars(options).items() if k != "seed"},
        "versions": versions(),
        "surrogates": {
            graph.models[model]: replace(surrogate, fingerprint=fingerprint(model))
            for model, surrogate in finding.surrogates.items()
        },
    }


def study_fields(study: Study) -> dict[str, Any]:
    return {"title": study.title, "currency": study.currency, "goal": study.goal, "study": study.source}


def estimates(study: Study, finding: Finding) -> dict[Figure, Estimate]:
    """In the user's sign. Where an error of unknown size is missing from an interval, it has no bounds."""
    nodes = {Figure("expected", name): node for name, node in study.actions.items()}
    nodes |= {Figure("event", name): node for name, node in study.events.items()}
    if finding.assessment is None:
        return {figure: in_range(figure, UNKNOWN) for figure in nodes}
    result = {}
    for figure, e in finding.assessment.estimates.items():
        node = nodes.get(figure)
        # A count of true runs bounds a probability even when it is zero; a surrogate's count does not.
        sound = node is not None and (
            node.op == "constant"
            or (figure.kind == "event" and not (finding.surrogates and node in study.graph.modelled))
        )
        e = e if finding.trusted or sound else in_range(figure, Estimate(e.value, -math.inf, math.inf))
        result[figure] = e.scaled(-1) if figure.kind == "expected" and study.goal == "maximize" else e
    for name in irrelevant_measurements(study):
        result[Figure("voi", name)] = Estimate(0.0, 0.0, 0.0)
    return result


def by_name(figures: dict[Figure, Estimate], kind: str) -> dict[str, Estimate]:
    return {figure.name: estimate for figure, estimate in figures.items() if figure.kind == kind}


def decision_fields(
    assessment: Assessment,
    figures: dict[Figure, Estimate],
    costs: dict[str, float],
    seed: int,
    rules: bool = True,
) -> dict[str, Any]:
    """The fields that a Result adds to an Answer. `costs` are the measurements' prices."""
    sample, expected = assessment.sample, by_name(figures, "expected")
    given = {name: conditional_vopi(sample, holds) for name, holds in sample.events.items()}
    if math.isinf(figures[VOPI].high):
        given = {name: e and Estimate(e.value, 0.0, math.inf) for name, e in given.items()}
    return {
        "prior_action": list(expected)[sample.prior_action],
        "expected": expected,
        "events": by_name(figures, "event"),
        "vopi": figures[VOPI],
        "measurements": {
            name: Valuation.of(
                figures[Figure("voi", name)],
                costs[name],
                describe(policy, sample, list(expected), seed, assessment.change_errors.get(name, 0.0))
                if rules
                else None,
            )
            for name, policy in assessment.policies.items()
        },
        "conditional_vopi": {name: estimate for name, estimate in given.items() if estimate is not None},
    }


def to_result(session: Session, study: Study, served: Served[Finding], rules: bool = True) -> Result:
    finding, options = served.value, session.options
    assert finding.assessment is not None
    common = run_fields(session, study.graph, served, finding) | study_fields(study)
    figures = estimates(study, finding)
    rough = [
        name
        for name, voi in by_name(figures, "voi").items()
        if voi.half_width > allowed_error(voi.value, figures[VOPI].value, options.tolerance)
    ]
    if rough and finding.converged and not finding.includes_surrogate_error:
        finding.warnings.append(
            f"sampling alone leaves the VoI of {', '.join(rough)} less precise than {options.tolerance:.0%}; "
            "more --samples would narrow it"
        )
    costs = {name: measurement.cost for name, measurement in study.measurements.items()}
    return Result(**common, **decision_fields(finding.assessment, figures, costs, options.seed, rules))
