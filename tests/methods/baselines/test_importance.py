import numpy as np
import pytest
from method_checks import assert_agrees
from support import plane

import otvoi


@pytest.mark.parametrize("case", ["truss", "four_branch", "rare"])
def test_importance_sampling_agrees_with_the_references(case):
    result = otvoi.analyze(otvoi.load(case), "is", seed=1)
    assert_agrees(result, case, 0.08)
    assert result.model_calls <= 30_000


def test_form_says_when_it_finds_no_design_point():
    result = otvoi.analyze(plane(lambda x: np.floor(x.sum(axis=1)), vectorized=True), "is")
    assert "no design point for failure" in result.warnings[0]
