"""The options that every question shares, and the store and workers that they call for."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from otvoi.arrays import Array
from otvoi.engine.failed_run_review import review_failed_runs
from otvoi.engine.input_summaries import merged_values
from otvoi.engine.loop import Analysis, Loop, RunsNeeded
from otvoi.engine.model_review import check_formats
from otvoi.engine.options import with_defaults
from otvoi.engine.plausibility import refuse_impossible
from otvoi.engine.progress_file import ProgressFile
from otvoi.errors import StudyError, brief, optional
from otvoi.io.output_paths import check_folder, files_of, set_aside
from otvoi.io.saved_results import LEADS, save, write_text
from otvoi.io.tables.table import to_csv
from otvoi.methods.objectives import Objective, Screening, StudyObjective
from otvoi.methods.protocol import Context, Finding, Options, Steps, T
from otvoi.methods.registry import build_settings, method_named
from otvoi.methods.undefined import check_without_models
from otvoi.notices import Notice
from otvoi.problem.field_values import variables
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.study import Study
from otvoi.results.answers import Answer
from otvoi.results.record import DataFrame, Record
from otvoi.simulation.execution import interrupts
from otvoi.simulation.execution.runner import Runner
from otvoi.simulation.execution.tasks import staying
from otvoi.simulation.solvers.command import Command
from otvoi.simulation.store.cache import RunCache
from otvoi.simulation.store.database import Store


def method_options(options: Mapping[str, Any], workers: int = 1) -> Options:
    """The part of the public options that a method sees, checked."""
    own = with_defaults(options)
    own["batch"] = workers if own["batch"] is None else own["batch"]
    return Options(**{field.name: own[field.name] for field in fields(Options)})


def require_study(study: Any, lifetime: bool = False) -> Study:
    """Unless a `lifetime` is of use, the study's one decision without it."""
    if not isinstance(study, Study):
        raise StudyError(f"expected a Study, not {brief(study)}; otvoi.load reads one from a file")
    if lifetime or study.lifetime is None:
        return study
    if not study.actions:
        raise StudyError("the study has a [lifetime] and no [actions], so ask for its plan: otvoi study plan")
    return replace(study, lifetime=None)


def store_folder(graph: Graph, path: Path | None, out: str | os.PathLike[str] | None) -> Path | None:
    """`out`, or for a command model, whose runs are always kept, a folder named after the study."""
    if out is not None:
        return Path(out).absolute()
    commands = [name for model, name in graph.models.items() if isinstance(model.function, Command)]
    if not commands:
        return None
    return path.with_suffix(".otvoi").absolute() if path else Path(f"{commands[0]}.otvoi").absolute()


def save_answer(folder: Path, answer: Record, name: str) -> None:
    """Save an answer beside the runs, and bring the report up to date."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StudyError(f"cannot write in {folder}: {error.strerror}") from None
    save(answer, folder / f"{name}.json")
    if any((folder / f"{lead}.json").exists() for lead in LEADS):
        with optional(f"the report in {folder} could not be brought up to date"):
            from otvoi.report.page import write_report  # Matplotlib is slow to import

            write_report(folder)


def _idle_options(options: Mapping[str, Any], kept: bool) -> list[Notice]:
    """Those that were given, and have no effect here."""
    reasons = {
        "until decided": options["until"] == "decided"
        and options["method"] != "adaptive"
        and "only adaptive stops early",
        "retry_failed": options["retry_failed"] and not kept and "no runs are kept without out",
    }
    return [
        Notice("unused_option", f"{option} has no effect: {why}") for option, why in reasons.items() if why
    ]


class Session:
    """One or more analyses that share runs. `remember` keeps them in memory if there is no folder."""

    def __init__(
        self, graph: Graph, options: Mapping[str, Any], study: Study | None = None, remember: bool = False
    ) -> None:
        self.options, own = method_options(options), with_defaults(options)
        self.method, self.folder = (
            own["method"],
            store_folder(graph, study.path if study else None, own["out"]),
        )
        if self.folder:
            check_folder(self.folder, files_of(study) if study else ())
        self._idle_options = _idle_options(own, kept=bool(self.folder or own["reuse"]))
        with ExitStack() as self._stack:
            self._stack.enter_context(staying())
            self._stack.enter_context(interrupts.listening(self._stop))
            self.store = Store(self.folder) if self.folder or remember or own["reuse"] else None
            if self.store:
                self._stack.callback(self.store.close)
            self.runner = Runner(own["workers"], own["executor"], own["scheduler"], self.folder)
            self._stack.callback(self.runner.close)
            # Runs that were asked for in batches are only replayed by planning the same batches.
            asked = self.store.asked_batch() if self.store and own["workers"] is None else None
            self.options = method_options(options, asked or self.runner.workers)
            listener = ProgressFile(self.folder, own["progress"]) if self.folder else own["progress"]
            self.cache = RunCache(self.store, self.runner, own["if_changed"], own["verify"])
            self.loop = Loop(self.cache, self.runner, own["retry_failed"], listener)
            if own["reuse"]:
                self.cache.add_earlier_runs(graph, own["reuse"].surrogates)
            self._stack = self._stack.pop_all()

    def _stop(self) -> None:
        if hasattr(self, "runner"):  # a signal may come while it is still connecting
            self.runner.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            try:
                self.cache.save_dependencies(accept_edits=error is None)
                if isinstance(self.loop.on_step, ProgressFile):
                    self.loop.on_step.close()
            finally:
                self._stack.__exit__(kind, error, trace)
        except KeyboardInterrupt as late:
            error = late
            raise
        finally:
            if isinstance(error, KeyboardInterrupt) and self.folder:
                error.add_note(
                    f"Finished runs are kept in {self.folder}. Run the same command again to resume."
                )

    def serve(
        self,
        objective: Objective,
        method: Callable[[Context], Steps[T]],
        learns: bool = True,
        options: Options | None = None,
    ) -> Analysis[T]:
        """Have the loop serve a method. Runs that the user must make are written to a file, and raise."""
        graph = objective.graph
        if self.options.schedule == "continuous":
            if self.method not in ("adaptive", "mcs"):
                raise StudyError(f"schedule continuous needs the method adaptive or mcs, not {self.method}")
            if self.loop.withheld or any(model.function is None for model in graph.models):
                raise StudyError(
                    "schedule continuous cannot be used with ask, or a model that you run yourself"
                )
        try:
            return self.loop.solve(objective, method, options or self.options, learns)
        except RunsNeeded as needed:
            if self.loop.withheld:
                raise
            model, points = next(iter(needed.points.items()))
            remedy = "pass --out DIR, and get the points with `otvoi study ask`"
            if self.folder:
                self._write_needed(self.folder / "needed.csv", self.hand_out(graph, model, points), graph)
                remedy = (
                    f"run the {len(points)} point(s) in {self.folder / 'needed.csv'}, return them with "
                    "`otvoi study tell`, and repeat this command"
                )
            raise StudyError(
                f"model {graph.models[model]!r} has no formulas, python or command, and more of its runs are "
                f"needed: {remedy}"
            ) from None

    @staticmethod
    def _write_needed(file: Path, points: DataFrame, graph: Graph) -> None:
        """An earlier one may hold results by now, or be the user's own. It then gets another name."""
        if file.is_file():
            with open(file, errors="replace") as earlier:
                heading = earlier.readline().strip()
            ours = (to_csv(points[:0]).strip(), *(",".join(model.inputs) for model in graph.models))
            if heading not in ours:
                warnings.warn(f"{file} had been edited, and is now {set_aside(file)}", stacklevel=2)
        write_text(file, to_csv(points))

    def hand_out(self, graph: Graph, model: Model, points: Array) -> DataFrame:
        """Points for the user to run, noted so that they are recognised when they come back."""
        import pandas as pd

        store, entry = self.cache.entry(graph, model)
        store.note_asked(entry, points, self.options.batch)
        names, parts = list(model.inputs), [points]
        for name, field in model.fields.items():  # the solver needs the values, and `tell` the modes
            start = names.index(variables(name, field)[0][0])
            parts.append(field.values(points[:, start : start + field.modes]))
            names += [f"{name}[{j}]" for j in range(len(field.points))]
        return pd.DataFrame(np.hstack(parts), columns=names)

    def keep(self, answer: Answer, name: str) -> None:
        if self.folder:
            save_answer(self.folder, answer, name)

    def answer(self, objective: StudyObjective, options: Options | None = None) -> Analysis[Finding]:
        method = method_named(self.method)
        settings = build_settings(method.settings, self.options.settings)
        check_without_models(objective.study)
        check_formats(objective.study.graph)
        refuse_impossible(objective.study)
        analysis = self.serve(
            objective,
            lambda context: method.solve(context, objective, settings),
            method.learns,
            options,
        )
        analysis.value.notices += [
            *objective.study.notices,
            *merged_values(objective.study),
            *self._idle_options,
        ]
        if not isinstance(objective, Screening):
            review_failed_runs(objective.study.graph, analysis, analysis.value, objective)
        return analysis
