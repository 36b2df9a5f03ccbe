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
        self._moments = study.moments()
        self._keys, expressions = zip(*study.yearly(), strict=True)
        self.by_column = [at_age(expressions, age, year) for age, year in self._moments]
        self.expressions = [node for nodes in self.by_column for node in nodes]
        years = study.lifetime.years
        # By year and age, the column of a trajectory.
        self.columns = np.tile(np.arange(-1, years), (years + 1, 1))
        for column, (age, year) in enumerate(self._moments):
            self.columns[year, age] = column
        self._outlives_failure = not all(repair.resets_age for repair in study.lifetime.repairs.values())

    def hazards(self, table: Array) -> Array:
        """A view of the (n, columns) values of the failure event, in a table as for `build`."""
        return table[:, _FAILURE : len(self.expressions) : len(self._keys)]

    def failure_costs(self, table: Array) -> Array:
        """The same, of its cost."""
        return table[:, _FAILURE_COST : len(self.expressions) : len(self._keys)]

    def build(self, table: Array, known: Values) -> Trajectories:
        """n trajectories, from a table whose first columns are the values of `expressions`.

        `known` has the inputs and the models' outputs from which the table was evaluated.
        """
        by_column = table.T[: len(self.expressions)].reshape(len(self._moments), -1, len(table)).copy()
        self._clear_unused(by_column)
        yearly = by_column.transpose(2, 0, 1)  # (n, columns, expressions)
        is_defined = self._defined_rows(yearly, known)
        yearly[~is_defined] = 0

        first_price = _FIRST_REPAIR_COST + len(self._lifetime.repairs)
        first_signal = first_price + len(self._study.measurements)
        return Trajectories(
            is_defined,
            hazards=yearly[:, :, _FAILURE],
            failure_costs=yearly[:, :, _FAILURE_COST],
            signals=self._signals(yearly[:, :, first_signal:], known),
            prices=[yearly[:, :, k] for k in range(first_price, first_signal)],
            repair_costs=[yearly[:, :, k] for k in range(_FIRST_REPAIR_COST, first_price)],
        )

    def _clear_unused(self, by_column: Array) -> None:
        """Of (columns, expressions, n) values, those never used may be undefined, so they become zero.

        Only a repair that leaves the age can put a component past the age at which it would have failed.
        """
        has_failed = np.zeros((len(by_column), by_column.shape[2]), dtype=bool)
        for column, (age, year) in sorted(enumerate(self._moments), key=lambda entry: entry[1]):
            values = by_column[column]
            if age > 1 and (is_past := has_failed[self.columns[year - 1, age - 1]]).any():
                has_failed[column] = is_past
                if self._outlives_failure:
                    is_past = is_past & ~np.isfinite(values).all(axis=0)
                values[_FAILURE, is_past] = 1
                values[_FAILURE_COST, is_past] = np.nan_to_num(values[_FAILURE_COST, is_past], posinf=0)
            has_failed[column] |= values[_FAILURE] == 1
            values[_FIRST_REPAIR_COST:, values[_FAILURE] == 1] = 0
            values[_FAILURE_COST, values[_FAILURE] == 0] = 0

    def _defined_rows(self, yearly: Array, known: Values) -> Array:
        """(n,): the rows whose runs succeeded and whose (n, ages, expressions) values are all finite."""
        is_finite = np.asarray(np.isfinite(yearly).all(axis=(1, 2)))
        if self._predicted:
            return is_finite
        ran = np.ones(len(yearly), dtype=bool)
        for output in self._study.graph.outputs:
            ran &= np.isfinite(known[output])
        if (ran & ~is_finite).any():
            labels = [f"{key}, at age {age}" for age, _ in self._moments for key in self._keys]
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
