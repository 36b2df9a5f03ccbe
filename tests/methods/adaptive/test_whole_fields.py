import numpy as np
import openturns as ot
import pytest
from field_cases import FOOTING, FORMULAS, MARGIN_VARIANCE, P_WEAK, margin, vane_voi
from scipy import stats
from support import holds, load_study

import otvoi

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.slow
def test_the_answer_is_for_the_whole_field():
    study = load_study(FOOTING)
    result, field = otvoi.analyze(study, seed=1), study.inputs.soil.field
    assert result.converged and result.model_calls < 60 and not result.notices
    assert holds(result.events["weak"], P_WEAK) and holds(result.measurements["vane"].voi, vane_voi())

    surrogate = result.surrogates["footing"]
    modes = [f"soil_mode{k + 1}" for k in range(field.modes)]
    assert list(surrogate.function.getInputDescription()) == ["load", *modes]
    coefficients = np.linspace(-1, 1, field.modes)
    assert surrogate.function([7, *coefficients])[0] == pytest.approx(
        field.values(coefficients)[:2].mean() - 7, abs=0.02
    )
    soil = field.values(coefficients) - 1
    assert surrogate.on_whole_fields.function([7, *coefficients, *soil])[0] == pytest.approx(
        soil[:2].mean() - 7, abs=0.02
    )


@pytest.mark.parametrize(("method", "samples"), [("mcs", 50_000), ("is", 4000)])
def test_sampling_methods_run_the_model_on_whole_fields(method, samples):
    result = otvoi.analyze(load_study(FOOTING), method, samples=samples, seed=1)
    assert result.events["weak"].value == pytest.approx(P_WEAK, rel=0.1)
    assert "truncated_field" not in [notice.code for notice in result.notices]


@pytest.mark.parametrize("is_given", [False, True])
def test_a_reading_of_the_models_output_reads_no_place_of_its_field(is_given):
    text = FOOTING + '[measurements.trial]\nobserve = ["margin"]\nnoise_sd = 1\n'
    study = load_study(text + "[given]\ntrial = 2.5\n" * is_given)
    assert study.inputs.soil.field.details == 8
    options = {"method": "mcs", "samples": 2**14}
    answer = otvoi.analyze(study, **options) if is_given else otvoi.update(study, "trial", 2.5, **options)
    gain = MARGIN_VARIANCE / (MARGIN_VARIANCE + 1)
    assert holds(answer.events["weak"], stats.norm.cdf(1.5, 3.75 + gain * (2.5 - 3.75), gain**0.5))


def test_the_peak_of_a_vector_that_scatters_under_a_field():
    places, covariance = np.linspace(0, 1, 21), ot.MaternModel([0.4], [1.0], 2.5)
    influence = (np.minimum.outer(places, places) - np.outer(places, places)) / 20

    def bending(load):
        return load @ influence + 0.02 * np.sin(1e4 * load)

    x = otvoi.Inputs({"load": otvoi.RandomField(covariance, places, mean=10, sd=2)})
    moment = otvoi.Model(bending, ["load"], {"moment": places})(x)
    study = otvoi.Study({"keep": 1000 * (moment.max() > 1.6), "fix": 80})
    result = otvoi.analyze(study, max_calls=24, samples=2**14)

    correlation = np.array(covariance.discretize(ot.Sample(places[:, None])))
    loads = np.random.default_rng(0).multivariate_normal(np.full(21, 10), 4 * correlation, 200_000)
    keep = result.expected["keep"]
    assert holds(keep, 1000 * np.mean(bending(loads).max(axis=1) > 1.6)) and keep.half_width < 15


@pytest.mark.slow
def test_the_papers_method_truncates_and_says_so():
    result = otvoi.analyze(load_study(FOOTING), "paper", samples=2000, max_calls=30)
    assert any("use the method adaptive" in notice.text for notice in result.notices)


def test_asked_runs_are_known_by_their_modes_and_keep_their_values():
    study = load_study(FOOTING.replace(FORMULAS, ""))
    asked = otvoi.ask(study, "out", count=4).points
    runs, modal = asked.assign(margin=margin(asked)), asked.filter(regex="load|mode").columns
    assert otvoi.tell(study, "out", runs[:2]).notices == []
    assert otvoi.tell(study, "out", runs[2:][[*modal, "margin"]]).notices == []
    stored = otvoi.stored_runs("out")
    assert stored[runs.columns].to_numpy() == pytest.approx(runs.to_numpy())
    smooth = study.inputs.soil.field.values(asked.filter(like="mode").to_numpy())
    assert np.abs(asked.filter(like="soil[").to_numpy() - smooth).max() > 0.5


def test_a_told_run_without_values_is_on_the_modes_alone():
    study = load_study(FOOTING.replace(FORMULAS, ""))
    field = study.inputs.soil.field
    run = {f"soil_mode{k + 1}": [0.5] for k in range(field.modes)} | {"load": [7.0], "margin": [3.0]}
    assert [notice.code for notice in otvoi.tell(study, "out", run).notices] == ["modes_alone"]
    stored = otvoi.stored_runs("out").filter(like="soil[").to_numpy()
    assert stored[0] == pytest.approx(field.values(np.full(field.modes, 0.5)))


def test_a_told_run_gets_its_modes_from_its_values():
    study = load_study(FOOTING.replace(FORMULAS, ""))
    asked = otvoi.ask(study, "elsewhere", count=3).points
    runs = asked.drop(columns=asked.filter(like="mode").columns)
    otvoi.tell(study, "out", runs.assign(margin=margin(asked)))
    assert otvoi.stored_runs("out")[asked.columns].to_numpy() == pytest.approx(asked.to_numpy(), abs=1e-3)


@pytest.mark.parametrize(("column", "cause"), [("soil[0]", r"soil\[0\] is"), ("soil_mode2", "do not fit")])
def test_values_that_are_not_those_of_the_modes_are_refused(column, cause):
    study = load_study(FOOTING.replace(FORMULAS, ""))
    asked = otvoi.ask(study, "out", count=2).points
    asked[column] += 1
    with pytest.raises(otvoi.StudyError, match=f"row.*{cause}"):
        otvoi.tell(study, "out", asked.assign(margin=1.0))
