"""Fields that are conditioned on readings, against kriging written out and against quadrature."""

import numpy as np
import openturns as ot
import pytest
from openturns import experimental
from scipy import stats
from support import holds, load_study, write

import otvoi

POINTS = np.linspace(0, 10, 21)
PLACES = np.append(np.random.default_rng(0).uniform(0, 10, 29).round(2), 4.0)
VALUES = (20 + 2 * np.sin(PLACES)).round(2)
STUDY = """
[fields.soil]
points = { from = 0, to = 10, count = 21 }
covariance = { model = "ExponentialModel", scale = 3 }
mean = 19
sd = 2
READINGS
[actions]
keep = "1e3 * (soil[20] < 18)"
fix = 100
"""
TABLE = 'readings = { table = "site.csv", value = "su", noise_sd = "error" }'


def kriged(places, nugget=0.0):
    def covariance(a, b):
        gaps = np.abs(np.subtract.outer(a, b))
        return 4 * ((1 - nugget) * np.exp(-gaps / 3) + nugget * (gaps == 0))

    weights = np.linalg.solve(covariance(PLACES, PLACES) + 0.25 * np.eye(30), covariance(PLACES, places))
    return 19 + (VALUES - 19) @ weights, covariance(places, places) - covariance(places, PLACES) @ weights


def with_table(values=VALUES, places=PLACES):
    rows = [f"B{k},{x},{y},0.5" for k, (x, y) in enumerate(zip(places, values, strict=True))]
    write("\n".join(["borehole,depth (m),su (kPa),error", *rows]), "site.csv")
    return load_study(STUDY.replace("READINGS", TABLE))


@pytest.mark.parametrize("nugget", [0, 0.3])
def test_the_field_is_the_kriged_one(nugget):
    readings = {"places": PLACES, "values": VALUES, "noise_sd": 0.5}
    model = ot.ExponentialModel([3.0], [2.0])
    field = otvoi.RandomField(model, POINTS, mean=19, nugget=nugget, readings=readings, variance=1)
    mean, covariance = kriged(POINTS, nugget)
    assert field.centre == pytest.approx(mean)
    assert field.shapes @ field.shapes.T == pytest.approx(covariance, abs=1e-6)
    between = np.array([0.33, PLACES[0]])
    assert field.between(between[:, None], between[:, None]) == pytest.approx(kriged(between, nugget)[1])


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.slow
def test_a_table_and_given_readings_have_the_closed_form(is_given):
    signals = [f"at(soil, {place})" for place in PLACES]
    given = f"[measurements.old]\nobserve = {signals}\nnoise_sd = 0.5\n[given]\nold = {VALUES.tolist()}"
    study = load_study(STUDY.replace("READINGS", "") + given) if is_given else with_table()
    result = otvoi.analyze(study, samples=2**16, tolerance=0.5)
    (mean,), ((variance,),) = kriged(POINTS[-1:])
    keep = result.expected["keep"]
    assert holds(keep, 1e3 * stats.norm.cdf(18, mean, variance**0.5)) and keep.half_width < 0.1 * keep.value
    assert result.converged and not result.notices


def test_a_lognormal_field_has_the_posterior_of_additive_noise():
    readings = {"places": [0.0], "values": [14.0], "noise_sd": 1.4}
    options = {"mean": 10, "sd": 4, "distribution": "LogNormal", "readings": readings}
    field = otvoi.RandomField(ot.ExponentialModel([3.0], [1.0]), POINTS, **options)
    y, variance = np.linspace(0.1, 40, 4000), np.log(1.16)
    weights = stats.lognorm.pdf(y, variance**0.5, scale=10 * np.exp(-variance / 2)) * stats.norm.pdf(
        14, y, 1.4
    )
    mean = np.average(y, weights=weights)
    (field_mean,), (field_sd,) = field.moments(np.zeros((1, 1)))
    assert field_mean == pytest.approx(mean, rel=0.002)
    assert field_sd == pytest.approx(np.average((y - mean) ** 2, weights=weights) ** 0.5, rel=0.02)


def test_a_conditioned_process_has_the_spread_of_its_realisations():
    x, y = ot.Sample([[0.0], [1.0], [3.0]]), ot.Sample([[1.0], [2.0], [0.0]])
    fitter = ot.GaussianProcessFitter(
        x, y, ot.MaternModel([1.0], [1.0], 1.5), ot.ConstantBasisFactory(1).build()
    )
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    module = ot if hasattr(ot, "ConditionedGaussianProcess") else experimental  # until OpenTURNS 1.28
    process = module.ConditionedGaussianProcess(regression.getResult(), ot.RegularGrid(0, 0.5, 7))
    ot.RandomGenerator.SetSeed(0)
    drawn = np.array(process.getSample(10_000))[:, :, 0]
    field = otvoi.RandomField(process, variance=1)
    assert field.centre == pytest.approx(drawn.mean(axis=0), abs=0.03)
    assert field.shapes @ field.shapes.T == pytest.approx(np.cov(drawn.T), abs=0.03)


@pytest.mark.parametrize(
    "values", [VALUES * 1000, VALUES + 15 * (np.arange(30) == 7)], ids=["units", "a slip"]
)
def test_implausible_readings_get_a_warning(values):
    assert otvoi.check(with_table(values)).notices[0].code == "outlying_reading"


def test_a_reading_outside_the_points_is_located():
    with pytest.raises(
        otvoi.StudyError, match=r"fields.soil: readings: reading 2: the place \(11\) lies outside"
    ):
        with_table([20, 21], [1, 11])


def test_close_readings_of_a_lognormal_field_agree_with_importance_sampling():
    places, values = np.array([1, 1.1, 1.2, 1.2, 1.5, 3]), np.array([12, 14, 11, 13, 9, 8.0])
    options = {"mean": 10, "sd": 3, "distribution": "LogNormal"}
    model, readings = ot.ExponentialModel([3.0], [1.0]), {"places": places, "values": values, "noise_sd": 1.1}
    prior, field = (otvoi.RandomField(model, POINTS, readings=given, **options) for given in (None, readings))
    at, rng = places[:, None], np.random.default_rng(0)
    logs = rng.multivariate_normal(prior.normal_moments(at)[0], prior.between(at, at), 10**6, method="eigh")
    weights = np.exp(-0.5 * np.sum(((values - np.exp(logs)) / 1.1) ** 2, axis=1))
    assert field.normal_moments(at)[0] == pytest.approx(np.average(logs, 0, weights), abs=0.004)
    assert field.normal_moments(at)[1] == pytest.approx(
        np.cov(logs.T, aweights=weights).diagonal() ** 0.5, rel=0.04
    )
