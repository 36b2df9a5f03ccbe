"""A model's `failed_outputs`, which stand in for its own failed runs on their way to a method."""

import numpy as np

from otvoi.arrays import Array
from otvoi.problem.model import Model
from otvoi.simulation.execution.faults import is_models_own
from otvoi.simulation.store.run_table import RunTable


def assumed_failures(model: Model, table: RunTable, entries: Array) -> dict[int, str]:
    """The causes of those among the entries whose outputs are assumed, by their place in `entries`."""
    if not model.failed_outputs:
        return {}
    rows = np.flatnonzero(np.isnan(table.outputs[entries, 0])).tolist()
    runs = {row: table.failures.get(int(entries[row])) for row in rows}
    own_causes = {cause for cause in {run.cause for run in runs.values() if run} if is_models_own(cause)}
    return {row: run.cause for row, run in runs.items() if run and run.cause in own_causes}


def outputs_for_method(model: Model, table: RunTable, entries: Array) -> Array:
    """(entries, outputs), with NaN for a failed run unless its outputs are assumed."""
    outputs = table.outputs[entries]
    if rows := list(assumed_failures(model, table, entries)):
        outputs[rows] = model.failed_outputs
    return outputs


def assumed_count(model: Model, table: RunTable) -> int:
    """Among the runs that the analysis in progress has used."""
    return len(assumed_failures(model, table, np.flatnonzero(table.used)))
