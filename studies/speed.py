"""Speed as ratios, and peak memory. Run it on a quiet machine. The parts are the names in PARTS."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import boreholes
import numpy as np
import openturns as ot
import pandas as pd
import reliability
from common import arguments, show
from double_sum import double_sum
from scipy import stats
from threadpoolctl import threadpool_limits

import otvoi
from otvoi.arrays import Array
from otvoi.decision.sample import Sample
from otvoi.decision.voi import voi
from otvoi.methods.paper.training import Training
from otvoi.problem.inputs import from_normal
from otvoi.surrogates.kriging import Kriging, covariance_model, fit_scales

Figures = dict[str, float]
TRUSS = otvoi.load("truss")


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest time, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def truss_states(count: int, seed: int) -> tuple[Array, Callable[[Array], Array]]:
    (model,) = TRUSS.graph.models
    x = from_normal(TRUSS.graph.inputs, np.random.default_rng(seed).standard_normal((count, 11)))
    return x, lambda points: model.function(points[:, :10])[:, 0]


def openturns_predictor(fitter: ot.GaussianProcessFitter) -> Callable[[ot.Sample], tuple[Array, Array]]:
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    mean, covariance = (
        regression.getResult().getMetaModel(),
        ot.GaussianProcessConditionalCovariance(regression.getResult()),
    )
    return lambda z: (np.ravel(mean(z)), np.sqrt(np.ravel(covariance.getConditionalMarginalVariance(z))))


def prediction(seed: int, quick: bool) -> Figures:
    x, deflection = truss_states(2000 if quick else 200_000, seed)
    z = ((x - x.mean(axis=0)) / x.std(axis=0))[:, :10]
    figures, pool = {}, ot.Sample(np.ascontiguousarray(z))
    for runs in (50,) if quick else (50, 150, 300):
        y = deflection(x[:runs])
        kriging = Kriging(z[:runs], y, fit_scales(z[:runs], y))
        kernel = covariance_model(kriging.scales, kriging.nugget, kriging.variance**0.5)
        fitter = ot.GaussianProcessFitter(z[:runs], y[:, None], kernel, ot.ConstantBasisFactory(10).build())
        fitter.setOptimizeParameters(False)
        theirs = openturns_predictor(fitter)
        slow, expected = timed(lambda theirs=theirs: theirs(pool), 2)
        with threadpool_limits(1):  # as in an analysis
            fast, predicted = timed(lambda kriging=kriging: kriging.predict(z), 3)
        figures[f"mean and variance, {runs} runs: times faster than OpenTURNS"] = slow / fast
        figures[f"  largest difference at {runs} runs, of the response's sd"] = (
            np.abs(np.subtract(predicted, expected)).max() / y.std()
        )
    return figures


def loop(seed: int, quick: bool) -> Figures:
    """The plain loop is timed on six evenly spaced steps of the real one, and without its step 12."""
    options = {"max_calls": 16, "samples": 1000, "settings": {"first_pool": 2000}} if quick else {}
    fast, _ = timed(lambda: otvoi.analyze(TRUSS, "paper", seed=seed, **options), 2)
    steps, choose = [], Training._choose

    def recording(training: Training, states: Any) -> Any:
        (model, design), *_ = training.surrogates.designs.items()
        if batches := choose(training, states):
            steps.append(
                (training.surrogates.locate(model, design.points), design.outputs, len(training.pool))
            )
        return batches

    with mock.patch.object(Training, "_choose", recording):
        otvoi.analyze(TRUSS, "paper", seed=seed, **options)

    def plain_step(z: Array, y: Array, pool: ot.Sample) -> None:
        kernel = covariance_model(np.full(10, 3.0), 1e-10)
        fitter = ot.GaussianProcessFitter(
            z, (y - y.mean()) / y.std(), kernel, ot.ConstantBasisFactory(10).build()
        )
        fitter.setOptimizationAlgorithm(ot.NLopt("LD_LBFGS"))
        fitter.setOptimizationBounds(ot.Interval([0.05] * 10, [300.0] * 10))
        openturns_predictor(fitter)(pool)

    times = []
    for z, y, size in (steps[int((k + 0.5) * len(steps) / 6)] for k in range(6)):
        pool = ot.Normal(10).getSample(size)
        times.append(timed(lambda z=z, y=y, pool=pool: plain_step(z, y, pool))[0])
    return {
        "paper on the truss: times faster than the plain loop": np.mean(times) * len(steps) / fast,
        "  paper's seconds": fast,
    }


def estimator(seed: int, quick: bool) -> Figures:
    x, deflection = truss_states(20_000 if quick else 1_000_000, seed)
    upgraded, tested = x.copy(), x.copy()
    upgraded[:, 6:8] += x[:, [10]]
    tested[:, :6] = 4e4
    before, after = (220e3 * (d >= 0.09) + 700e3 * (d >= 0.11) for d in map(deflection, (x, upgraded)))
    costs = np.column_stack([before, 120e3 + after, np.full(len(x), 400e3)])
    given = (np.full(len(x), 1 / len(x)), costs, {}, {"test": deflection(tested)[:, None]})
    channels = TRUSS.measurements["load_test"].channels
    fast, (ours, _) = timed(lambda: voi(Sample(*given), "test", channels, seed), 3)
    slow, literal = timed(
        lambda: double_sum(Sample(*given), "test", channels, 200 if quick else 10_000, seed)
    )
    # Random outcomes leave the double sum a wide interval, so evenly spaced ones make the sharper check.
    sample, (sd,) = Sample(*given), channels[0].sd
    signal = sample.signals["test"][:, 0]
    readings = np.arange(signal.min() - 5 * sd, signal.max() + 5 * sd, sd / 20)
    even = sum((stats.norm.pdf(y, signal, sd) @ sample.savings).max() for y in readings) * sd / 20 / len(x)
    return {
        "VoI: times faster than the double sum": slow / fast,
        "  the fast estimate": ours.value,
        "  the double sum": literal.value,
        "  the double sum's half-width": literal.half_width,
        "  the sum over evenly spaced outcomes": even,
    }


def adaptive(seed: int, quick: bool) -> Figures:
    options = {"max_calls": 15, "samples": 1000} if quick else {}
    seconds = {
        method: np.mean(
            [
                timed(lambda m=method, k=k: otvoi.analyze(TRUSS, m, seed=seed + k, **options))[0]
                for k in range(1 if quick else 5)
            ]
        )
        for method in ("adaptive", "paper")
    }
    return {
        "adaptive on the truss: share of paper's time": seconds["adaptive"] / seconds["paper"],
        "  adaptive's seconds": seconds["adaptive"],
    }


def active_learning(seed: int, quick: bool) -> Figures:
    def per_point(method: str) -> float:
        runs = [
            reliability.run("four-branch-6", method, seed + k, 5000 if quick else 100_000)
            for k in range(1 if quick else 3)
        ]
        return sum(run["seconds"] for run in runs) / max(1, sum(run["calls"] - 12 for run in runs))

    return {
        "reliability, per added point: times faster than OpenTURNS": per_point("openturns")
        / per_point("default")
    }


def scaling(seed: int, quick: bool) -> Figures:
    def study(samples: int, repeats: int) -> float:
        """The mean time: the best of several short runs would flatter them against one long run."""
        return np.mean(
            [
                timed(lambda: otvoi.analyze(TRUSS, "mcs", seed=seed, samples=samples))[0]
                for _ in range(repeats)
            ]
        )

    def table(rows: int) -> float:
        x = pd.DataFrame(np.random.default_rng(seed).standard_normal((rows, 19))).add_prefix("x")
        x.to_csv(folder / "inputs.csv", index=False)
        (x.x0 * (1 + x.x1) + x.x2 + x.x3 + x.x4 + 0.3).to_csv(
            folder / "gain.csv", index=False, header=["gain"]
        )
        learn = ["x0", "x0,x1", "x0,x1,x2,x3"][: 1 if quick else 3]
        return timed(
            lambda: otvoi.analyze_table(folder / "inputs.csv", benefits=folder / "gain.csv", learn=learn), 2
        )[0]

    samples, rows = (1000, 200) if quick else (500_000, 10_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return {
            "ten times the samples: times the time": study(10 * samples, 2) / study(samples, 20),
            "ten times a table's rows: times the time": table(10 * rows) / table(rows),
        }


def start_up(seed: int, quick: bool) -> Figures:
    def seconds(*arguments: str) -> float:
        return timed(lambda: subprocess.check_output([sys.executable, *arguments]), 1 if quick else 7)[0]

    imports = seconds("-c", "import openturns, pandas, scipy.stats")
    return {"--help: share of importing the libraries": seconds("-m", "otvoi_cli", "--help") / imports}


def with_peak_memory(code: str) -> tuple[str, float]:
    """The first line that it prints in a new process, and that one's peak MB. Linux only."""
    code += "; print(open('/proc/self/status').read())"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    return printed.splitlines()[0], int(printed.split("VmHWM:")[1].split()[0]) / 1024


def memory(seed: int, quick: bool) -> Figures:
    figures = {}
    for case, method in [("rare", "adaptive"), ("truss", "paper"), ("truss", "adaptive"), ("truss", "mcs")][
        : 1 if quick else 4
    ]:
        code = f"import otvoi; otvoi.analyze(otvoi.load({case!r}), {method!r}, seed={seed})"
        figures[f"peak MB, {method} on {case}"] = with_peak_memory(code)[1]
    return figures


def lifetimes(seed: int, quick: bool) -> Figures:
    def seconds(years: int) -> float:
        study = otvoi.load("fatigue")
        study = replace(study, lifetime=replace(study.lifetime, years=years))
        return timed(lambda: otvoi.plan(study, seed=seed, samples=1000 if quick else None))[0]

    truss = timed(lambda: otvoi.analyze(TRUSS, seed=seed, max_calls=12 if quick else None))[0]
    short, long = (seconds(years) for years in ((2, 4) if quick else (30, 60)))
    return {"fatigue: times the truss's time": short / truss, "twice the years: times the time": long / short}


def site_data(seed: int, quick: bool) -> Figures:
    """Boreholes in `given`, which are also valued as a measurement, and the loading of a large mesh."""

    def seconds(study_for: Callable[[int], otvoi.Study]) -> float:
        options = {"max_calls": 12, "samples": 1000} if quick else {}
        return np.mean([timed(lambda k=k: otvoi.analyze(study_for(k), seed=k, **options))[0] for k in seeds])

    seeds = range(seed, seed + (1 if quick else 3))
    truss = seconds(lambda _: TRUSS)
    few, many = (seconds(lambda k, n=n: boreholes.study(n, k)) for n in ((3, 6) if quick else (25, 100)))
    with tempfile.TemporaryDirectory() as folder:
        file = boreholes.write_mesh_study(Path(folder), (10, 5) if quick else (100, 50))
        code = f"import otvoi, time; load = otvoi.load; began = time.perf_counter(); load({str(file)!r}); "
        printed, megabytes = with_peak_memory(code + "print(time.perf_counter() - began)")
    return {
        "25 boreholes: times the truss's time": few / truss,
        "100 boreholes: times the time of 25": many / few,
        "loading a mesh of 5,000 nodes: times the truss's time": float(printed) / truss,
        "  its peak MB": megabytes,
    }


PARTS = (
    prediction,
    loop,
    estimator,
    adaptive,
    active_learning,
    scaling,
    start_up,
    memory,
    lifetimes,
    site_data,
)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 1, argv)
    ot.Log.Show(ot.Log.NONE)
    chosen = [part for part in PARTS if part.__name__ in args.parts or not args.parts]
    return show(
        pd.Series(
            {label: measured for part in chosen for label, measured in part(args.seed, args.quick).items()}
        ).to_frame("measured")
    )


if __name__ == "__main__":
    main()
