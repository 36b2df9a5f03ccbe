"""The paper's double sum, written literally: the slow reference for `voi`."""

from collections.abc import Sequence

import numpy as np

from otvoi.decision.estimate import Estimate, mean
from otvoi.decision.sample import Sample, normalise
from otvoi.problem.noise import Channel, columns


def double_sum(sample: Sample, name: str, channels: Sequence[Channel], outcomes: int, seed: int) -> Estimate:
    """Eq. 13 and 42: the conditional VoI, averaged over simulated outcomes.

    Exact readings must be discrete here. The interval covers the sampling of outcomes only.
    """
    rng = np.random.default_rng(seed)
    signals, log_prior = sample.signals[name], np.log(sample.weights)
    values = np.empty(outcomes)
    for j, state in enumerate(rng.choice(len(signals), outcomes, p=sample.weights)):
        log_posterior = log_prior.copy()
        for channel, span in columns(channels):
            readings = channel.scatter(signals[[state], span], rng)[0]
            log_posterior += channel.log_likelihood(readings, signals[:, span])  # eq. 8
        expected = normalise(log_posterior) @ sample.costs  # eq. 7
        values[j] = expected[sample.prior_action] - expected.min()  # eq. 9 and 10
    return mean(values, np.full(outcomes, 1 / outcomes))
