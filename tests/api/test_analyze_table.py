import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import holds

import otvoi

X = pd.DataFrame(stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random(4096)), columns=["span length", "b", "idle"])
GAIN = pd.DataFrame({"repair": 4 * X["span length"] + 3 * X.b})


def test_values_match_the_closed_forms():
    learn = ["span length", "SPAN LENGTH, b", "b=1", {"b": 2.0}, ["idle"]]
    result = otvoi.analyze_table(X, benefits=GAIN, learn=learn, price=1)
    assert list(result.measurements) == ["span length", "SPAN LENGTH, b", "b=1", "b=2.0", "idle"]
    assert list(result.expected) == ["baseline", "repair"]
    assert result.vopi.value == pytest.approx(np.maximum(GAIN.repair, 0).mean() - max(0, GAIN.repair.mean()))
    for valued, sd in zip(result.measurements.values(), [4, 5, 3 / 2**0.5, 3 / 5**0.5, 0], strict=True):
        assert holds(valued.voi, sd * stats.norm.pdf(0))
        assert valued.voi.half_width < 0.2
        assert valued.verdict == ("worthwhile" if sd > 3 else "not worthwhile")


def test_effects_are_matched_to_costs_by_name():
    costs = pd.DataFrame({"old": 0 * X.b, "new": 0 * X.b + 10})
    result = otvoi.analyze_table(
        X, costs=costs, effects=pd.DataFrame({"new": X.b + 1, "old": 0 * X.b}), wtp=100
    )
    assert (result.prior_action, result.goal) == ("new", "maximize")
    assert result.expected["new"].value == pytest.approx(90, abs=0.1)
    assert otvoi.analyze_table(X, costs=costs).prior_action == "old"


def test_constant_and_collinear_columns_change_nothing():
    wider = X.assign(fixed=7.0, twin=2 - 3 * X.b)
    result = otvoi.analyze_table(wider, benefits=GAIN, learn=["b", "fixed,b,twin", "fixed"])
    plain, padded, nothing = (m.voi for m in result.measurements.values())
    assert (padded, nothing.value) == (plain, 0)
    assert "fixed, twin adds nothing" in result.warnings[0]


def test_words_are_categories_and_row_numbers_no_action():
    gain = GAIN.set_axis(range(1001, 5097)).reset_index(names="run")
    result = otvoi.analyze_table(
        X.assign(soil=np.where(X.b > 0, "sand", "clay")), benefits=gain, learn=["soil"]
    )
    assert list(result.expected) == ["baseline", "repair"]
    assert holds(result.measurements["soil"].voi, 3 * stats.norm.pdf(0))


def test_sorted_rows_do_not_matter():
    order = GAIN.sort_values("repair").index
    result = otvoi.analyze_table(X.loc[order], benefits=GAIN.loc[order], each=True)
    assert holds(result.measurements["b"].voi, 3 * stats.norm.pdf(0))


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (X[:-1], {"benefits": GAIN}, "inputs has 4,095, benefits has 4,096"),
        (X[:9], {"benefits": GAIN[:9]}, "too few rows: 9"),
        (X, {"benefits": X, "learn": ["b"]}, "--actions"),
        (X.set_axis(list("bbc"), axis=1), {"benefits": GAIN}, "same name, 'b'"),
        (X, {"benefits": GAIN.mask(GAIN.repair[4] == GAIN)}, "row 5, column 'repair': the value is missing"),
        (X, {"benefits": GAIN, "learn": ["idel"]}, "did you mean 'idle'"),
        (X, {"costs": GAIN, "effects": GAIN}, "go together"),
        (X, {"costs": GAIN, "benefits": GAIN}, "not both"),
    ],
)
def test_bad_tables_are_named(inputs, options, message):
    with pytest.raises(otvoi.StudyError, match=message):
        otvoi.analyze_table(inputs, **options)


FEW = X[:400].assign(run=range(1, 401), keep=0.0, repair=GAIN.repair[:400])
CLEAN = otvoi.analyze_table(FEW[["b"]], costs=FEW[["keep", "repair"]], learn=["b"])


@pytest.mark.parametrize(
    ("inputs", "options"),
    [
        (FEW, {"actions": ["keep", "repair"]}),
        (
            FEW[["b", "run"]],
            {"costs": FEW[["keep", "run", "repair"]].sample(frac=1, ignore_index=True, random_state=0)},
        ),
        (FEW[["b"]], {"costs": FEW[["run", "keep", "repair"]].sort_values("repair", ignore_index=True)}),
        (FEW[["b"]], {"costs": FEW[["b", "keep", "repair"]]}),
    ],
)
def test_columns_are_picked_and_runs_are_paired(inputs, options):
    result = otvoi.analyze_table(inputs, learn=["b"], **options)
    assert (result.expected, result.measurements) == (CLEAN.expected, CLEAN.measurements)
    assert result.read[0] == "Read 400 rows. The actions are keep, repair."


def test_a_curve_of_value_for_a_population_and_its_report(tmp_path):
    costs = pd.DataFrame({"old_cost": 0 * X.b, "new_cost": 0 * X.b + 10})
    effects = pd.DataFrame({"QALY new": X.b + 1, "QALY old": 0 * X.b})
    options = {"wtp": [10, 5, 20], "learn": ["b"], "population": otvoi.Population(3), "out": "out"}
    result = otvoi.analyze_table(X, costs=costs, effects=effects, **options)
    for point in result.curve:
        z = abs(point.wtp - 10) / point.wtp
        assert holds(point.measurements["b"].voi, 3 * point.wtp * (stats.norm.pdf(z) - z * stats.norm.sf(z)))
    assert otvoi.load_result("out") == result
    assert "Value against the willingness to pay" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_no_column_is_collinear_only_because_there_are_more_than_rows():
    wide = pd.DataFrame(np.random.default_rng(0).integers(10, size=(100, 110))).add_prefix("x")
    result = otvoi.analyze_table(wide, benefits=pd.DataFrame({"fix": wide.x109 - 4.5}), learn=[list(wide)])
    assert [notice.code for notice in result.notices] == ["few_rows"]
