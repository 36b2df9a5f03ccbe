"""Whether stored runs are still the model's own, where its fingerprint cannot tell."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from otvoi.arrays import Array, describe_point
from otvoi.errors import ModelError, StudyError
from otvoi.notices import Notice
from otvoi.problem.binding import is_symbolic
from otvoi.problem.formulas import Formulas
from otvoi.problem.model import Model
from otvoi.simulation.execution.runner import Runner
from otvoi.simulation.execution.tasks import Evaluation
from otvoi.simulation.store.database import Store, StoredModel
from otvoi.simulation.store.dependencies import Witness
from otvoi.simulation.store.verification import verification_row, verify

_STATE = "state"  # in place of the digest of an item that changes as the model runs


def steady(before: dict[str, str], after: dict[str, str]) -> dict[str, str]:
    return {name: before[name] if before.get(name) == after.get(name) else _STATE for name in before | after}


@dataclass(eq=False)
class Trust:
    """Checks each model once. `runs` counts what that has cost."""

    store: Store
    runner: Runner
    if_changed: str
    enabled: bool
    runs: int = 0
    notices: list[Notice] = field(default_factory=list)
    _seen: dict[Model, tuple[StoredModel, dict[str, str]]] = field(default_factory=dict)

    def establish(self, model: Model, entry: StoredModel, fingerprint: str) -> None:
        """Afterwards the fingerprint finds a revision whose runs may be used, or this has raised."""
        if model in self._seen or model.function is None or isinstance(model.function, Formulas):
            return
        now, held = Witness(model), self.store.witness(entry)
        stored = self._stored(entry)
        if stored is not None and self.if_changed != "reuse":
            doubts = self._doubts(model, entry, now, held, stored)
            if doubts is not None:
                entry, held = self._other_revision(model, entry, fingerprint, *doubts), None
        items = {name: _STATE if (held or {}).get(name) == _STATE else own for name, own in now.items.items()}
        self._seen[model] = entry, items
        if held is None or stored is None:
            self.store.note_witness(entry, items)

    def establish_reused(
        self, model: Model, entry: StoredModel, held: dict[str, str], points: Array, outputs: Array
    ) -> None:
        """For the runs of an earlier answer."""
        if model.function is None or isinstance(model.function, Formulas) or self.if_changed == "reuse":
            return
        now, fresh = Witness(model), self._stored(entry) is None
        if doubts := self._doubts(model, entry, now, held, (points, outputs)):
            raise StudyError(f"reuse: model {entry.name!r} has changed since that result{doubts[0]}")
        if fresh:
            self._seen[model] = (
                entry,
                {n: _STATE if held.get(n) == _STATE else own for n, own in now.items.items()},
            )

    def items(self, model: Model) -> dict[str, str]:
        """What to hold the model to next time: all that has stayed the same while it ran."""
        if model not in self._seen:
            return {}
        return steady(self._seen[model][1], Witness(model).items)

    def conclude(self, accepted: bool) -> None:
        """An edit is only `accepted` once an answer has told of it."""
        for model, (entry, _) in self._seen.items():
            items, held = self.items(model), {} if accepted else self.store.witness(entry) or {}
            with suppress(StudyError):  # a full disk has had its say already
                self.store.note_witness(
                    entry, {n: own if own == _STATE else held.get(n, own) for n, own in items.items()}
                )

    def _stored(self, entry: StoredModel) -> tuple[Array, Array] | None:
        good = (runs for runs in self.store.read(entry) if len(runs.causes) < len(runs.ids))
        if (runs := next(good, None)) is None:
            return None
        # Where a result was corrected, the later one stands.
        rows = np.sort(len(runs.ids) - 1 - np.unique(runs.points[::-1], axis=0, return_index=True)[1])
        rows = rows if np.isfinite(runs.outputs[rows]).any() else np.arange(len(runs.ids))
        return runs.points[rows], runs.outputs[rows]

    def _doubts(
        self,
        model: Model,
        entry: StoredModel,
        now: Witness,
        held: dict[str, str] | None,
        stored: tuple[Array, Array],
    ) -> tuple[str, Array, Array] | None:
        """If the model has changed: the evidence in words, and the run that gave it."""
        if is_symbolic(model.function):  # its fingerprint holds its whole definition
            return None
        edited = [name for name, own in (held or {}).items() if own not in (_STATE, now.items.get(name, own))]
        points, outputs = stored
        row, results, why = verification_row(outputs), [], "verification is switched off"

        def record(_: Model, point: Array, outcome: Evaluation) -> None:
            self.runs += 1
            results.append(outcome)
            self.store.add_check(entry, point, outcome.outputs, outcome.causes)

        def run() -> Array:
            self.runner.run([(model, entry.name, points[[row]])], record)
            return results[-1].outputs[0]

        try:
            verdict = verify(outputs, row, run) if self.enabled else None
        except ModelError as error:
            verdict, why = None, f"it cannot be run now ({error})"
        if verdict == "changed":
            new, old = (describe_point(model.outputs, own) for own in (results[0].outputs[0], outputs[row]))
            return (
                f": at {describe_point(model.inputs, points[row])} it gives {new}, and gave {old}",
                points[[row]],
                results[0].outputs,
            )
        if verdict == "failed":
            why = f"it now fails at a stored point ({results[-1].causes[0]})"
        elif verdict == "unclear":
            why = "it scatters, and may or may not give what it gave"
        if verdict != "same":
            text = f"stored runs of model {entry.name!r} were used, but it may have changed: {why}"
            self.notices.append(Notice("unverified_model", text))
        if edited:
            text = f"{', '.join(edited[:3])} changed since the stored runs of model {entry.name!r} "
            text += "were made, and they were used all the same; if that changes any result, give the model "
            text += "a new version"
            self.notices.append(Notice("edited_model", text))
        return None

    def _other_revision(
        self, model: Model, entry: StoredModel, fingerprint: str, evidence: str, point: Array, outputs: Array
    ) -> StoredModel:
        """An earlier one, if the change was undone; or a new one, which starts from the run just made."""
        for other in self.store.revisions(entry.name, fingerprint)[1:3]:
            stored = self._stored(other)
            if stored and self._doubts(model, other, Witness(model), None, stored) is None:
                return self.store.switch(other, fingerprint, anew=False)
        if self.if_changed == "refuse":
            raise self.store.changed(entry.name, evidence)
        entry = self.store.switch(entry, fingerprint, anew=True)
        self.store.add(entry, point, outputs, {})
        return entry
