import numpy as np
import pytest
from field_cases import FOOTING, FORMULAS, P_WEAK, margin, truncated
from support import holds, load_study

import otvoi

pytestmark = pytest.mark.usefixtures("no_report")
BY_HAND = FOOTING.replace(FORMULAS, "")


@pytest.mark.parametrize("setting", ["modes = 3", "variance = 0.95", "modes = 16"])
def test_runs_on_a_truncated_field_are_taken_over_with_their_values(setting):
    before, after = load_study(truncated(BY_HAND, setting)), load_study(BY_HAND)
    asked = otvoi.ask(before, "out", count=6).points
    runs = asked.assign(margin=margin(asked))
    otvoi.tell(before, "out", runs[:4])
    receipt = otvoi.tell(after, "out", runs[3:])  # these were still out when the study changed
    assert (receipt.added, receipt.known) == (2, 1)
    columns = ["load", *asked.filter(like="soil[").columns, "margin"]
    assert otvoi.stored_runs("out")[columns].to_numpy() == pytest.approx(runs[columns].to_numpy())
    assert otvoi.tell(before, "out", runs[:4]).known == 4


def test_runs_of_another_field_or_model_are_not_taken_over():
    otvoi.analyze(load_study(truncated(FOOTING, "modes = 3")), "mcs", samples=100, out="out")
    for old, new in [("scale = 1", "scale = 2"), ("/ 2", "/ 3")]:
        with pytest.raises(otvoi.StudyError, match="if-changed"):
            otvoi.analyze(load_study(FOOTING.replace(old, new)), "mcs", samples=100, out="out")


@pytest.mark.slow
@pytest.mark.parametrize("more_modes", [0, 1])
def test_truncated_runs_alone_never_settle_the_answer(more_modes):
    study = load_study(FOOTING)
    setting = f"modes = {study.inputs.soil.field.modes + more_modes}"
    before = otvoi.analyze(load_study(truncated(FOOTING, setting)), out="out", verify=False)
    after = otvoi.analyze(study, out="out", verify=False)
    assert after.model_calls - after.new_calls == before.model_calls and after.new_calls >= 15
    assert holds(after.events["weak"], P_WEAK) and not holds(before.events["weak"], P_WEAK)
    stored = otvoi.stored_runs("out")
    assert np.allclose(stored["margin"], margin(stored))
