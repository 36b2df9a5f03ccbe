import numpy as np
import openturns as ot
import pytest
from field_cases import FOOTING, MARGIN_VARIANCE
from scipy import stats
from support import holds, load_study

import otvoi
from otvoi.problem.evaluation import evaluate
from otvoi.problem.inputs import from_normal

POINTS = np.linspace(0, 4, 9)
SECOND_FIELD = """
[fields.fill]
points = { from = 0, to = 10, count = 21 }
covariance = { model = "ExponentialModel", scale = 1 }

[[correlations]]
between = ["soil", "fill"]
normal = -0.5
"""


def field(scale, **keys):
    return otvoi.RandomField(ot.ExponentialModel([scale], [1.0]), POINTS, **keys)


@pytest.mark.parametrize("scale", [1.0, 2.0])
def test_two_fields_have_the_stated_covariance_at_and_between_their_points(scale):
    fields = {"c": field(1.0, sd=2), "phi": field(scale, modes=2)}
    x = otvoi.Inputs(fields, field_correlations={("c", "phi"): -0.5})
    places = np.array([0, 0.7, 2, 4])
    nodes = [values.at(place) for values in (x.c, x.phi) for place in places]
    study = otvoi.Study({"a": 0, "b": 1}, {"all": otvoi.Measurement(nodes)})
    rows = from_normal(x, np.random.default_rng(1).standard_normal((100_000, study.graph.width)))
    sample = evaluate(study.measurements["all"].signals, study.graph.bind(rows), len(rows))
    first, second = (np.exp(-abs(places[:, None] - places) / length) for length in (1, scale))
    between = -0.5 * 2 * (first + second) / 2
    assert np.cov(sample.T) == pytest.approx(np.block([[4 * first, between], [between, second]]), abs=0.05)


@pytest.mark.slow
def test_a_model_of_two_correlated_fields():
    text = FOOTING.replace('"soil"]', '"soil", "fill"]').replace("- load", "- load + fill[0]") + SECOND_FIELD
    variance = MARGIN_VARIANCE + 1 - 0.5 * (1 + 1.5 * np.exp(-0.5))
    result = otvoi.analyze(load_study(text), seed=1)
    assert result.converged and holds(result.events["weak"], stats.norm.cdf(1.5, 3.75, variance**0.5))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("count = 21", "count = 20", "lie on different points"),
        ("to = 10", "to = 11", "lie on different points"),
        ('"soil", ', '"load", ', "field"),
        ("-0.5", "-1", "between -1 and 1"),
    ],
)
def test_a_correlation_that_cannot_be_is_refused_with_its_place(old, new, cause):
    with pytest.raises(otvoi.StudyError, match=f"study.toml: correlations.*{cause}"):
        load_study(FOOTING + SECOND_FIELD.replace(old, new))


def test_unlike_fields_cannot_be_strongly_correlated():
    with pytest.raises(otvoi.StudyError, match="unlike covariances"):
        otvoi.Inputs({"c": field(0.1), "phi": field(10.0)}, field_correlations={("c", "phi"): 0.9})
