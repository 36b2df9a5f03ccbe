"""How far a surrogate of many outputs rounds off, or overshoots, their greatest or least value.

Its sample paths spread their errors over all the outputs. The true error may sit at a moving peak, always on
one side, and scatter that only stands for unresolved detail lifts a peak too far. So the error is measured at
the peak, by leaving each run out.
"""

from dataclasses import replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.methods.adaptive.learner import Learner
from otvoi.problem.evaluation import Values, evaluate
from otvoi.surrogates.ensemble import Ensemble
from otvoi.surrogates.scatter import Scatter

_DRAWS_PER_RUN = 8  # of the scatter, and of the other quantities within a peak, such as a random limit


def with_peak_bias(learner: Learner, known: Values) -> list[Values]:
    """`known`, with each peak moved to the far end of the 95% interval of its mean leave-one-out error.
    The list is empty if there is no peak."""
    size, moved = len(next(iter(known.values()))), Values()
    for key, peaks in learner.output_map.peaks.items():
        if not (peaks := [peak for peak in peaks if peak.node not in known]):
            continue
        fit = learner.fits[key]
        later_runs = np.arange(len(fit.runs.y) // 2, len(fit.runs.y))  # which lie where it matters
        observed = np.tile(fit.runs.y[later_runs].T, _DRAWS_PER_RUN)
        held_out = _held_out(fit, later_runs, learner.scatter.noises().get(key))
        count = observed.shape[1]
        states = {
            node: np.broadcast_to(values, size)[np.arange(count) % size] for node, values in known.items()
        }
        for node, outputs in peaks:
            positions = [learner.output_map.position(output) for output in outputs]
            true, predicted = (
                evaluate([node], states | dict(zip(outputs, y[positions], strict=True)), count)
                for y in (observed, held_out)
            )
            errors = np.nan_to_num(true - predicted).reshape(_DRAWS_PER_RUN, -1).mean(axis=0)
            margin = tuning.COVERAGE_FACTOR * errors.std() / np.sqrt(len(errors))
            bias = errors.mean() + np.copysign(margin, errors.mean())
            moved[node] = evaluate([node], known, size)[:, 0] + bias
    return [known | moved] if moved else []


def _held_out(fit: Ensemble, runs: Array, noise: Scatter | None) -> Array:
    """(responses, draws x runs) predictions with scatter, as the estimates take them. Each run stays on its
    own branch: runs crowd at a jump, whose uncertain place is in the paths already."""
    points = fit.runs.points[runs]
    shift = fit.best.leave_one_out_within_branches()[:, runs] - fit.best.mean(points)
    scatters = (replace(noise, sources={draw: 1.0}) if noise else None for draw in range(_DRAWS_PER_RUN))
    return np.hstack([fit.best.mean(points, scatter=scatter) + shift for scatter in scatters])
