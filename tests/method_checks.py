"""What the tests of the methods share: their names, quick options, and a check against the references."""

import pytest
from support import EXPECTED

METHODS = ["adaptive", "paper", "mcs", "is", "ak-mcs"]


def quickly(method):
    return {"method": method, "samples": None if method == "is" else 2**16}


def assert_agrees(result, case, tolerance):
    known = EXPECTED[case]
    assert (result.converged, result.prior_action) == (True, known["prior_action"])
    assert result.vopi.value == pytest.approx(known["vopi"]["value"], rel=tolerance)
    for name, figure in known["voi"].items():
        assert result.measurements[name].voi.value == pytest.approx(figure["value"], rel=tolerance)
    for name, figure in known["expected"].items():
        assert result.expected[name].value == pytest.approx(figure["value"], rel=tolerance)
