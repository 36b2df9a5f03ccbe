from pathlib import Path

import numpy as np
import pytest
from field_cases import FOOTING, POINTS
from support import load_study, write

import otvoi
from otvoi.engine.field_profiles import field_profiles

GIVEN = FOOTING + '[measurements.old]\nobserve = "at(soil, 2.2)"\nnoise_sd = 0.5\n[given]\nold = [12]\n'
READINGS = FOOTING.replace(
    "[fields.soil]", '[fields.soil]\nreadings = { table = "site.csv", value = "su", noise_sd = 0.5 }'
)


@pytest.mark.parametrize("text", [GIVEN, READINGS], ids=["given", "readings"])
def test_the_profile_after_a_reading_is_simple_kriging(text):
    write("x,su\n2.2,12\n", "site.csv")
    profile = field_profiles(load_study(text))["soil"]
    with_reading, variance = (1 + POINTS) * 3.2 * np.exp(-abs(POINTS - 2.2)), 3.2**2 + 0.5**2
    assert (profile.mean, profile.sd) == (pytest.approx(10 + 3 * POINTS), pytest.approx(1 + POINTS))
    assert profile.updated_mean == pytest.approx(
        10 + 3 * POINTS + with_reading / variance * (12 - 16.6), 1e-4
    )
    assert profile.updated_sd == pytest.approx(np.sqrt((1 + POINTS) ** 2 - with_reading**2 / variance), 1e-4)
    assert profile.reading_places == [[2.2]]


@pytest.mark.parametrize("in_plane", [False, True])
def test_the_report_draws_it(in_plane):
    text = GIVEN
    if in_plane:
        text = text.replace("0, to = 10, count = 21", "[0, 0], to = [10, 2], count = [7, 3]")
        text = text.replace("2.2)", "2.2, 1)")
    otvoi.analyze(load_study(text), "mcs", samples=2000, out="out")
    assert "before and after the earlier readings" in Path("out/report.html").read_text("utf-8")
    assert len(otvoi.load_result("out/result.json").problem.profiles["soil"].updated_sd) == 21
