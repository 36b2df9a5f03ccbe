"""The posterior after readings of fields, in standard normal space.

A normal field is linear in its variables, so readings with normal noise leave those normal: this is kriging.
For a lognormal field, Gauss-Newton steps give the Laplace approximation. Either only steers the sampling.
"""

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.posterior import Observation
from otvoi.methods.importance.density import Predictions
from otvoi.problem.expression import Expression
from otvoi.problem.noise import NormalNoise, RelativeNoise, columns
from otvoi.problem.study import Study

_MOST_STEPS, _STEP = 30, 1e-4


def kriged_frame(
    study: Study, models: Predictions, observation: Observation
) -> tuple[tuple[Array, Array] | None, bool]:
    """The posterior's mean and a root of its covariance, if readings are of fields; and whether all are."""
    signals, means, whitening = [], [], []
    for (channel, span), readings in zip(columns(observation.channels), observation.readings, strict=True):
        if isinstance(channel, NormalNoise) and all(map(_reads_a_field, study.observed[span])):
            mean = readings.mean(axis=0)
            sd = np.hypot(channel.sd, channel.relative * mean if isinstance(channel, RelativeNoise) else 0)
            if sd.all():
                signals += study.observed[span]
                means.append(mean)
                decorrelation = np.eye(len(sd)) if channel.factor is None else np.linalg.inv(channel.factor)
                whitening.append(decorrelation / sd * np.sqrt(channel.repeats))
    if not signals:
        return None, False

    def residuals(u: Array) -> Array:
        """(rows, readings), of unit variance and independent."""
        misses = np.split(
            np.concatenate(means) - models.predict(signals, u), np.cumsum([*map(len, means)]), axis=1
        )
        return np.hstack([miss @ matrix.T for miss, matrix in zip(misses, whitening, strict=False)])

    width, shares = study.graph.width, 0.5 ** np.arange(12)
    centre = np.zeros(width)
    for _ in range(_MOST_STEPS):
        at_centre, *moved = residuals(centre + _STEP * np.eye(width + 1, width, k=-1))
        slopes = (at_centre - np.array(moved)) / _STEP
        precision = np.eye(width) + slopes @ slopes.T
        if not np.isfinite(precision).all():
            return None, False
        step = np.linalg.solve(precision, slopes @ at_centre - centre)
        if step @ precision @ step < 1e-4:
            precisions, axes = np.linalg.eigh(precision)
            return (centre, axes / np.sqrt(precisions)), len(means) == len(observation.channels)
        trials = centre + shares[:, None] * step
        misfits = np.sum(residuals(trials) ** 2, axis=1) + np.sum(trials**2, axis=1)
        centre = trials[np.argmin(np.nan_to_num(misfits, nan=np.inf))]
    return None, False


def _reads_a_field(signal: Expression) -> bool:
    """At one place, or its logarithm there; and with a variable of its own for what the modes leave."""
    place = signal.args[0] if signal.op == "log" else signal
    return place.op == "place" and not place.args[0].payload.is_crowded
