import numpy as np
import pytest
from scipy import stats

from otvoi.decision.estimate import probability


def test_an_event_never_seen_has_an_upper_bound():
    estimate = probability(np.zeros(1000, dtype=bool), np.full(1000, 1e-3))
    assert (estimate.value, estimate.high) == (0, pytest.approx(stats.beta.ppf(0.975, 1, 1000), rel=0.01))
