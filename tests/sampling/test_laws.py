"""Every law of the installed OpenTURNS is sampled as OpenTURNS means it, or refused by name."""

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import otvoi
from otvoi.problem.inputs import from_normal, normal_width
from otvoi.quiet import quiet_openturns

F = ot.SymbolicFunction
DISCRETE = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined
R = ot.CorrelationMatrix([[1, -0.6], [-0.6, 1]])
ot.RandomGenerator.SetSeed(1)
DATA = ot.Normal([10, 6], [1.5, 1.2], R).getSample(40)
with quiet_openturns():
    CAPPED = ot.CompositeDistribution(F("t", "min(t, 4)"), ot.Uniform(2, 5))
COPULAS = [
    ot.AliMikhailHaqCopula(0.7),
    ot.ClaytonCopula(4),
    ot.FarlieGumbelMorgensternCopula(-0.8),
    ot.FrankCopula(8),
    ot.GalambosCopula(1.5),
    ot.GumbelCopula(1.5),
    ot.GumbelCopula(12),
    ot.JoeCopula(0.5, 0.5, 0.9),
    ot.ExtremeValueCopula(F("t", "t^3/2 - t/2 + 1")),
    ot.MarshallOlkinCopula(0.3, 0.8),
    ot.MinCopula(2),
    ot.NormalCopula(R),
    ot.PlackettCopula(6),
    ot.StudentCopula(3, R),
]
BUILT = [
    *COPULAS,
    ot.OrdinalSumCopula([ot.MinCopula(2), ot.GumbelCopula(2)], [0.4]),
    ot.BlockIndependentCopula([ot.MinCopula(2), ot.ClaytonCopula(2)]),
    ot.EmpiricalBernsteinCopula(DATA, 4),
    ot.SklarCopula(ot.Mixture([ot.Normal(2), ot.Normal([3, 3], [1, 1])])),
    ot.JointDistribution([ot.Gumbel(2, 1), ot.Poisson(3)], ot.ClaytonCopula(2)),
    ot.JointDistribution([ot.Normal(), ot.Bernoulli(0.003)], ot.NormalCopula(R)),
    ot.JointDistribution([ot.Normal(), ot.Exponential()], ot.Dirichlet([2, 3, 1])),
    ot.BlockIndependentDistribution(
        [ot.Student(4, [0, 1], [1, 2], R), ot.Mixture([ot.Normal(2), ot.Normal([3, 3], [1, 2])])]
    ),
    ot.Normal([1, 2], [3, 4], R),
    ot.Student(4, [10, 5], [1, 1], ot.CorrelationMatrix(2)),
    ot.Mixture([ot.Dirac(0), ot.Exponential(1)], [0.7, 0.3]),
    ot.Mixture([ot.Normal(), ot.Dirac(0.5), ot.Bernoulli(0.5)], [0.7, 0.001, 0.299]),
    ot.Mixture([ot.Uniform(0, 1), ot.Uniform(5, 6)]),
    ot.TruncatedDistribution(ot.Mixture([ot.Gumbel(), ot.Normal()]), ot.Interval(0, 3)),
    ot.KernelSmoothing().build(DATA),
    ot.KernelSmoothing(ot.Triangular()).build(DATA[:, 0]),
    CAPPED,
    ot.CompositeDistribution(F("t", "t^2"), ot.Normal(0.5, 1)),
    ot.JointByConditioningDistribution(ot.Uniform(), CAPPED, F(["t"], ["0", "t"])),
    ot.JointByConditioningDistribution(ot.Gamma(), ot.Uniform(1, 3), F(["t"], ["t", "2", "0"])),
    DISCRETE([[1], [2], [3]], [0.5, 1e-4, 0.4999]),
    DISCRETE([[1, 5], [2, 4], [2, 6]], [0.2, 0.3, 0.5]),
    ot.InverseWishart(ot.CovarianceMatrix([[3]]), 5),
    ot.Multinomial(5, [0.2, 0.3]),
    ot.Dirichlet([2, 3, 4]),
    ot.UniformOrderStatistics(3),
]


def defaults():
    for name, kind in vars(ot).items():
        abstract = name in ("EllipticalDistribution", "DistributionImplementation", "ArchimedeanCopula")
        abstract |= name.startswith(("MixedHistogram", "Posterior"))  # empty or slow by default
        if isinstance(kind, type) and issubclass(kind, ot.DistributionImplementation) and not abstract:
            try:
                yield kind()
            except (TypeError, RuntimeError, IndexError, AttributeError):  # it needs arguments
                continue


def sample(law, power=12):
    x = otvoi.Inputs(law)
    return from_normal(x, ndtri(qmc.Sobol(normal_width(x), rng=0).random_base2(power) + 2.0**-31))


@pytest.mark.parametrize("law", [*defaults(), *BUILT], ids=lambda law: law.getClassName())
def test_a_law_agrees_with_openturnss_sampler(law):
    law.setDescription([f"x{j}" for j in range(law.getDimension())])
    ot.RandomGenerator.SetSeed(0)
    ours, theirs = sample(law), np.array(law.getSample(4000))
    for corner in [*theirs[:40], *np.quantile(theirs, [0.1, 0.5, 0.9], axis=0)]:
        for below in (np.less, np.less_equal):
            chances = [below(own, corner).all(axis=1).mean() for own in (ours, theirs)]
            assert chances[0] == pytest.approx(chances[1], abs=0.03)


@pytest.mark.parametrize("copula", COPULAS, ids=lambda law: law.getClassName())
@pytest.mark.parametrize("side", [-1, 1])
def test_a_copula_is_right_in_its_far_tails(copula, side):
    """The chance that both variables lie beyond 4.3 sd, from samples that are spread 3.5 times as wide."""
    x, level = otvoi.Inputs(copula), 1e-5
    z = ndtri(qmc.Sobol(normal_width(x), rng=0).random_base2(14) + 2.0**-31)
    v, weights = from_normal(x, 3.5 * z), np.prod(3.5 * np.exp(-5.625 * z**2), axis=1)
    assert ((v >= 0) & (v <= 1)).all()
    beyond = v < level if side < 0 else v > 1 - level
    both = copula.computeCDF([level] * 2) if side < 0 else copula.computeCDF([1 - level] * 2) - 1 + 2 * level
    assert np.mean(weights * beyond.all(axis=1)) == pytest.approx(both, rel=0.15, abs=1e-8)
    assert np.mean(weights * beyond[:, 1]) == pytest.approx(level, rel=0.25)


def test_a_point_mass_has_exactly_its_chance_and_a_gap_has_none():
    z = np.linspace(-3, 3, 200_001)[:, None]
    load = from_normal(otvoi.Inputs(ot.Mixture([ot.Dirac(0), ot.Uniform(1, 2)], [0.7, 0.3])), z)[:, 0]
    assert np.array_equal(load == 0, ndtr(z[:, 0]) <= 0.7)
    assert not ((load > 0) & (load < 1 - 1e-9)).any()


def test_a_law_that_would_take_hours_is_refused_by_name():
    cut = ot.TruncatedDistribution(ot.Student(3, [0] * 3, [1] * 3), ot.Interval([-1] * 3, [2] * 3))
    with pytest.raises(otvoi.StudyError, match="TruncatedDistribution"):
        sample(cut)
