import pytest
from support import PLANE, load_study

import otvoi


@pytest.mark.slow
def test_sharing_saves_calls_on_the_truss():
    schemes = otvoi.compare_sharing(otvoi.load("truss"), ["ser", "str"], 1).schemes
    assert list(schemes) == ["separate", "some_points", "all_points", "shared_model"]
    assert all(schemes[name].mean_calls < schemes["separate"].mean_calls for name in list(schemes)[1:])
    assert all(
        scheme.probabilities["ser"].mean == pytest.approx(0.01392, rel=0.15) for scheme in schemes.values()
    )
    with pytest.raises(otvoi.StudyError, match="two or more limit states"):
        otvoi.compare_sharing(load_study(PLANE))


def test_a_budget_spent_on_the_first_limit_state_leaves_every_scheme_unconverged():
    schemes = otvoi.compare_sharing(otvoi.load("truss"), ["ser", "str"], 1, max_calls=13).schemes
    assert [(scheme.calls, scheme.converged) for scheme in schemes.values()] == [([13], 0)] * 4
