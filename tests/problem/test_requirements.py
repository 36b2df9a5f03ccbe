import numpy as np
import pytest
from preference_cases import FREE, by_quadrature, near
from support import load_study

import otvoi


@pytest.mark.parametrize(("limit", "noise", "prior"), [(0.02, 2.0, "accept"), (0.01, 0.5, "protect")])
def test_a_requirement_binds_before_and_after_a_reading(limit, noise, prior):
    text = FREE.replace("[0.5]", f"[{noise}]") + f"[requirements]\naccept = {{ failure = {limit} }}"
    result, truth = (
        otvoi.analyze(load_study(text), samples=2**18),
        np.subtract(*by_quadrature(limit=limit, noise=noise)[1:]),
    )
    assert (truth < 0) == (prior == "accept")
    assert result.prior_action == prior and near(result.measurements["gauge"].voi, truth, 0.1)
    assert ("rules it out now" in otvoi.summary(result)) == (prior == "protect")


def test_a_requirement_binds_a_learned_rule_and_an_update():
    text = FREE + "[requirements]\naccept = { failure = 0.02 }"
    several = text.replace('["a"]', '["a", "a", "a"]').replace("[0.5]", str([0.5 * 3**0.5] * 3))
    voi = otvoi.analyze(load_study(several), samples=2**16).measurements["gauge"].voi
    assert near(voi, np.subtract(*by_quadrature(limit=0.02)[1:]), 0.1)
    update = otvoi.update(load_study(text), "gauge", 1.2, samples=2**14)
    assert update.action == "protect" and update.expected["accept"].high < 40
    assert update.conditional_voi.high < 0 and "rules out accept" in otvoi.summary(update)
