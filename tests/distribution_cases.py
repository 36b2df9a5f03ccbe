"""An example of every class of law in OpenTURNS, compositions of them, and laws written in Python."""

import openturns as ot
from openturns import experimental
from scipy import stats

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


ON_MANIFOLDS = [
    *("Bingham", "Kent", "ManifoldMappedDistribution", "MatrixFisher"),
    *("RiemannianGaussian", "VonMisesFisher", "WrappedNormal"),
]


def defaults():
    for name, kind in (vars(ot) | vars(experimental)).items():
        abstract = name in ("EllipticalDistribution", "DistributionImplementation", "ArchimedeanCopula")
        abstract |= name in ON_MANIFOLDS
        abstract |= name.startswith(("MixedHistogram", "Posterior"))  # empty or slow by default
        if isinstance(kind, type) and issubclass(kind, ot.DistributionImplementation) and not abstract:
            try:
                yield kind()
            except (TypeError, RuntimeError, IndexError, AttributeError):  # it needs arguments
                continue


class Ramp(ot.PythonDistribution):
    """With no more than OpenTURNS demands."""

    def __init__(self):
        super().__init__(1)

    def getRange(self):
        return ot.Interval(0.0, 1.0)

    def computeCDF(self, x):
        return min(max(x[0], 0.0), 1.0) ** 2


class Die(ot.PythonDistribution):
    def __init__(self):
        super().__init__(1)

    def getRange(self):
        return ot.Interval(1.0, 6.0)

    def isDiscrete(self):
        return True

    def isContinuous(self):
        return False

    def getSupport(self, interval=None):
        return [[float(k)] for k in range(1, 7)]

    def getRealization(self):
        return [1.0 + ot.RandomGenerator.IntegerGenerate(6)]

    def computePDF(self, x):
        return (x[0] in range(1, 7)) / 6

    def computeCDF(self, x):
        return min(max(x[0] // 1, 0.0), 6.0) / 6


def from_scipy(frozen):
    return ot.Distribution(ot.SciPyDistribution(frozen))


ONE_YEAR = ot.Mixture([ot.Dirac(0.0), ot.Gumbel(0.2, 1)], [0.97, 0.03])
COMPOSED = [
    ot.MaximumDistribution(ONE_YEAR, 20),
    ot.TruncatedDistribution(ot.Poisson(3), ot.Interval(1, 5)),
    ot.Dirichlet([0.5, 3, 0.2, 4]),
    ot.MaximumDistribution([ONE_YEAR, ot.Uniform(-1, 1)]),
    ot.MaximumDistribution(ot.Poisson(2), 3),
    ot.TruncatedDistribution(ot.MaximumDistribution(ot.Gumbel(), 20), 4.0, ot.TruncatedDistribution.UPPER),
    ot.Mixture([ot.MaximumDistribution(ONE_YEAR, 20), ot.Normal()]),
    ot.Mixture([ONE_YEAR, ot.Poisson(1)]),
    ot.Mixture([ot.Binomial(4, 0.3), ot.Poisson(1)]),
    ot.JointDistribution([ot.Normal(), ot.MaximumDistribution(ONE_YEAR, 20)], ot.FrankCopula(3)),
    ot.BlockIndependentDistribution([ot.Normal(2), ot.MaximumDistribution(ONE_YEAR, 20)]),
    ot.CompositeDistribution(F("t", "exp(t)"), ot.Gumbel(0.2, 1)),
    ot.Normal() + ot.Uniform(),
    ot.Poisson(2) + ot.Bernoulli(0.3),
    ot.LogNormal(0, 0.3) * ot.Uniform(1, 2),
    ot.ParametrizedDistribution(ot.GumbelMuSigma(10, 2)),
    ot.CompoundDistribution(ot.Normal(), ot.Uniform(1, 2), F(["t"], ["t", "t"])),
    ot.DiscreteCompoundDistribution(ot.Bernoulli(0.4), ot.Poisson(5)),
    ot.MarginalDistribution(ot.Dirichlet([2, 3, 4]), [1]),
    ot.PosteriorDistribution(
        ot.CompoundDistribution(ot.Normal(), ot.Uniform(1, 2), F(["t"], ["t", "1"])), [[1.2], [2.0]]
    ),
    ot.MixedHistogramFiniteDiscreteDistribution([[0, 1], [0, 1, 3]], [0, 1], [0.1, 0.2, 0.3, 0.4])
    if hasattr(ot, "MixedHistogramFiniteDiscreteDistribution")
    else ot.MixedHistogramUserDefined([[0, 1], [0, 1, 3]], [0, 1], [0.1, 0.2, 0.3, 0.4]),
]
IN_PYTHON = [
    from_scipy(stats.genextreme(0.1, 200, 50)),
    ot.Distribution(Ramp()),
    ot.Distribution(Die()),
    from_scipy(stats.cauchy()),
    from_scipy(stats.uniform(2, 3)),
    from_scipy(stats.lognorm(0.5, scale=1e-18)),
    from_scipy(stats.poisson(3)),
    ot.Mixture([ot.Distribution(Ramp()), ot.Dirac(0.5)]),
    ot.TruncatedDistribution(ot.Distribution(Ramp()), ot.Interval(0.2, 0.9)),
    ot.MaximumDistribution(ot.Distribution(Ramp()), 3),
    ot.CompositeDistribution(F("t", "t^2"), ot.Distribution(Ramp())),
    ot.JointDistribution([ot.Normal(), ot.Distribution(Ramp())], ot.NormalCopula(R)),
    ot.JointDistribution([ot.Distribution(Die()), ot.Distribution(Ramp())], ot.ClaytonCopula(2)),
    ot.BlockIndependentDistribution([ot.Normal(2), ot.Distribution(Ramp())]),
    ot.JointByConditioningDistribution(ot.Normal(), ot.Distribution(Ramp()), F(["t"], ["t", "1"])),
]
