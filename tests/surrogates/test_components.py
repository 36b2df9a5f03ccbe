import functools

import numpy as np
import openturns as ot
import pytest
from cases import cases
from scipy import stats
from support import holds
from surrogate_support import learn, sample_paths

import otvoi
from otvoi.surrogates import components

X = np.random.default_rng(2).standard_normal((440, 3))
S = np.linspace(0, 1, 60)
RESPONSES = {  # with a bound on the error, over the responses' sd
    "smooth, with fixed ends": (
        lambda x: np.sin(np.pi * S).round(12) * (x[:, :1] + np.tanh(x[:, 1:2] * S)),
        0.03,
    ),
    "a power law": (lambda x: -np.exp(x[:, :1] * S + x[:, 1:2] * S**2), 1e-3),
    "a moving peak": (lambda x: np.exp(-(((S - 0.5 - 0.1 * x[:, :1]) / 0.1) ** 2)) + x[:, 1:2], 0.1),
    "jittery": (lambda x: x[:, :1] * S + 0.03 * np.sin(1e4 * x[:, 2:] * (1 + S)), 0.08),
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_the_draws_hold_the_truth_and_have_the_predicted_spread(kind):
    response, bound = RESPONSES[kind]
    fit, fresh = learn(X, response(X), (10, 20, 30, 40), may_log=True).best, X[40:]
    (mean, sd), truth = fit.predict(fresh), response(fresh).T
    assert np.median(np.abs(mean - truth)) < bound * truth.std()
    assert np.mean(np.abs(mean - truth) <= 2.5 * sd + 1e-12) > 0.9
    draws = sample_paths(fit, fresh, 20)
    ratios = np.sqrt(np.mean((draws - mean) ** 2, axis=0))[sd > 0] / sd[sd > 0]
    if kind != "a power law":  # whose sd is only the least nugget, which is not drawn
        assert np.median(ratios) == pytest.approx(1, abs=0.35)


def test_the_reductions_error_is_what_the_other_runs_cannot_span():
    t = np.random.default_rng(0).standard_normal((30, 6))
    others = t[:, 2:] - t[:, 1:2]
    gap = t[:, 0] - t[:, 1]
    literal = gap - others @ np.linalg.lstsq(others, gap)[0]
    centred = t - t.mean(axis=1, keepdims=True)
    assert components._truncation_errors(*np.linalg.svd(centred, full_matrices=False), 5)[
        :, 0
    ] == pytest.approx(literal, abs=1e-6)


def test_a_constant_vector_is_predicted_exactly():
    assert (learn(X, S + 0 * X[:, :1], (10, 12), may_log=True).best.mean(X[20:25]) == S[:, None]).all()


@pytest.mark.parametrize("as_vector", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_many_outputs_share_a_surrogate_and_give_the_closed_form(as_vector):
    x, names = otvoi.Inputs({"a": ot.Normal(), "b": ot.Normal()}), [f"y{j}" for j in range(len(S))]
    model = otvoi.Model(
        lambda a, b: a + b - (S - S[20]) ** 2 * np.exp(b), outputs={"y": S} if as_vector else names
    )
    y = model(x)
    peak = y.max() if as_vector else functools.reduce(np.maximum, y)
    result = otvoi.analyze(otvoi.Study({"keep": 1000 * (peak > 3), "fix": 40}), samples=2**15)
    assert result.converged and result.model_calls < 25 and result.validation[0].traits["components"] == 2
    assert holds(result.vopi, 960 * stats.norm.sf(3 / 2**0.5))
    assert np.array(result.surrogates["model"].function([1, 0]))[20] == pytest.approx(1, abs=0.01)
    if as_vector:
        with pytest.raises(otvoi.StudyError, match="paper and ak-mcs.* at most 64, not 120"):
            otvoi.analyze(
                otvoi.Study({"keep": otvoi.Model(lambda a, b: S, outputs={"y": 120})(x).max(), "fix": 0}),
                "paper",
            )


@pytest.mark.slow
def test_the_interval_stays_wide_while_components_round_off_a_moving_peak():
    """After 30 runs the VoI is a quarter too low, where the sample paths alone would allow 5%. The
    leave-one-out errors of the peak show most of that, but not all."""
    case = cases()["fields: moving kink, random limit"]
    result = otvoi.analyze(case.build(), seed=1, max_calls=30)
    voi, truth = result.measurements["m"].voi, case.reference["voi.m"][0]
    assert not result.converged and abs(voi.value - truth) < 1.5 * voi.half_width


@pytest.mark.slow
def test_runs_beside_a_jump_are_not_taken_for_an_error_of_the_peak():
    case = cases()["fields: local jump, random limit"]
    result = otvoi.analyze(case.build(), seed=0, max_calls=50)
    assert result.converged and holds(result.measurements["m"].voi, case.reference["voi.m"][0])
