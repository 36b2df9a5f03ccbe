"""Cache validation: the one place that decides whether stored runs are still the model's own.

1. The fingerprint finds the model's entry in the store, by `Store.register`. Another one is a changed model.
2. Unless the fingerprint holds the whole definition, one stored run is made again (verification.py).
3. The values and files that the model reads are compared with their stored digests (dependencies.py).

    what is found                                      the stored runs are
    another fingerprint, or another result             refused, or set aside, as `if_changed` says
    a repeated run that fails, or is unclear           used, with the warning `unverified_model`
    the same result, but an edited value or file       used, with the warning `edited_model`

With `if_changed="reuse"` the runs are used whatever step 1 finds, and steps 2 and 3 are skipped. They are
also skipped for a model that the user runs.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.errors import ModelError, StudyError
from otvoi.notices import Notice
from otvoi.problem.binding import is_symbolic
from otvoi.problem.formulas import Formulas
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.simulation.execution.runner import Runner
from otvoi.simulation.execution.tasks import Evaluation
from otvoi.simulation.store.database import Store, StoredModel
from otvoi.simulation.store.dependencies import (
    Digests,
    dependencies,
    edited_items,
    keep_digests,
    keep_marks,
    mark_volatile,
)
from otvoi.simulation.store.fingerprint import fingerprint, former_fingerprints
from otvoi.simulation.store.migration import take_over_truncated_runs
from otvoi.simulation.store.run_table import RunTable
from otvoi.simulation.store.verification import verification_row, verify
from otvoi.surrogates.metamodel import Metamodel


class _Runs(NamedTuple):
    points: Array
    outputs: Array


class _Change(NamedTuple):
    """The proof that a model has changed: in words, and the run that gave it."""

    text: str
    run: _Runs


@dataclass(eq=False)
class RunCache:
    """Without a `store`, nothing is kept. `if_changed` and `verify` are the public options."""

    store: Store | None
    runner: Runner
    if_changed: str = "refuse"
    verify: bool = True
    notices: list[Notice] = field(default_factory=list)
    _entries: dict[Model, StoredModel] = field(default_factory=dict)  # of the models that were validated
    _digests_at_start: dict[Model, Digests] = field(default_factory=dict)  # as they were before any new run
    _check_runs: int = 0  # that no analysis has counted yet
    _has_run: bool = False

    def register(self, graph: Graph, model: Model) -> tuple[Store, StoredModel]:
        """Find or make the model's entry in the store. `if_changed` says what another fingerprint does."""
        assert self.store is not None
        name = graph.models[model]
        take_over_truncated_runs(self.store, name, model)
        return self.store, self.store.register(
            name,
            model.inputs,
            model.outputs,
            [fingerprint(model), *former_fingerprints(model)],
            self.if_changed,
        )

    def run_tables(self, graph: Graph) -> dict[Model, RunTable]:
        """As the store now stands."""
        return {
            model: RunTable(
                len(model.inputs), len(model.outputs), self.register(graph, model) if self.store else None
            )
            for model in graph.models
        }

    def validate(self, graph: Graph, skipped: Collection[Model] = ()) -> int:
        """Check each model once. Afterwards its entry holds runs that may be used, or this has raised.

        Returns the model runs that checking has cost since the last call.
        """
        for model in graph.models:
            if model not in skipped:
                self._validate(graph, model)
        cost, self._check_runs = self._check_runs, 0
        return cost

    def add_earlier_runs(self, graph: Graph, surrogates: Mapping[str, Metamodel]) -> None:
        """Take over the runs of an earlier answer, after the same checks as for stored ones."""
        for model, name in graph.models.items():
            if (earlier := surrogates.get(name)) is None:
                continue
            if earlier.fingerprint != fingerprint(model):
                raise StudyError(f"reuse: model {name!r} has changed since that result")
            runs = _Runs(earlier.points, np.column_stack(list(earlier.responses.values())))
            runs.outputs[list(earlier.failures)] = np.nan
            entry = self.register(graph, model)[1]
            if _needs_validation(model) and self.if_changed != "reuse":
                if change := self._find_change(model, entry, earlier.witness, runs):
                    raise StudyError(f"reuse: model {name!r} has changed since that result{change.text}")
                if self._stored_runs(entry) is None:
                    self._entries[model] = entry
                    self._digests_at_start[model] = keep_marks(earlier.witness, dependencies(model))
            self._validate(graph, model)
            table = self.run_tables(graph)[model]
            new_rows = np.flatnonzero(table.find(runs.points) < 0).tolist()
            causes = {k: earlier.failures[row] for k, row in enumerate(new_rows) if row in earlier.failures}
            table.record(runs.points[new_rows], runs.outputs[new_rows], causes)

    def whole_field_runs(self, graph: Graph, model: Model, whole_model: Model) -> tuple[Array, Array]:
        """The points and outputs of the runs that have checked the truncation of the model's fields."""
        if self.store is None:
            return np.empty((0, len(whole_model.inputs))), np.empty((0, len(model.outputs)))
        return self.store.read_checks(self.register(graph, model)[1], len(whole_model.inputs))

    def run_on_whole_fields(self, graph: Graph, model: Model, whole_model: Model, points: Array) -> Array:
        """Make such runs, and return their outputs. They are kept as checks, apart from the model's runs."""
        outputs_by_point: dict[bytes, Array] = {}

        def record(_: Model, ended: Array, outcome: Evaluation) -> None:
            outputs_by_point.update(zip((point.tobytes() for point in ended), outcome.outputs, strict=True))
            if self.store:
                self.store.add_check(self.register(graph, model)[1], ended, outcome.outputs, outcome.causes)

        self.runner.submit([(whole_model, graph.models[model], points)], record)
        self.runner.wait(until=lambda: len(outputs_by_point) == len(points))
        return np.array([outputs_by_point[point.tobytes()] for point in points])

    def dependencies(self, model: Model) -> Digests:
        """What to hold the model to next time: all that has stayed the same while it ran."""
        if model not in self._digests_at_start:
            return {}
        return mark_volatile(self._digests_at_start[model], dependencies(model))

    def after_run(self) -> None:
        """Note at once which items are the model's own state, or a kill would make them look edited."""
        if not self._has_run:
            self._has_run = True
            self.save_dependencies(accept_edits=False)

    def save_dependencies(self, accept_edits: bool) -> None:
        """An edit is only accepted once an answer has told of it."""
        for model, entry in self._entries.items():
            assert self.store is not None
            stored_digests = {} if accept_edits else self.store.dependencies(entry) or {}
            with suppress(StudyError):  # a full disk has had its say already
                self.store.note_dependencies(entry, keep_digests(stored_digests, self.dependencies(model)))

    def _validate(self, graph: Graph, model: Model) -> None:
        entry = self.register(graph, model)[1] if self.store else None
        if model in self._digests_at_start or not _needs_validation(model):
            return
        current_digests = dependencies(model)
        if self.store is None or entry is None:  # for an answer that is later given as `reuse`
            self._digests_at_start[model] = current_digests
            return
        stored_digests, runs = self.store.dependencies(entry), self._stored_runs(entry)
        is_checked = runs is not None and self.if_changed != "reuse"
        if runs and is_checked and (change := self._find_change(model, entry, stored_digests or {}, runs)):
            entry, stored_digests = self._other_revision(model, entry, change), None
        self._entries[model] = entry
        self._digests_at_start[model] = keep_marks(stored_digests or {}, current_digests)
        if stored_digests is None or runs is None:
            self.store.note_dependencies(entry, self._digests_at_start[model])

    def _stored_runs(self, entry: StoredModel) -> _Runs | None:
        """The first block of them that has a success."""
        assert self.store is not None
        blocks = (block for block in self.store.read(entry) if len(block.causes) < len(block.ids))
        if (block := next(blocks, None)) is None:
            return None
        # Where a result was corrected, the later one stands.
        from_the_end = np.unique(block.points[::-1], axis=0, return_index=True)[1]
        rows = np.sort(len(block.ids) - 1 - from_the_end)
        if not np.isfinite(block.outputs[rows]).any():
            return _Runs(block.points, block.outputs)
        return _Runs(block.points[rows], block.outputs[rows])

    def _find_change(
        self, model: Model, entry: StoredModel, stored_digests: Digests, runs: _Runs
    ) -> _Change | None:
        """Make one of the runs again. What raises a doubt and proves nothing becomes a warning."""
        if is_symbolic(model.function):  # its fingerprint holds its whole definition
            return None
        edited = edited_items(stored_digests, dependencies(model))
        row = verification_row(runs.outputs)
        point, results = runs.points[[row]], list[Evaluation]()

        def run_again() -> Array:
            results.append(self._run_check(model, entry, point))
            return results[-1].outputs[0]

        doubt = "verification is switched off"
        try:
            verdict = verify(runs.outputs, row, run_again) if self.verify else None
        except ModelError as error:
            verdict, doubt = None, f"it cannot be run now ({error})"
        if verdict == "changed":
            place = describe_point(model.inputs, point[0])
            new = describe_point(model.outputs, results[0].outputs[0])
            old = describe_point(model.outputs, runs.outputs[row])
            return _Change(f": at {place} it gives {new}, and gave {old}", _Runs(point, results[0].outputs))
        if verdict == "failed":
            doubt = f"it now fails at a stored point ({results[-1].causes[0]})"
        elif verdict == "unclear":
            doubt = "it scatters, and may or may not give what it gave"
        if verdict != "same":
            text = f"stored runs of model {entry.name!r} were used, but it may have changed: {doubt}"
            self.notices.append(Notice("unverified_model", text))
        if edited:
            text = (
                f"{', '.join(edited[:3])} changed since the stored runs of model {entry.name!r} were made, "
                "and they were used all the same; if that changes any result, give the model a new version"
            )
            self.notices.append(Notice("edited_model", text))
        return None

    def _run_check(self, model: Model, entry: StoredModel, point: Array) -> Evaluation:
        results: list[Evaluation] = []

        def record(_: Model, point: Array, outcome: Evaluation) -> None:
            assert self.store is not None
            self._check_runs += 1
            results.append(outcome)
            self.store.add_check(entry, point, outcome.outputs, outcome.causes)

        self.runner.submit([(model, entry.name, point)], record)
        self.runner.wait(until=lambda: bool(results))
        return results[0]

    def _other_revision(self, model: Model, entry: StoredModel, change: _Change) -> StoredModel:
        """An earlier one, if the change was undone; or a new one, which starts from the run just made."""
        assert self.store is not None
        store, model_fingerprint = self.store, fingerprint(model)
        previous_two = store.revisions(entry.name, model_fingerprint)[1:3]
        for revision in previous_two:
            runs = self._stored_runs(revision)
            if runs and self._find_change(model, revision, {}, runs) is None:
                return store.switch(revision, model_fingerprint, anew=False)
        if self.if_changed == "refuse":
            raise store.changed(entry.name, change.text)
        entry = store.switch(entry, model_fingerprint, anew=True)
        store.add(entry, *change.run, {})
        return entry


def _needs_validation(model: Model) -> bool:
    return model.function is not None and not isinstance(model.function, Formulas)
