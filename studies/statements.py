"""A solver that crashes where the structure collapses, and the time that many trials take."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot
import pandas as pd
from common import arguments, repeat, show
from scipy import stats

import otvoi

LOGNORMAL = stats.lognorm(np.sqrt(np.log(1.0225)), scale=100 / np.sqrt(1.0225))  # mean 100, sd 15
WEAKEST = 72  # the stiffness below which no equilibrium is found
HEAVIEST = {"one region": np.inf, "two regions": 138}  # the load above which none is


def crash_reference(heaviest: float) -> float:
    """The VoI, by quadrature over the stiffness and its reading."""
    stiffness, readings = np.arange(30.025, 220, 0.05), np.arange(0, 250, 0.25)
    risks = np.where(stiffness < WEAKEST, 1, LOGNORMAL.sf(np.minimum(1.6 * stiffness, heaviest)))
    joint = stats.norm.pdf(readings[:, None], stiffness, 5) * LOGNORMAL.pdf(stiffness)
    savings = joint @ (1e6 * risks - 2e4) / joint.sum()
    return float(np.maximum(savings, 0).sum() - max(savings.sum(), 0))


def crash(regions: str, seed: int) -> dict[str, Any]:
    def deflection(load: float, stiffness: float) -> float:
        if stiffness < WEAKEST or load > HEAVIEST[regions]:
            raise RuntimeError("no equilibrium")
        return load / stiffness

    x = otvoi.Inputs({name: ot.LogNormalMuSigma(100, 15) for name in ("load", "stiffness")})
    fails = otvoi.Model(deflection, ["load", "stiffness"], ["deflection"], failed_outputs=[999])(x) > 1.6
    test = otvoi.Measurement(x.stiffness, noise_sd=5)
    result = otvoi.analyze(otvoi.Study({"keep": 1e6 * fails, "repair": 2e4}, {"test": test}), seed=seed)
    voi, right = result.measurements["test"].voi, crash_reference(HEAVIEST[regions])
    return {
        "calls": result.model_calls,
        "converged": result.converged,
        "repairs": result.prior_action == "repair",
        "error": abs(voi.value / right - 1),
        "held": voi.low <= right <= voi.high,
    }


def trials(count: int, seed: int) -> dict[str, Any]:
    x = otvoi.Inputs({"rate": ot.Beta(2, 60, 0, 1)})
    sampling = otvoi.Measurement(otvoi.Trial(x.rate), repeats=count)
    study, began = (
        otvoi.Study({"accept": 1e5 * x.rate, "reject": 3500}, {"sample": sampling}),
        time.process_time(),
    )
    voi = otvoi.analyze(study, seed=seed).measurements["sample"].voi
    seconds, successes = time.process_time() - began, np.arange(count + 1)
    costs = np.minimum(1e5 * (2 + successes) / (62 + count), 3500)
    right = 2e5 / 62 - stats.betabinom.pmf(successes, count, 2, 60) @ costs
    right = float(right)
    return {"seconds": seconds, "error": abs(voi.value / right - 1), "held": voi.low <= right <= voi.high}


def main(argv: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    args, tables = arguments(__doc__, 10, argv), {}
    parts = args.parts or (["trials"] if args.quick else ["trials", "crash"])
    if "trials" in parts:
        jobs = [{"count": count, "seed": seed} for seed in args.seeds for count in (100, 100_000)]
        summary = {"seconds": "median", "error": "max", "held": "sum"}
        tables["trials"] = show(repeat("trials", trials, jobs, args).groupby("count").agg(summary))
    if "crash" in parts:
        jobs = [{"regions": regions, "seed": seed} for regions in HEAVIEST for seed in args.seeds]
        summary = {
            "calls": ["mean", "max"],
            "converged": "sum",
            "repairs": "sum",
            "error": "max",
            "held": "sum",
        }
        tables["crash"] = show(repeat("crash", crash, jobs, args).groupby("regions").agg(summary))
    return tables


if __name__ == "__main__":
    main()
