"""The acquisition function: the runs that would most reduce the variance of the estimates.

To first order, an estimate's error is sum(m_i e_i), over states i with the influence m_i and the surrogate's
standardised error e_i. A run at j with the noise variance n_j removes (sum(m_i C_ij))^2 / (C_jj + n_j) of its
variance, where C is the errors' covariance. This is integrated variance reduction (Cohn, 1996), for the
estimates and not for the response.
"""

from dataclasses import dataclass

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array, squared_distances
from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.uncertainty import Uncertainty
from otvoi.methods.protocol import Batch
from otvoi.problem.evaluation import Values
from otvoi.problem.model import Model


@dataclass(eq=False)
class VarianceReduction:
    """For one response, at points that are both the candidates and the states."""

    influence: Array  # (estimates, points)
    covariance: Array  # (points, points), at first a correlation
    noise: Array  # (points,): the variance with which a run there would tell its error

    def gains(self) -> Array:
        """(points,). The formula leans on long correlations, so a share goes to the states one by one."""
        sizes = np.abs(self.influence)
        of_estimates = np.sum((self.influence @ self.covariance) ** 2, axis=0)
        of_states = sizes.sum(axis=1) @ sizes @ self.covariance**2
        return (of_estimates + tuning.LOCAL_WEIGHT * of_states) / np.maximum(
            self.covariance.diagonal() + self.noise, 1e-6
        )

    def run(self, index: int) -> None:
        """The variance left by a run does not depend on its result, so a batch can be planned at once."""
        row = self.covariance[index]
        self.covariance = self.covariance - np.outer(row, row / max(row[index] + self.noise[index], 1e-6))


def choose_runs(
    learner: Learner,
    uncertainty: Uncertainty,
    urgency: dict[Estimand, float],
    count: int,
    rng: np.random.Generator,
) -> list[Batch]:
    """Greedily, over all models. Each estimate counts in proportion to its `urgency`."""
    influence = {site.outputs[0]: np.zeros((len(urgency), len(uncertainty.x))) for site in learner.sites()}
    for row, (estimand, weight) in enumerate(urgency.items()):
        total = sum(np.abs(by_state).sum() for by_state in uncertainty.influence[estimand].values())
        for output, by_state in uncertainty.influence[estimand].items():
            influence[output][row] = by_state * (weight / total if total else 0)
    shortlists = [
        _Shortlist(learner, model, uncertainty.x, influence, rng) for model in learner.designs if count > 0
    ]
    shortlists, batches = [shortlist for shortlist in shortlists if shortlist.responses], []
    for _ in range(count if shortlists else 0):
        scores = [shortlist.scores() for shortlist in shortlists]
        best = int(np.argmax([score.max() for score in scores]))
        if scores[best].max() <= 0:
            break
        batches.append(shortlists[best].take(int(np.argmax(scores[best]))))
    return batches


class _Shortlist:
    """Points of one model, drawn in proportion to their influence."""

    def __init__(
        self, learner: Learner, model: Model, x: Array, influence: Values, rng: np.random.Generator
    ) -> None:
        self.model, self.responses = model, list[VarianceReduction]()
        calls, design = learner.graph.calls_of(model), learner.designs[model]
        keys = [key for key in learner.fits if key[0] == model]
        estimates = len(next(iter(influence.values())))
        by_response: Array = np.zeros((len(keys), estimates, len(calls), len(x)))
        call_index = {call: k for k, call in enumerate(calls)}
        for k, key in enumerate(keys):
            for site in learner.sites_of(key):
                by_response[k, :, call_index[site.call]] = influence[site.outputs[0]]
        by_response = by_response.reshape(len(keys), estimates, -1)
        total = np.abs(by_response).sum(axis=(0, 1))
        if not total.sum() > 0:
            return
        picks, repeats = np.unique(
            rng.choice(len(total), tuning.CANDIDATES, p=total / total.sum()), return_counts=True
        )
        call_of, row_of = np.divmod(picks, len(x))
        candidates = np.vstack(
            [learner.points(calls[k], x[row_of[call_of == k]]) for k in np.unique(call_of)]
        )
        self.points = np.vstack([np.nan_to_num(candidates), design.running])
        self.chances = np.zeros(len(self.points))  # that a run there would bring a new result
        self.chances[design.untried(candidates)] = 1
        if len(design.failed):  # a solver that failed nearby is likely to fail again
            z = learner.locate(model, self.points)
            to_failed, to_sound = (
                squared_distances(z, learner.locate(model, runs)).min(axis=1)
                for runs in (design.failed, design.points)
            )
            self.chances *= (to_failed / (to_failed + to_sound + 1e-300)) ** 2
        resampled = by_response[..., picks] * (repeats / total[picks] * total.sum() / tuning.CANDIDATES)
        for key, masses in zip(keys, resampled, strict=True):
            masses = np.pad(masses, ((0, 0), (0, len(design.running))))
            self.responses.append(VarianceReduction(masses, *learner.fits[key].best.correlation(self.points)))
        # What the runs under way will tell is not sought twice.
        for index in range(len(candidates), len(self.points)):
            self.take(index)

    def scores(self) -> Array:
        return self.chances * np.sum([response.gains() for response in self.responses], axis=0)

    def take(self, index: int) -> Batch:
        for response in self.responses:
            response.run(index)
        self.chances[(self.points == self.points[index]).all(axis=1)] = 0
        return Batch(self.model, self.points[[index]])
