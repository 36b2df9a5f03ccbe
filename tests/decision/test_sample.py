import numpy as np
import pytest

from otvoi.decision.sample import Sample, conditional_vopi, normalise, vopi


def test_prior_figures_by_hand():
    sample = Sample(np.array([0.9, 0.1]), np.array([[0.0, 20], [100, 20]]))
    assert sample.expected.tolist() == pytest.approx([10, 20])
    assert (sample.prior_action, vopi(sample).value) == (0, pytest.approx(8))
    assert conditional_vopi(sample, np.array([False, True])).value == 80
    assert conditional_vopi(sample, np.array([False, False])) is None


def test_weights_survive_underflow():
    assert normalise(np.array([-1e6, -1e6 + np.log(3)])) == pytest.approx([0.25, 0.75])
