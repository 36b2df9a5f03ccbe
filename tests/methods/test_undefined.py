import pytest
from method_checks import METHODS, quickly
from support import PLANE, cli, load_study, write

import otvoi


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("failure = 1000, low = 0", "gap: none of failure, low holds"),
        ("failure = 1, any = 0", "failure and any hold"),
    ],
)
def test_a_true_gap_or_overlap_is_bad_input(method, rows, message):
    text = PLANE.replace('"loss * failure"', f"{{ {rows} }}").replace(
        "[events]", '[events]\nlow = "y < 2"\nany = "y < 3.5"'
    )
    with pytest.raises(otvoi.StudyError, match=f"actions.accept: .*{message}.* at a="):
        otvoi.analyze(load_study(text), **quickly(method))


def test_a_gap_that_only_the_surrogate_predicts_is_bounded():
    result = otvoi.analyze(
        otvoi.load("truss"), "ak-mcs", max_calls=160, samples=2**16, settings={"learning": "esc"}
    )
    assert "bounded by the extreme costs" in " ".join(result.warnings)


@pytest.mark.parametrize(("chance", "most_runs"), [("100 * normal_cdf(a)", 0), ("100 * normal_cdf(y)", 11)])
def test_a_chance_above_one_is_refused_early(chance, most_runs):
    text = PLANE.replace('["a"]\nnoise_sd = [0.5]', f'[{{ flaw = "y > 0", detection = "{chance}" }}]')
    done = cli("study", "run", write(text), "--out", "out")
    assert done.exit_code == 2
    assert "measurements.gauge: the chance of an indication must lie between 0 and 1, but is" in done.stderr
    assert " at a=" in done.stderr
    if most_runs:
        assert len(otvoi.stored_runs("out")) <= most_runs
    else:
        with pytest.raises(otvoi.StudyError, match="no runs"):
            otvoi.stored_runs("out")
