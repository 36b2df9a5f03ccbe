from support import PLANE, study

import otvoi


def test_a_scenario_that_changes_no_models_inputs_is_warned_of():
    text = PLANE.replace("protect = 40", 'protect = "40 + loss * up.failure"') + "[scenarios.up]\n"
    assert [n.code for n in otvoi.check(study(text + "loss = 1")).notices] == ["idle_scenario"]
    assert "scenarios.up" in " ".join(otvoi.analyze(study(text + "loss = 1"), "mcs", samples=2048).warnings)
    assert otvoi.check(study(text + "a = 0")).notices == []
