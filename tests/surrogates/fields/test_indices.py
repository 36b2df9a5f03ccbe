import numpy as np
import pytest

from otvoi.surrogates.coordinates import coordinates
from otvoi.surrogates.fields.indices import best_index
from otvoi.surrogates.fields.realisations import FieldInputs, Realisations, WholeField
from otvoi.surrogates.fields.weakest_link import WeakestLink
from otvoi.surrogates.fields.weighted_average import WeightedAverage

PLACES = np.linspace(0, 10, 60)
FACTOR = np.linalg.cholesky(np.exp(-abs(PLACES[:, None] - PLACES)))
RESPONSES = {
    "one point": (lambda field: field[:, 17], WeightedAverage),
    "a difference": (lambda field: field[:, 30] - field[:, 40], WeightedAverage),
    "a local average": (lambda field: field @ np.exp(-((PLACES - 3) ** 2) / 2), WeightedAverage),
    "a minimum": (lambda field: field.min(axis=1), WeakestLink),
    "a minimum under a varying load": (lambda field: (field - np.sin(PLACES * 0.3)).min(axis=1), WeakestLink),
}


def draw(count, seed):
    """A scalar, and then the field's values."""
    u = np.random.default_rng(seed).standard_normal((count, 1 + len(PLACES)))
    return np.column_stack([u[:, 0], 10 + u[:, 1:] @ FACTOR.T])


def realisations(points):
    typical = draw(1024, 0)
    field = WholeField(slice(1, 61), PLACES[:, None], np.full(60, 10.0), np.ones(60), False)
    frame = coordinates(typical[:, :1], 2.5 * typical[:, :1], False)
    return Realisations(FieldInputs([field], [frame], np.empty(0, dtype=int), typical), points, 0)


def fitted(points, y):
    return best_index(realisations(points), (y[None] - y.mean()) / y.std())


@pytest.mark.parametrize("name", RESPONSES)
def test_an_index_is_learned_from_fewer_runs_than_the_field_has_points(name):
    (response, kind), runs, fresh = RESPONSES[name], draw(50, 1), draw(2000, 2)
    validated = fitted(runs, response(runs[:, 1:]) + 0.3 * runs[:, 0])
    assert isinstance(validated.index, kind)
    assert np.corrcoef(validated.index(realisations(fresh))[0], response(fresh[:, 1:]))[0, 1] > 0.97


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_explained(seed):
    assert fitted(draw(40, seed), np.random.default_rng(100 + seed).standard_normal(40)).error > 0.8
