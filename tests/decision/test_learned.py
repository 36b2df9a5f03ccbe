import numpy as np

from otvoi.decision.learned import learn


def test_a_rule_that_uses_predicted_margins_can_be_refitted():
    rng = np.random.default_rng(0)
    states = rng.normal(size=(4096, 3))
    readings, margins = states + 0.2 * rng.normal(size=states.shape), states.sum(axis=1, keepdims=True) - 3
    savings, weights = 100.0 * (margins > 0) - 10, np.full(len(states), 1 / len(states))
    rule = learn(readings, savings, weights, margins)
    refitted = rule.refit(readings, savings, weights)
    assert len(refitted.margin_predictors) == 1
    assert np.mean(refitted.decide(readings) == rule.decide(readings)) > 0.99
    assert weights @ refitted.savings(readings, savings) > 0.8 * weights @ np.maximum(savings[:, 0], 0)
