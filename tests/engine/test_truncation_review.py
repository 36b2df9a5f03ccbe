import re

import pytest
from field_cases import FOOTING, P_WEAK, truncated
from support import load_study

import otvoi

pytestmark = pytest.mark.usefixtures("no_report")
FEW_MODES = truncated(FOOTING, "modes = 2")


def warnings_of(result):
    return [notice.text for notice in result.notices if notice.code == "truncated_field"]


def test_runs_on_whole_fields_show_what_the_dropped_modes_would_change_and_are_kept():
    result = otvoi.analyze(load_study(FEW_MODES), out="out")
    (text,) = warnings_of(result)
    moved = float(re.search(r"probability of weak from about \S+ to roughly (\S+)\. ", text)[1])
    assert result.events["weak"].value < P_WEAK / 100 and P_WEAK / 10 < moved < 10 * P_WEAK
    assert result.new_calls == result.model_calls + 6

    again = otvoi.analyze(load_study(FEW_MODES), out="out")
    assert (again.new_calls, warnings_of(again)) == (0, [text])


def test_dropped_modes_that_do_not_matter_get_no_warning():
    text = FEW_MODES.replace("(soil[0] + soil[1]) / 2", "9.4 + soil[0] / 1000").replace(
        '["soil[0]"]', '["load"]'
    )
    assert warnings_of(otvoi.analyze(load_study(text))) == []


def test_the_check_keeps_to_the_budget_and_the_warning_stays():
    result = otvoi.analyze(load_study(FEW_MODES), max_calls=14)
    assert result.new_calls == 14 and "outside the intervals" in warnings_of(result)[0]
