from pathlib import Path

import pytest
from support import FORMULAS, PLANE, load_study, write

import otvoi
from otvoi import examples


def test_check_runs_no_code_unless_asked():
    write("open('ran', 'w')\ndef f(x):\n    return 7", "model.py")
    study = load_study(PLANE.replace(FORMULAS, 'python = "model.py:f"'))
    assert otvoi.check(study).limit_states == ["failure"]
    assert not Path("ran").exists()
    assert otvoi.check(study, run=True).trials == ["y = 7"]


@pytest.mark.parametrize("name", examples.names())
def test_only_the_truss_has_a_logically_possible_gap(name):
    gaps = [warning for warning in otvoi.check(otvoi.load(name)).warnings if "cost table" in warning]
    assert [("if ser, not str, ser_up, str_up" in gap) for gap in gaps] == [True] * name.startswith("truss")


def test_a_nan_beside_a_model_is_refused_before_any_run():
    with pytest.raises(otvoi.StudyError, match=r"actions.accept: sqrt\(a \+ 4\) is NaN at a=-4"):
        otvoi.check(load_study(PLANE.replace("loss * failure", "loss * failure * sqrt(a + 4)")))
