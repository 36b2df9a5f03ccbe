import numpy as np
import openturns as ot
import pytest
from scipy import special

import otvoi
from otvoi.problem.evaluation import evaluate
from otvoi.problem.parser import parse

TWINS = {
    **{"normal_cdf": special.ndtr, "log10": np.log10, "floor": np.floor, "radians": np.radians},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "degrees": np.degrees},
}


@pytest.mark.parametrize(
    ("text", "twin"),
    [
        *((f"{name}(a)", twin) for name, twin in TWINS.items()),
        ("where(a > 0.5, 2, a)", lambda a: np.where(a > 0.5, 2, a)),
    ],
)
def test_a_function_and_its_twin(text, twin):
    a, values = otvoi.Inputs({"a": ot.Normal()}).a, np.array([0.1, 0.6, 1.0])
    assert parse(text, lambda name: a) is twin(a)
    np.testing.assert_allclose(evaluate([twin(a)], {a: values}, 3)[:, 0], twin(values))
