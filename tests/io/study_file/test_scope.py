from support import PLANE, load_study

import otvoi


def test_a_scenario_that_changes_no_models_inputs_is_warned_of():
    text = PLANE.replace("protect = 40", 'protect = "40 + loss * up.failure"') + "[scenarios.up]\n"
    assert [notice.code for notice in otvoi.check(load_study(text + "loss = 1")).notices] == ["idle_scenario"]
    assert "scenarios.up" in " ".join(
        otvoi.analyze(load_study(text + "loss = 1"), "mcs", samples=2048).warnings
    )
    assert otvoi.check(load_study(text + "a = 0")).notices == []
