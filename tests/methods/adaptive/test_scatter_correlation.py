"""Scatter that scenarios or outputs share, against closed forms."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import holds

import otvoi
from otvoi.methods.adaptive.paired_design import PairedDesign
from otvoi.methods.adaptive.scatter_correlation import correlation, correlation_root
from otvoi.methods.adaptive.scenario_factors import ScenarioFactors
from otvoi.surrogates.scatter import Scatter

X = otvoi.Inputs({"a": ot.Normal(), "seed": ot.Uniform(0, 1)})
SCATTER, NOISE = 1.0, 0.1


def noise(*numbers):
    return SCATTER * np.random.default_rng([int(number * 2**31) for number in numbers]).normal()


def exact_voi(shared):
    """Of a reading of a + scatter, where keeping costs 100 if a + scatter > 1.5, and repairing costs 15."""
    variance = 1 + SCATTER**2
    explained = (1 + shared * SCATTER**2) ** 2 / (variance + NOISE**2)
    means = explained**0.5 * stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    keeping = 100 * stats.norm.sf(1.5, means, (variance - explained) ** 0.5)
    return min(keeping.mean(), 15) - np.minimum(keeping, 15).mean()


def study(service, test):
    return otvoi.Study(
        {"keep": 100 * (service > 2.5), "repair": 15}, {"test": otvoi.Measurement(test, NOISE)}
    )


def assert_valued_as(result, shared):
    """The test is worth 96% of the VoPI if it shares the scatter, and under half if not. That share hardly
    depends on the error of the mean, which makes one interval in twenty miss."""
    voi = result.measurements["test"].voi
    assert (voi.value / result.vopi.value > 0.7) == shared
    assert abs(voi.value - exact_voi(shared)) < 1.5 * voi.half_width < exact_voi(True)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [True, False])
def test_scenarios_are_found_to_share_their_scatter_or_not(shared):
    model = otvoi.Model(lambda a, load, seed: a + load + noise(seed, 0 if shared else load))
    result = otvoi.analyze(study(model(X, load=1.0), model(X, load=0.0)), max_calls=160)
    assert_valued_as(result, shared)


@pytest.mark.slow
def test_two_outputs_of_one_run_share_their_scatter_with_either_sign():
    def specimen(a, seed):
        return a + 1 + noise(seed), -a - noise(seed)

    service, test = otvoi.Model(specimen, ["a", "seed"], ["service", "test"])(X)
    assert_valued_as(otvoi.analyze(study(service, test), max_calls=120), shared=True)


@pytest.mark.slow
def test_two_models_that_scatter_get_a_warning():
    first = otvoi.Model(lambda a, seed: a + 1 + noise(seed), outputs=["service"], name="first")
    second = otvoi.Model(lambda a, seed: a + noise(seed), outputs=["test"], name="second")
    result = otvoi.analyze(study(first(X), second(X)), max_calls=100, samples=2**14)
    assert "independent_scatter" in [notice.code for notice in result.notices]


def test_each_factor_has_its_own_correlation_and_they_multiply():
    model = otvoi.Model(lambda a, load, depth: a)
    settings = [(1.0, 1.0), (2.0, 1.0), (1.0, 2.0), (2.0, 2.0)]
    calls = [model(X, load=load, depth=depth).args[0] for load, depth in settings]
    a = np.random.default_rng(0).normal(size=40_000)
    points = [np.column_stack([a, np.tile(setting, (len(a), 1))]) for setting in settings]
    scenarios = ScenarioFactors.of(calls, points[0])
    values = np.array([Scatter(scenarios.terms([0.9, 0.3]), {0: 1.0})(rows) for rows in points])
    assert np.cov(values)[0] == pytest.approx([1, 0.9, 0.3, 0.27], abs=0.025)
    assert stats.kstest(values[0], "norm").pvalue > 0.001
    assert scenarios.contrasts(0)[1] == 1


def test_outputs_get_the_correlations_of_a_matrix():
    matrix = np.array([[1, -0.8, 0.3], [-0.8, 1, 0], [0.3, 0, 1]])
    points = np.random.default_rng(1).normal(size=(40_000, 2))
    values = [
        Scatter([(1.0, np.arange(2))], dict(enumerate(row)))(points) for row in correlation_root(matrix)
    ]
    assert np.cov(values) == pytest.approx(matrix, abs=0.025)


@pytest.mark.parametrize("truth", [0.0, 0.5, 0.95])
@pytest.mark.parametrize("pairs", [5, 20])
def test_the_interval_of_a_correlation_holds_95_times_in_100(truth, pairs):
    samples = np.random.default_rng(2).multivariate_normal([0, 0], [[1, truth], [truth, 1]], (1000, pairs))
    held = [holds(correlation(rows[:, :1], rows[:, 1:], 1.0), truth) for rows in samples]
    assert 0.93 < np.mean(held) < 0.975


def test_twins_are_kept_out_of_training_and_none_is_lost():
    design = PairedDesign(otvoi.Model(lambda a, load: a + load, ["a", "load"]))
    design.common_columns = np.array([0])
    points = np.array([[1.0, 0], [2, 0], [2, 1], [1, 1], [3, 1]])
    for rows in (points[:3], points[3:]):
        design.add(rows, rows.sum(axis=1, keepdims=True))
    assert design.points.tolist() == [[1, 0], [2, 0], [3, 1]]
    assert design.points[design.partners(), 0].tolist() == design.twin_points[:, 0].tolist() == [2, 1]
    assert len(design.untried(points)) == 0
    assert design.look_up(points)[1].ravel().tolist() == [1, 2, 3, 2, 4]
    design.release_twins()
    assert design.outputs.ravel().tolist() == [1, 2, 4, 3, 2]


def test_stored_pairs_leave_every_scenario_in_the_training_set():
    design = PairedDesign(otvoi.Model(lambda a, load: a + load, ["a", "load"]))
    points = np.array([[a, load] for load in (0.0, 1.0) for a in range(6)])
    design.add(points, points.sum(axis=1, keepdims=True))
    design.withhold_stored_twins(np.array([0]))
    assert sorted(design.points[:, 0]) == [0, 1, 2, 3, 4, 5]
    assert design.points[:, 1].sum() == design.twin_points[:, 1].sum() == 3
