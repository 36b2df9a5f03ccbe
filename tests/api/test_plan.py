import json
from dataclasses import replace

import pytest
from support import PLANE, cli, holds, load_study, plane_voi

import otvoi


@pytest.mark.slow
def test_a_costly_model_gives_a_tree_from_the_command_line():
    load_study()
    done = cli("study", "plan", "study.toml", "--out", "out", "--json")
    plan = otvoi.load_result("out/plan.json")
    assert done.exit_code == 0 and json.loads(done.stdout) == plan.to_dict() and plan.model_calls < 40
    assert holds(plan.saving, plane_voi() - 2) and plan.fixed.measurements == ["gauge"]
    low, high = plan.steps[0].branches
    assert (low.action, high.action) == ("accept", "protect") and low.high == pytest.approx(1.35, abs=0.15)
    with open("out/report.html", encoding="utf-8") as page:
        assert "Next: buy gauge." in page.read()


def test_the_history_says_what_to_do_next():
    study = load_study(
        PLANE.replace('"y >= 3"', '"a + b >= 3"') + '[measurements.dear]\nobserve = ["b"]\ncost = 15'
    )
    after = {y: otvoi.plan(study, [("gauge", y)], samples=2**14) for y in (-1.0, 1.6)}
    assert "Next: accept, and buy nothing more." in otvoi.summary(after[-1.0])
    assert after[1.6].steps[0].measurement == "dear" and after[1.6].so_far == ["gauge = 1.6"]
    for history, message in (
        (["gauge=1", "gauge=2"], "at most once"),
        (["3:gauge=1"], "lifetime"),
        (["gauge=50"], "no plausible"),
    ):
        with pytest.raises(otvoi.StudyError, match=message):
            otvoi.plan(study, history)
    with pytest.raises(otvoi.StudyError, match="7 are more than a plan's limit of 6"):
        otvoi.plan(replace(study, measurements=dict.fromkeys("abcdefg", study.measurements["gauge"])))
