import openturns as ot
import pytest
from distribution_cases import DISCRETE

import otvoi


def test_the_moments_of_a_composed_law_are_undefined_where_its_tail_makes_them_so():
    laws = {f"nu{nu}": ot.Mixture([ot.Student(nu, 1, 1), ot.Normal(1, 1)]) for nu in (1, 2, 5)}
    x = otvoi.Inputs(laws)
    summaries = otvoi.check(otvoi.Study({"keep": 1 * (x.nu1 > 0), "fix": 1})).laws
    assert (summaries["nu1"].mean, summaries["nu1"].sd, summaries["nu2"].sd) == (None, None, None)
    assert (summaries["nu5"].mean, summaries["nu5"].sd) == pytest.approx((1, (4 / 3) ** 0.5), rel=1e-4)


@pytest.mark.parametrize(
    ("values", "warned"),
    [([1e-18, 5e-15], True), ([0, 1e-18], True), ([1e-18, 1e-16, 1], True), ([0, 1], False)],
)
def test_values_that_openturns_has_merged_already_get_a_warning(values, warned):
    x = otvoi.Inputs({"k": DISCRETE([[value] for value in values]), "b": ot.Normal()})
    result = otvoi.analyze(otvoi.Study({"keep": x.k + x.b, "fix": 0}), "mcs", samples=200)
    assert ("merged_values" in [notice.code for notice in result.notices]) == warned
