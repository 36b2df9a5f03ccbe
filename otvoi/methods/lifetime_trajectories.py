"""From the values of a lifetime study's expressions at every age to the trajectories that planning takes."""

import numpy as np

from otvoi.arrays import Array
from otvoi.methods.undefined import probability_errors, refuse_invalid_probabilities, refuse_undefined
from otvoi.planning.lifetime.trajectories import Trajectories
from otvoi.problem.counts import Categorical, Detection
from otvoi.problem.evaluation import Values, at_age
from otvoi.problem.noise import columns
from otvoi.problem.study import Study

# `Study.yearly` lists failure, its cost, each repair's cost, each measurement's price, and then the signals.
_FAILURE, _FAILURE_COST, _FIRST_REPAIR_COST = range(3)


class TrajectoryBuilder:
    """Says which expressions a lifetime needs, and arranges their values as trajectories.

    `predicted` says that surrogates give the models' outputs. An undefined value may then be their fault, so
    it only leaves its trajectory undefined. Otherwise it is the study's fault, and is refused.
    """

    def __init__(self, study: Study, predicted: bool) -> None:
        assert study.lifetime is not None
        self._study = study
        self._lifetime = study.lifetime
        self._predicted = predicted
        self._ages = range(1, study.lifetime.years + 1)
        self._keys, expressions = zip(*study.yearly(), strict=True)
        # Each yearly expression at age 1, then each at age 2, and so on.
        self.expressions = [node for age in self._ages for node in at_age(expressions, age)]

    def build(self, table: Array, known: Values) -> Trajectories:
        """n trajectories, from a table whose first columns are the values of `expressions`.

        `known` has the inputs and the models' outputs from which the table was evaluated.
        """
        count = len(table)
        by_age = table.T[: len(self.expressions)].reshape(self._lifetime.years, -1, count).copy()
        failure_ages = _truncate_at_failure(by_age)
        yearly = by_age.transpose(2, 0, 1)  # (n, ages, expressions)
        is_defined = self._defined_rows(yearly, known)
        yearly[~is_defined] = 0

        first_price = _FIRST_REPAIR_COST + len(self._lifetime.repairs)
        first_signal = first_price + len(self._study.measurements)
        return Trajectories(
            failure_ages * is_defined,
            failure_cost=yearly[:, :, _FAILURE_COST].sum(axis=1),
            signals=self._signals(yearly[:, :, first_signal:], known),
            prices=[yearly[:, :, k] for k in range(first_price, first_signal)],
            repair_costs=[yearly[:, :, k] for k in range(_FIRST_REPAIR_COST, first_price)],
        )

    def _defined_rows(self, yearly: Array, known: Values) -> Array:
        """(n,): the rows whose runs succeeded and whose (n, ages, expressions) values are all finite."""
        is_finite = np.asarray(np.isfinite(yearly).all(axis=(1, 2)))
        if self._predicted:
            return is_finite
        ran = np.ones(len(yearly), dtype=bool)
        for output in self._study.graph.outputs:
            ran &= np.isfinite(known[output])
        if (ran & ~is_finite).any():
            labels = [f"{key}, at age {age}" for age in self._ages for key in self._keys]
            values = np.where(ran[:, None], yearly.reshape(len(yearly), -1), 0)
            refuse_undefined(self._study, list(zip(labels, self.expressions, strict=True)), values, known)
        return ran & is_finite

    def _signals(self, all_signals: Array, known: Values) -> list[Array]:
        """Split (n, ages, signals) values by measurement, and keep probabilities of detection in [0, 1]."""
        by_measurement = []
        start = 0
        for name, measurement in self._study.measurements.items():
            signals = all_signals[:, :, start : start + len(measurement.signals)]
            start += len(measurement.signals)
            for channel, span in columns(measurement.channels):
                if isinstance(channel, Detection | Categorical):
                    self._bound_probabilities(name, signals[:, :, span], known)
            by_measurement.append(signals)
        return by_measurement

    def _bound_probabilities(self, measurement: str, probabilities: Array, known: Values) -> None:
        """Clip (n, ages, k) probabilities in place. Unless they are predicted, refuse impossible ones."""
        if probabilities.shape[2] > 1:  # after a failure all are zero, and nothing is read
            probabilities[~probabilities.any(axis=2)] = 1 / probabilities.shape[2]
        if not self._predicted:
            errors = probability_errors(probabilities.reshape(-1, probabilities.shape[2]))
            worst_age = errors.reshape(len(probabilities), -1).argmax(axis=1)
            worst = probabilities[np.arange(len(probabilities)), worst_age]
            refuse_invalid_probabilities(self._study, f"measurements.{measurement}", worst, known)
        np.clip(probabilities, 0, 1, out=probabilities)


def _truncate_at_failure(by_age: Array) -> Array:
    """The (n,) ages at first failure, or years + 1, from (ages, expressions, n) values.

    The values from that age on are never used and may be undefined, so they are set to zero in place. Of the
    costs of failure, only the one at that age is kept.
    """
    failed = by_age[:, _FAILURE] == 1
    failure_ages = np.where(failed.any(axis=0), failed.argmax(axis=0), len(by_age)) + 1
    for age, values in enumerate(by_age, 1):
        failure_costs = np.where(failure_ages == age, values[_FAILURE_COST], 0.0)
        values[:, failure_ages <= age] = 0.0
        values[_FAILURE_COST] = failure_costs
    return failure_ages
