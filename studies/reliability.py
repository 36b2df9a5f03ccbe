"""`otvoi.reliability` beside OpenTURNS's ActiveLearningReliabilityAlgorithm (1.28 or later).

Each seed gives all methods the same pool and the same 12 starting points. Errors are against the true
model on that pool. The parts are the names of problems and of methods.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot
import pandas as pd
from common import arguments, repeat, show

import otvoi

METHODS = ("default", "plain-esc", "openturns")
BUDGET = 500


def four_branch(k: int) -> tuple[ot.Distribution, str]:
    return ot.Normal(2), f"min(3 + 0.1*(x0-x1)^2 - abs(x0+x1)/sqrt(2), {k}/sqrt(2) - abs(x0-x1))"


def problem(name: str) -> tuple[ot.Distribution, ot.Function]:
    """The inputs, and a function that is negative in failure."""
    if name == "truss":
        inputs = otvoi.load("truss").inputs.distribution.getMarginal(list(range(10)))
        chords, diagonals = "36*(x0+x5) + 100*(x1+x4) + 140*(x2+x3)", "(x0+x5) + 3*(x1+x4) + 5*(x2+x3)"
        formula = f"0.09 - ({chords})/(x8*x6) - 2*sqrt(2)*({diagonals})/(x9*x7)"
    elif name == "oscillator":
        inputs = ot.Normal([1, 1, 0.1, 0.5, 1, 1], [0.05, 0.1, 0.01, 0.05, 0.2, 0.2])
        formula = "3*x3 - abs(2*x4/(x1+x2) * sin(sqrt((x1+x2)/x0)*x5/2))"
    elif name == "rastrigin":
        inputs, formula = ot.Normal(2), "10 - (x0^2 - 5*cos(2*pi_*x0)) - (x1^2 - 5*cos(2*pi_*x1))"
    else:
        inputs, formula = four_branch(int(name[-1]))
    return inputs, ot.SymbolicFunction([f"x{j}" for j in range(inputs.getDimension())], [formula])


# OpenTURNS predicts the whole pool at every step, so the problems that need many steps get small ones.
POOLS = {
    "four-branch-6": 100_000,
    "four-branch-7": 20_000,
    "oscillator": 20_000,
    "rastrigin": 10_000,
    "truss": 10_000,
}


def openturns_run(
    event: ot.ThresholdEvent, start: ot.Sample, size: int, seed: int, budget: int
) -> tuple[Any, ...]:
    """The U rule, stopping at 2. Other optimisers and scale bounds for the fitter change next to nothing."""
    from openturns import experimental

    width, sd = start.getDimension(), np.array(event.getAntecedent().getDistribution().getStandardDeviation())
    kernel, trend = ot.SquaredExponential(sd, [1.0]), ot.ConstantBasisFactory(width).build()
    fitter = ot.GaussianProcessFitter(start, event.getFunction()(start), kernel, trend)
    sampler = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    sampler.setBlockSize(size)
    sampler.setMaximumOuterSampling(1)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        fitter, sampler, experimental.ActiveLearningUFunction(0.0, 2.0)
    )
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.setMaximumIterations(budget - len(start))
    algorithm.run()
    return (
        algorithm.getResult().getProbabilityEstimate(),
        algorithm.getInputDoE(),
        algorithm.getHasConverged(),
    )


def run(name: str, method: str, seed: int, size: int, budget: int = BUDGET) -> dict[str, Any]:
    inputs, function = problem(name)
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(inputs)), ot.LessOrEqual(), 0.0
    )
    ot.RandomGenerator.SetSeed(seed)  # OpenTURNS's algorithm draws its pool in just this way
    pool = inputs.getSample(size)
    start = ot.LHSExperiment(inputs, 12).generate()
    truth = float(np.mean(np.array(function(pool)) <= 0))
    began, held = time.perf_counter(), None
    if method == "openturns":
        ot.Log.Show(ot.Log.NONE)
        probability, design, converged = openturns_run(event, start, size, seed, budget)
        calls = len(design)
        assert all(pool.find(point) < size for point in design[len(start) :]), "its pool is not ours"
    else:
        result = otvoi.reliability(
            event, explore=method == "default", pool=pool, start=start, seed=seed, max_calls=budget
        )
        estimate, calls, converged = result.on_pool["event"], result.model_calls, result.converged
        probability, held = estimate.value, estimate.low - 1e-12 <= truth <= estimate.high + 1e-12
    seconds = time.perf_counter() - began
    return {
        "error": probability / truth - 1,
        "calls": calls,
        "converged": converged,
        "held": held,
        "seconds": seconds,
    }


def summary(runs: pd.DataFrame) -> pd.Series:
    right = runs.error.abs() <= 0.05
    figures = {
        "runs": len(runs),
        "mean calls": runs.calls.mean(),
        "mean |error| %": 100 * runs.error.abs().mean(),
        "within 5%": right.sum(),
        "converged": runs.converged.sum(),
        "converged but wrong": (runs.converged & ~right).sum(),
        "bounds held": (runs.held.astype(float) * runs.converged).sum(min_count=1),
        "seconds": runs.seconds.mean(),
    }
    return pd.Series(figures)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 20, argv)
    names = [part for part in args.parts if part in POOLS] or list(POOLS)[: 1 if args.quick else None]
    methods = [part for part in args.parts if part in METHODS] or METHODS
    jobs = [
        {"name": name, "method": method, "seed": seed, "size": 5000 if args.quick else POOLS[name]}
        for seed in args.seeds
        for name in names
        for method in methods
    ]
    return show(repeat("reliability", run, jobs, args).groupby(["name", "method"], sort=False).apply(summary))


if __name__ == "__main__":
    main()
