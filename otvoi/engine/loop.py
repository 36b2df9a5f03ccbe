"""The one loop that joins a method to the simulation, and the one place where runs are counted.

Resuming is replaying. A method is deterministic, so run again it asks for the points that it asked
for before, and the store answers until the first new one. If the store holds runs that the replay has
not asked for by then, the study has changed, and the method starts over with all of them in hand.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic

import numpy as np
from threadpoolctl import ThreadpoolController

from otvoi.arrays import Array, describe_point, distinct_rows, spread_out
from otvoi.errors import ModelError
from otvoi.methods.protocol import Batch, Context, Options, Step, Steps, Stream, T
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.simulation.execution.adapters import fingerprint
from otvoi.simulation.execution.runner import Runner
from otvoi.simulation.execution.tasks import Evaluation
from otvoi.simulation.store import pending_runs
from otvoi.simulation.store.cache import Trust
from otvoi.simulation.store.database import Store, StoredModel, as_rows
from otvoi.simulation.store.run_table import RunTable

_NEVER_WORKS = 8  # failures with no success at all
_STOPPED_WORKING = 30  # failures in a row
_MOST_EARLIER = 600  # a Gaussian process slows as the cube of its runs
Solve = Callable[[Context], Steps[T]]


class RunsNeeded(Exception):
    """The analysis waits for runs that otvoi is not to make itself."""

    def __init__(self, points: dict[Model, Array]) -> None:
        self.points = points


class _Diverged(Exception):
    """The replay wants a new run while stored ones lie unused."""


@dataclass(eq=False)
class Analysis(Generic[T]):
    """What a method returned, and the runs that it used."""

    value: T
    history: list[Step]
    new_calls: int
    ledgers: dict[Model, RunTable]


@dataclass(eq=False)
class Loop:
    """Runs of `withheld` models are left to the user. Without `warm_start`, stored runs only save
    repeating a point, and never change what a method does. If `on_step` has a method `runs`, that is told
    the runs done, running and failed."""

    store: Store | None
    runner: Runner
    if_changed: str = "refuse"
    retry_failed: bool = False
    on_step: Callable[[Step], None] | None = None
    warm_start: bool = True
    withheld: frozenset[Model] = frozenset()
    trust: Trust | None = None
    _notes: dict[bytes, Path] = field(
        default_factory=dict
    )  # of runs that ended while the method was thinking
    _arrived: list[Batch] = field(default_factory=list)
    _ledgers: dict[Model, RunTable] = field(default_factory=dict)
    _new: int = 0
    _streak: int = 0
    _has_run: bool = False

    def entry(self, graph: Graph, model: Model) -> tuple[Store, StoredModel]:
        """Where the model's runs are kept."""
        assert self.store is not None
        shape = (graph.models[model], model.inputs, model.outputs)
        return self.store, self.store.register(*shape, fingerprint(model), self.if_changed)

    def ledgers(self, graph: Graph) -> dict[Model, RunTable]:
        """As the store now stands."""
        kept = {model: self.entry(graph, model) if self.store else None for model in graph.models}
        self._ledgers = {m: RunTable(len(m.inputs), len(m.outputs), own) for m, own in kept.items()}
        return self._ledgers

    def serve(self, method: Solve[T], graph: Graph, options: Options, learns: bool) -> Analysis[T]:
        self._new = self._streak = 0
        if self.trust is not None:
            for model in (model for model in graph.models if model not in self.withheld):
                self.trust.establish(model, self.entry(graph, model)[1], fingerprint(model))
            self._new, self.trust.runs = self.trust.runs, 0
        ledgers = self.ledgers(graph)
        if self.retry_failed:
            failed = {m: [run.point for run in own.failures.values()] for m, own in ledgers.items()}
            self._run(graph, {model: np.array(points) for model, points in failed.items() if points})
            self.retry_failed = False
        newest = max((int(ledger.ids.max(initial=0)) for ledger in ledgers.values()), default=0)
        if not (learns and self.warm_start and self.store and newest):
            return self._attempt(method, graph, options, 0, replaying=False)
        starts = [0, *[start for start in self.store.starts() if start < newest][-3:]]
        for start in () if options.streams else starts:  # what a stream asks for depends on the clock
            try:
                return self._attempt(method, graph, options, start, replaying=True)
            except _Diverged:
                continue
        self.store.note_start(newest)
        return self._attempt(method, graph, options, newest, replaying=False)

    def _attempt(
        self, method: Solve[T], graph: Graph, options: Options, start: int, replaying: bool
    ) -> Analysis[T]:
        """Run the method, beginning with the stored runs up to the run `start`."""
        ledgers = self._ledgers
        for ledger in ledgers.values():
            ledger.used[:] = False

        def inherit(model: Model, usable: Callable[[Array], Array]) -> tuple[Array, Array]:
            ledger, before = ledgers[model], context.calls
            entries = _earlier(ledger, start, usable)
            self._use(context, ledger, entries)
            context.inherited += context.calls - before
            return ledger.points[entries], ledger.outputs[entries]

        context = Context(graph, options, inherit, self.on_step)
        steps = method(context)
        reply: list[Array] | None = None
        threads = ThreadpoolController()
        while True:
            try:
                # Our matrices are small, and one thread makes the arithmetic the same on every run.
                with threads.limit(limits=1):
                    batches = steps.send(reply)  # type: ignore[arg-type]
            except StopIteration as finished:
                return Analysis(finished.value, context.history, self._new, ledgers)
            if isinstance(batches, Stream):
                reply = self._stream(context, batches)
            else:
                reply = self._answer(context, batches, start if replaying else None)

    def _stream(self, context: Context, stream: Stream) -> list[Array]:
        """Queue the batches, and wait for as many runs as it asks, of these or of earlier ones."""
        graph, ledgers = context.graph, self._ledgers

        def early(model: Model, point: Array, outcome: Evaluation) -> None:
            if (kept := ledgers[model].kept) and kept[0].folder:
                self._notes[point.tobytes()] = pending_runs.write(
                    kept[0].folder, as_rows(kept[1], point, *outcome[:2])
                )

        def record(model: Model, point: Array, outcome: Evaluation) -> None:
            context.halted |= self._record(graph, model, point, outcome)
            self._arrived.append(Batch(model, point))
            self._show(self.runner.running)

        for model, points in stream.batches:
            known = ledgers[model].find(points) >= 0
            self._arrived += [Batch(model, point) for point in points[known, None]]
            self.runner.start([(model, graph.models[model], points[~known])], record, early)
        if stream.wanted is None:
            self.runner.withdraw()
        self.runner.collect(block=False)
        while self.runner.running and (stream.wanted is None or len(self._arrived) < stream.wanted):
            self.runner.collect()
        for model, point in self._arrived:
            entries = ledgers[model].find(point)
            self._use(context, ledgers[model], entries)
            stream.arrived.append((Batch(model, point), ledgers[model].outputs[entries]))
            if note := self._notes.pop(point.tobytes(), None):
                note.unlink(missing_ok=True)
        self._arrived, context.running = [], self.runner.running
        return []

    def _answer(self, context: Context, batches: list[Batch], replaying_from: int | None) -> list[Array]:
        missing: dict[Model, Array] = {}
        for model in dict.fromkeys(batch.model for batch in batches):
            ledger = self._ledgers[model]
            ledger.refresh()
            points = np.vstack([batch.points for batch in batches if batch.model == model])
            entries = ledger.find(points)
            self._use(context, ledger, entries[entries >= 0])
            if (entries < 0).any():
                missing[model] = points[entries < 0][distinct_rows(points[entries < 0])]
        if missing and replaying_from is not None and self._has_unused(replaying_from):
            raise _Diverged
        context.halted |= self._run(context.graph, missing)
        replies = []
        for model, points in batches:
            ledger = self._ledgers[model]
            entries = ledger.find(points)
            self._use(context, ledger, entries)
            replies.append(ledger.outputs[entries])
            if len(ledger.failures) >= _NEVER_WORKS and not ledger.successes:
                raise _never_works(context.graph, model, ledger)
        return replies

    def _has_unused(self, start: int) -> bool:
        return any(np.any((own.ids > start) & ~own.used) for own in self._ledgers.values())

    @staticmethod
    def _use(context: Context, ledger: RunTable, entries: Array) -> None:
        fresh = np.sort(entries[~ledger.used[entries]])
        context.calls += int(np.count_nonzero(np.diff(fresh, prepend=-1)))
        ledger.used[fresh] = True

    def _run(self, graph: Graph, wanted: dict[Model, Array]) -> bool:
        """Returns whether the model seems to have stopped working."""
        halted = False
        outside = {m: points for m, points in wanted.items() if m in self.withheld or m.function is None}
        own = [(m, graph.models[m], points) for m, points in wanted.items() if m not in outside]
        began, end = self._new, self._new + sum(len(points) for *_, points in own)

        def record(model: Model, points: Array, outcome: Evaluation) -> None:
            nonlocal halted
            halted |= self._record(graph, model, points, outcome)
            self._show(end - self._new, self._new - began)

        self._show(end - began)
        self.runner.run(own, record)
        if outside:
            raise RunsNeeded(outside)
        return halted

    def _record(self, graph: Graph, model: Model, points: Array, outcome: Evaluation) -> bool:
        ledger = self._ledgers[model]
        ledger.record(points, *outcome)
        if self.trust is not None and not self._has_run:  # a kill must not make a log look like an edit
            self._has_run = True
            self.trust.conclude(accepted=False)
        self._new += len(points)
        self._streak = self._streak + len(points) if len(outcome.causes) == len(points) else 0
        if not ledger.successes and self._streak >= _NEVER_WORKS:
            raise _never_works(graph, model, ledger)
        return self._streak >= _STOPPED_WORKING

    def _show(self, waiting: int, uncounted: int = 0) -> None:
        if tell := getattr(self.on_step, "runs", None):
            ledgers = self._ledgers.values()
            done = sum(own.calls for own in ledgers) + uncounted + len(self._arrived)
            tell(done, min(waiting, self.runner.workers), sum(len(own.failures) for own in ledgers))


def _never_works(graph: Graph, model: Model, ledger: RunTable) -> ModelError:
    last = list(ledger.failures.values())[-1]
    again = " Once it is mended, pass --retry-failed." if ledger.kept and ledger.kept[0].folder else ""
    return ModelError(
        f"model {graph.models[model]!r} failed in all {len(ledger.failures)} of its runs. The last, at "
        f"{describe_point(model.inputs, last.point)}: {last.cause}.{again}"
    )


def _earlier(ledger: RunTable, start: int, usable: Callable[[Array], Array]) -> Array:
    """The stored runs that a method begins with: all of them or, from a large sample, a wide choice."""
    ids = ledger.ids[: len(ledger.points)]
    entries = np.flatnonzero((ids > 0) & (ids <= start) & usable(ledger.points))
    if len(entries) > _MOST_EARLIER:
        points = ledger.points[entries]
        z = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
        entries = entries[np.unique([*range(100), *spread_out(z, 100, z[:100])])]
    return entries
