import pickle

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import holds, load_study, write

import otvoi
from otvoi.problem.evaluation import evaluate
from otvoi.problem.inputs import from_normal

POINTS = np.linspace(0, 1, 41)
MODEL = ot.ExponentialModel([0.3], [2.0])
FIELD = """
[fields.wear]
points = { from = 0, to = 1, count = 41 }
covariance = { model = "ExponentialModel", scale = 0.3 }
sd = 2
modes = 4

[actions]
keep = "100 * mean(wear)"
fix = 40

[measurements.probe]
observe = ["at(wear, 0.31)", "wear[30]"]
noise_sd = 0.3
"""


def covariance(a, b):
    return 4 * np.exp(-np.abs(np.subtract.outer(a, b)) / 0.3)


def linear_voi(between, readings):
    sd = np.sqrt(between @ np.linalg.solve(readings + 0.09 * np.eye(len(between)), between))
    return sd * stats.norm.pdf(40 / sd) - 40 * stats.norm.sf(40 / sd)


def sampled(x, nodes):
    study = otvoi.Study({"a": 0, "b": 1}, {"all": otvoi.Measurement(nodes)})
    rows = from_normal(x, np.random.default_rng(1).standard_normal((100_000, study.graph.width)))
    return evaluate(study.measurements["all"].signals, study.graph.bind(rows), len(rows))


def test_the_modes_are_the_eigenvectors():
    field = otvoi.RandomField(MODEL, POINTS, variance=0.9)
    sizes, axes = np.linalg.eigh(covariance(POINTS, POINTS))
    shares = np.cumsum(sizes[::-1]) / sizes.sum()
    assert field.modes == np.argmax(shares >= 0.9) + 1 and field.kept == pytest.approx(
        shares[field.modes - 1], 1e-4
    )
    assert np.abs(field.shapes) == pytest.approx(
        np.abs(axes * sizes**0.5)[:, ::-1][:, : field.modes], abs=2e-3
    )


@pytest.mark.parametrize("modes", [1, 12])
def test_readings_have_the_whole_covariance_however_few_the_modes(modes):
    x = otvoi.Inputs({"wear": otvoi.RandomField(MODEL, POINTS, modes=modes)})
    places = np.append(POINTS[::2], [0.301, 0.302])
    sampled_covariance = np.cov(sampled(x, [x.wear.at(place) for place in places]).T)
    assert sampled_covariance == pytest.approx(covariance(places, places), abs=0.06)


def test_a_lognormal_field_on_a_mesh_has_its_own_moments():
    mesh = ot.IntervalMesher([4, 3]).build(ot.Interval([0, 0], [2, 1]))
    model, mean = ot.MaternModel([0.8, 0.4], [1.0], 1.5), 10 + 5 * np.array(mesh.getVertices())[:, 0]
    field = otvoi.RandomField(model, mesh, mean=mean, sd=lambda p: 2 + p[:, 1], distribution="lognormal")
    x = otvoi.Inputs(ot.Normal(2), {"soil": field})
    values = sampled(x, [x.soil[4], x.soil.at(0.75, 0.5)])
    assert values.mean(axis=0) == pytest.approx([20, 13.75], 0.01) and values.min() > 0
    assert values.std(axis=0) == pytest.approx([2, 2.5], 0.01)


@pytest.mark.parametrize("modes", [2, 12])
@pytest.mark.parametrize("costly", [False, True])
def test_a_linear_field_has_its_closed_form(modes, costly):
    text = FIELD.replace("modes = 4", f"modes = {modes}")
    places, whole = np.array([0.31, 0.75]), covariance(np.array([0.31, 0.75]), POINTS)
    if costly:  # which sees the field's projection on the modes
        text = (
            text.replace("mean(wear)", "total")
            + '[models.m]\ninputs = "wear"\noutputs = "total"\nformulas = "mean(wear)"'
        )
        axes = np.linalg.eigh(covariance(POINTS, POINTS))[1][:, -modes:]
        whole = whole @ axes @ axes.T
    result = otvoi.analyze(load_study(text), "mcs", samples=2**16)
    truth = linear_voi(100 * whole.mean(axis=1), covariance(places, places))
    assert result.measurements["probe"].voi.value == pytest.approx(truth, 0.01)
    assert f"{modes} modes of wear keep {result.problem.fields['wear'].variance_kept:.1%}" in otvoi.summary(
        result
    )


def test_a_reading_of_a_field_gives_the_kriged_mean():
    update = otvoi.update(load_study(FIELD), "probe", [3, -1], samples=2**15)
    places = np.array([0.31, 0.75])
    weights = np.linalg.solve(covariance(places, places) + 0.09 * np.eye(2), [3, -1])
    assert update.expected["keep"].value == pytest.approx(
        100 * covariance(POINTS, places).mean(axis=0) @ weights, 0.03
    )


def test_openturns_objects_state_the_same_study():
    mesh = ot.RegularGrid(0, 0.025, 41)
    algorithm = ot.KarhunenLoeveP1Algorithm(mesh, MODEL, 0.03)
    algorithm.run()
    function = ot.PythonFieldToPointFunction(mesh, 1, 1, lambda values: [100 * np.mean(values)])
    truth = linear_voi(100 * covariance(np.array([0.31]), POINTS).mean(axis=1), np.array([[4.0]]))
    for source in (ot.GaussianProcess(MODEL, mesh), algorithm.getResult()):
        x = otvoi.Inputs({"other": ot.Uniform(), "wear": source})
        study = otvoi.Study(
            {"keep": otvoi.Model(function)(x), "fix": 40}, {"probe": otvoi.Measurement(x.wear.at(0.31), 0.3)}
        )
        assert holds(otvoi.analyze(study, "mcs", samples=2**12).measurements["probe"].voi, truth)


def test_a_study_with_a_field_survives_pickling():
    study = load_study(FIELD)
    first, again = (
        otvoi.analyze(s, "mcs", samples=1000).vopi for s in (study, pickle.loads(pickle.dumps(study)))
    )
    assert first == again


def test_a_field_is_ranked_and_renewed_as_a_whole():
    assert list(otvoi.rank(load_study(FIELD), method="mcs", samples=2000).inputs) == ["wear"]
    life = '[lifetime]\nyears = 3\nfailure = "max(wear) * age > 9"\nfailure_cost = 9\n'
    life += '[lifetime.repairs.new]\ncost = 1\nrenews = "wear"'
    study = load_study(FIELD + life)
    x = study.inputs
    chance = np.mean(sampled(x, [x.wear.max()]) > 3)
    assert otvoi.plan(study, method="mcs", samples=2**12).without.value == pytest.approx(9 * chance, 0.06)


def test_points_may_come_from_a_file():
    write("node;x;y\n1;0;0\n2;1,5;0\n3;0;2,5\n", "nodes.csv")
    text = FIELD.replace("{ from = 0, to = 1, count = 41 }", '"nodes.csv"').replace("modes = 4", "modes = 2")
    study = load_study(text.replace("0.31", "0.2, 0.2").replace("[30]", "[2]"))
    assert study.inputs.wear.points.tolist() == [[0, 0], [1.5, 0], [0, 2.5]]
    with pytest.raises(otvoi.StudyError, match=r"wear: the place \(1.4, 2\) lies outside"):
        study.inputs.wear.at(1.4, 2)


def test_a_notch_in_a_mesh_is_outside_it():
    mesh = ot.Mesh([[0, 0], [2, 0], [0.5, 0.5], [0, 2]], [[0, 1, 2], [0, 2, 3]])
    x = otvoi.Inputs({"f": otvoi.RandomField(ot.SquaredExponential([1.0, 1.0]), mesh)})
    assert str(x.f.at(0.2, 0.3)) == "at(f, 0.2, 0.3)"
    with pytest.raises(otvoi.StudyError, match="outside the mesh"):
        x.f.at(0.9, 0.9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scale = 0.3", "scale = -1", "fields.wear: covariance: scale needs one positive"),
        ('"ExponentialModel"', '"GeneralizedExponential", p = 3', "fields.wear: .*positive"),
        (
            'from = 0, to = 1, count = 41 }\ncovariance = { model = "ExponentialModel"',
            "from = [0, 0], to = [1, 1], count = [9, 9] }\n"
            'covariance = { frequency = 1, model = "ExponentiallyDampedCosine"',
            "fields.wear: the covariance is not positive",
        ),
        ('"ExponentialModel"', '"Exponentiel"', "did you mean"),
        ('"ExponentialModel"', '"Matern"', "nu is missing"),
        (
            "sd = 2",
            'sd = "1 - 2 * x"',
            r"fields.wear: the sd must not be negative, but is -0.05 at \(0.525\)",
        ),
        ("sd = 2", "sd = [1, 2]", "fields.wear: sd must be a number, or 41"),
        ("sd = 2", 'distribution = "LogNormal"', "mean of a lognormal field must be positive"),
        ("modes = 4", "variance = 95", "must be at most 1"),
        ("modes = 4", "modes = 42", "modes must be at most 41"),
        ("count = 41", "count = 1e9", "fields.wear: points: 1,000,000,000 points are more than the limit"),
        ("0.31", "1.2", r"measurements.probe: wear: the place \(1.2\) lies outside"),
        ("0.31", "0.1, 0.2", "needs 1 coordinate"),
        (
            "[actions]",
            "[scenarios.new]\nwear = 0\n[actions]",
            "scenarios.new: a scenario cannot replace the field",
        ),
        ("noise_sd = 0.3", "each = true", "measurements.probe: each needs a field"),
    ],
)
def test_bad_fields_are_located(old, new, message):
    assert old in FIELD
    with pytest.raises(otvoi.StudyError, match=message):
        load_study(FIELD.replace(old, new))


def test_a_field_from_a_sample_has_its_variance_and_may_be_fixed_at_an_end():
    mesh = ot.RegularGrid(0, 0.25, 5)
    fields, values = (
        ot.ProcessSample(mesh, 0, 1),
        np.random.default_rng(0).normal(size=(200, 5)) * np.arange(5),
    )
    for row in values:
        fields.add(ot.Sample(row[:, None]))
    algorithm = ot.KarhunenLoeveSVDAlgorithm(fields, 1e-9)
    algorithm.run()
    x = otvoi.Inputs({"f": algorithm.getResult()})
    assert sampled(x, list(x.f)).std(axis=0) == pytest.approx(values.std(axis=0), rel=0.02, abs=1e-9)


def test_other_processes_and_other_meshes_are_refused():
    mesh = ot.RegularGrid(0, 0.25, 5)
    with pytest.raises(otvoi.StudyError, match="f: a WhiteNoise cannot be used"):
        otvoi.Inputs({"f": ot.WhiteNoise(ot.Normal(), mesh)})
    function = ot.PythonFieldToPointFunction(ot.RegularGrid(0, 1, 5), 1, 1, lambda values: values[0])
    with pytest.raises(otvoi.StudyError, match="other vertices"):
        otvoi.Model(function)(otvoi.Inputs({"f": ot.GaussianProcess(MODEL, mesh)}))


@pytest.mark.parametrize(("old", "new"), [("sd = 2", 'sd = "4 * k"'), ("0.31", "k / 2")])
def test_a_constant_that_a_sweep_could_not_reach_is_refused(old, new):
    study = load_study("[inputs]\nk = 0.5\n" + FIELD.replace(old, new).replace("fix = 40", 'fix = "80 * k"'))
    with pytest.raises(otvoi.StudyError, match="k is built into a field or a place"):
        otvoi.sweep(study, constant=("k", [0.4, 0.6]))


def test_the_details_must_cover_the_places_that_are_read():
    text = FIELD + '[measurements.old]\nobserve = "wear[::4]"\nnoise_sd = 1\n'
    assert load_study(text + f"[given]\nold = {[0] * 11}").inputs.wear.field.details == 11
    with pytest.raises(otvoi.StudyError, match="give that field details = 11"):
        otvoi.update(load_study(text), "old", [0] * 11)


@pytest.mark.parametrize(
    ("variance", "modelled", "warned"), [(0.95, True, 1), (1, True, 0), (0.95, False, 0)]
)
def test_a_model_of_a_truncated_field_is_told_where_most_was_lost(variance, modelled, warned):
    depth = np.linspace(0, 10, 11)
    covariance = ot.ExponentialModel([3.0], [1.0])
    x = otvoi.Inputs({"soil": otvoi.RandomField(covariance, depth, sd=0.1 + depth, variance=variance)})
    top = otvoi.Model(lambda rows: rows[:, 0], ["soil"], vectorized=True)(x) if modelled else x.soil[0]
    study = otvoi.Study({"keep": top, "fix": 0})
    for answer in (otvoi.check(study), otvoi.analyze(study, "mcs", samples=200)):
        texts = [notice.text for notice in answer.notices if notice.code == "truncated_field"]
        assert len(texts) == warned
        assert all("soil" in text and "lost most is (0)" in text for text in texts)


@pytest.mark.parametrize("nugget", [0, 0.4])
def test_two_points_at_one_place_are_each_their_own(nugget):
    means, sds = [10, 10, 30, 30], [1, 1, 2, 2]
    x = otvoi.Inputs(
        {"f": otvoi.RandomField(MODEL, [0, 1, 1, 2], mean=means, sd=sds, modes=1, nugget=nugget)}
    )
    values = sampled(x, [*x.f, x.f.at(0.9), x.f.at(1.1)])
    assert values.mean(axis=0) == pytest.approx([*means, 10, 30], abs=0.03)
    assert values.std(axis=0) == pytest.approx([*sds, 1, 2], rel=0.02)
    assert np.corrcoef(values.T)[1, 2] == pytest.approx(1 - nugget, abs=0.01)


@pytest.mark.parametrize("lift", [np.eye(2), np.array([[0.6, 0, 0.8], [0, 1, 0]])], ids=["plane", "tilted"])
def test_a_listed_mean_that_is_linear_is_so_between_the_points(lift):
    points = np.array([(10.0 * i, 0.25 * j) for j in range(21) for i in range(6)])
    places, slopes = np.random.default_rng(0).uniform(0, [50, 5], (40, 2)), np.array([1, -3])
    field = otvoi.RandomField(
        ot.ExponentialModel([30.0] * lift.shape[1], [1.0]), points @ lift, mean=points @ slopes
    )
    assert field.moments(places @ lift)[0] == pytest.approx(places @ slopes)


def test_a_rotation_turns_the_first_scale_towards_y():
    points = [[0, 0], [3**0.5, 1], [-1, 3**0.5]]
    field = otvoi.RandomField(ot.ExponentialModel([8.0, 1.0], [1.0]), points, rotation=30)
    assert field.between(field.points, field.points)[0] == pytest.approx(np.exp([0, -2 / 8, -2 / 1]))


def test_an_expansion_of_a_sample_reports_its_true_share_and_its_missing_mean():
    ot.RandomGenerator.SetSeed(0)
    sample = ot.GaussianProcess(MODEL, ot.RegularGrid(0, 0.025, 41)).getSample(300)
    algorithm = ot.KarhunenLoeveSVDAlgorithm(sample, 0.3)
    algorithm.run()
    with pytest.warns(UserWarning, match="no mean"):
        field = otvoi.RandomField(algorithm.getResult())
    assert field.kept == pytest.approx(np.mean(np.sum(field.shapes**2, axis=1)) / np.var(sample), abs=0.02)
    outline = otvoi.check(otvoi.Study({"keep": otvoi.Inputs({"f": field}).f[3], "fix": 0}))
    assert [notice.code for notice in outline.notices[:2]] == ["assumed_mean", "truncated_field"]
