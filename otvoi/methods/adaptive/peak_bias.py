"""How far a surrogate of many outputs rounds off their greatest or least value.

Its sample paths spread their errors over all the outputs. The true error may sit at a moving peak, always on
one side, so it is measured there by leaving each run out.
"""

import numpy as np

from otvoi import tuning
from otvoi.methods.adaptive.learner import Learner
from otvoi.problem.evaluation import Values, evaluate

_STATES_PER_RUN = 8  # of the other quantities within a peak, such as a random limit


def with_peak_bias(learner: Learner, known: Values) -> list[Values]:
    """`known`, with each peak moved to the far end of the 95% interval of its mean leave-one-out error.
    The list is empty if there is no peak."""
    size, moved = len(next(iter(known.values()))), Values()
    for key, peaks in learner.output_map.peaks.items():
        if not (peaks := [peak for peak in peaks if peak.node not in known]):
            continue
        fit = learner.fits[key]
        observed, held_out = fit.runs.y.T, fit.best.leave_one_out()[0]
        later_runs = np.arange(len(fit.runs.y) // 2, len(fit.runs.y))  # which lie where it matters
        runs = np.repeat(later_runs, _STATES_PER_RUN)
        rows = np.arange(len(runs)) % size
        states = {node: np.broadcast_to(values, size)[rows] for node, values in known.items()}
        for node, outputs in peaks:
            positions = [learner.output_map.position(output) for output in outputs]
            true, predicted = (
                evaluate([node], states | dict(zip(outputs, y[positions][:, runs], strict=True)), len(runs))
                for y in (observed, held_out)
            )
            errors = np.nan_to_num(true - predicted).reshape(len(later_runs), -1).mean(axis=1)
            margin = tuning.COVERAGE_FACTOR * errors.std() / np.sqrt(len(errors))
            bias = errors.mean() + np.copysign(margin, errors.mean())
            moved[node] = evaluate([node], known, size)[:, 0] + bias
    return [known | moved] if moved else []
