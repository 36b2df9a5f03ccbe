import openturns as ot
import pytest
from distribution_cases import Ramp, from_scipy
from scipy import stats
from support import holds

import otvoi


@pytest.mark.parametrize(
    ("noise", "twin"),
    [
        (from_scipy(stats.laplace(0, 0.5)), ot.Laplace(0, 2)),
        (Ramp(), ot.Triangular(0, 1, 1)),
    ],
)
def test_noise_of_any_law_is_valued_and_updated_like_its_twin(noise, twin):
    x = otvoi.Inputs({"a": ot.Normal()})
    studies = [
        otvoi.Study({"keep": x.a, "fix": 0}, {"gauge": otvoi.Measurement(x.a, noise=law)})
        for law in (noise, twin)
    ]
    values = [otvoi.analyze(study, samples=2**14).measurements["gauge"].voi.value for study in studies]
    assert values[0] == pytest.approx(values[1], rel=0.03)
    means = [
        otvoi.update(study, "gauge", 1, method="mcs", samples=2000).expected["keep"] for study in studies
    ]
    assert means[0].value == pytest.approx(means[1].value, abs=0.02)


def test_noise_with_a_point_mass_is_valued_and_its_update_refused_by_name():
    x, noise = otvoi.Inputs({"a": ot.Normal()}), ot.Mixture([ot.Normal(), ot.Dirac(0.1)], [1, 1e-6])
    asked = otvoi.Study({"keep": x.a, "fix": 0}, {"gauge": otvoi.Measurement(x.a, noise=noise)})
    assert holds(otvoi.analyze(asked).measurements["gauge"].voi, stats.norm.pdf(0) / 2**0.5)
    with pytest.raises(otvoi.StudyError, match="noise of a has no density"):
        otvoi.update(asked, "gauge", 1)
