"""Is the study sound, before any run is paid for?"""

import shutil
from typing import Unpack

import numpy as np

from otvoi.api.plan import planning
from otvoi.engine.aleatory import unlearnable
from otvoi.engine.input_summaries import input_summaries, merged_values
from otvoi.engine.model_review import (
    bindings,
    check_formats,
    doubtful_bindings,
    few_outputs,
    field_summaries,
    truncated_fields,
)
from otvoi.engine.options import RunOptions, with_documented_options
from otvoi.engine.plausibility import refuse_impossible
from otvoi.engine.session import Session, method_options, require_study
from otvoi.errors import ModelError, StudyError
from otvoi.methods.calls import run_calls
from otvoi.methods.objectives import StudyObjective
from otvoi.methods.undefined import check_without_models
from otvoi.notices import Notice
from otvoi.problem.cost_table import possible_faults
from otvoi.problem.inputs import declared, from_normal
from otvoi.problem.study import Study
from otvoi.problem.vectors import collapsed
from otvoi.results.outline import Outline
from otvoi.simulation.solvers.command import Command


@with_documented_options
def check(study: Study, run: bool = False, **options: Unpack[RunOptions]) -> Outline:
    """Raise a StudyError for what is surely wrong, and warn of what may be.

    None of the study's code is run, unless `run` asks for one run of each scenario at the median
    inputs; the options then say where to keep it.
    """
    graph, _ = require_study(study, lifetime=True).graph, method_options(options)
    check_without_models(study)
    check_formats(graph)
    refuse_impossible(study)
    if study.lifetime and not study.actions:
        planning(study, "adaptive")
    stated = study.as_stated
    faults: dict[str, list[str]] = {}
    for name, node in study.actions.items():
        for fault in possible_faults(node, graph.names) if node.op == "table" else ():
            faults.setdefault(fault, []).append(f"actions.{name}")
    fine = "That is fine if the model never gives this combination"
    notices = [
        *study.notices,
        *merged_values(study),
        *doubtful_bindings(graph),
        *truncated_fields(graph),
        *unlearnable(study),
    ]
    notices += [Notice("cost_table", f"{', '.join(at)}: {fault}. {fine}") for fault, at in faults.items()]
    for model, name in graph.models.items():
        if isinstance(command := model.function, Command) and not shutil.which(command.program):
            text = f"models.{name}: {command.program!r} was not found here. {command.install_hint}"
            notices.append(Notice("missing_program", text.strip()))
    if options.get("out") and not run:
        notices.append(Notice("unused_option", "out has no effect: without run, nothing is run or kept"))
    if not study.measurements and not study.lifetime:
        text = "the study has no measurements, so only the value of perfect information is found"
        notices.append(Notice("no_measurements", text))
    return Outline(
        title=study.title,
        inputs=list(declared(graph.inputs)),
        models=list(graph.models.values()),
        limit_states=[stated.name(state) for state in stated.limit_states],
        actions=[*study.actions, *(study.lifetime.repairs if study.lifetime else ())],
        measurements=collapsed(study.measurements),
        trials=_trials(study, options) if run else [],
        laws=input_summaries(graph.inputs),
        labels=dict(study.labels),
        bindings=bindings(stated),
        fields=field_summaries(graph.inputs),
        notices=notices,
    )


def _trials(study: Study, options: RunOptions) -> list[str]:
    graph = study.graph
    for model, name in graph.models.items():
        if model.function is None:
            raise StudyError(f"model {name!r} has no formulas, python or command to run")
    median = from_normal(graph.inputs, np.zeros((1, graph.width)))
    with Session(graph, options, study) as session:
        analysis = session.serve(StudyObjective(study), lambda _: run_calls(graph, median), learns=False)
    for model, ledger in analysis.run_tables.items():
        if failed := ledger.failed_calls:
            raise ModelError(f"model {graph.models[model]!r} failed at the median inputs: {failed[0].cause}")
    trials = []
    for output in few_outputs(graph):
        call = output.args[0]
        changed = [name for name, arg in zip(call.payload.inputs, call.args, strict=True) if str(arg) != name]
        scenario = f" (other {' '.join(changed)})" if changed else ""
        trials.append(f"{output}{scenario} = {analysis.value[0][output][0]:.6g}")
    return trials
