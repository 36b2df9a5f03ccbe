from method_checks import quickly
from support import plane

import otvoi


def test_ak_mcs_reports_a_stall_at_zero():
    result = otvoi.analyze(otvoi.load("rare"), "ak-mcs", samples=2**14)
    assert (result.converged, result.events["failure"].value) == (False, 0)


def test_u_stops_though_a_run_lies_on_the_limit_state():
    result = otvoi.analyze(plane(lambda a, b: a + b), seed=4, max_calls=60, **quickly("ak-mcs"))
    assert result.converged
