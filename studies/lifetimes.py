"""Lifetimes that are hard to plan, against the best plans known and against the cost of doing nothing."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from common import HERE, arguments, repeat, show
from scipy import stats

import otvoi


def caisson_without() -> float:
    """By quadrature over the rate and the strength, given which the years are independent."""
    scores, weights = np.polynomial.hermite_e.hermegauss(60)

    def lognormal(mean: float, sd: float) -> np.ndarray:
        variance = np.log1p((sd / mean) ** 2)
        return mean * np.exp(variance**0.5 * scores - variance / 2)

    ages, scale = np.arange(1, 16)[:, None, None], 0.7 * np.sqrt(6) / np.pi
    thickness = 20 * np.exp(-lognormal(0.15, 0.06)[:, None] * ages / 20)
    waves = (lognormal(300, 20) * thickness**2 / 3600) ** (2 / 3)
    survival = np.cumprod(stats.gumbel_r.cdf(waves, 5 - np.euler_gamma * scale, scale), axis=0)
    costs = 1e4 * np.sum(-np.diff(survival, axis=0, prepend=1) * 1.03**-ages, axis=0)
    return float(weights @ costs @ weights / weights.sum() ** 2)


def rare_failure_without() -> float:
    sigma, ages = np.sqrt(np.log(1.25)), np.arange(1, 26)
    failed = stats.lognorm.sf(30 / ages, sigma, scale=0.3 * np.exp(-(sigma**2) / 2))
    return float(1e6 * np.diff(failed, prepend=0) @ 1.03**-ages)


# The costs without a plan, and of the best plan known from a separate search or from quadrature.
KNOWN = {
    "pitting": (487.8, 91.6),
    "rare_failure": (rare_failure_without(), 1.728),
    "yearly_load": (32.70, 25.08),
    "fatigue": (23.623, 13.537),
    "caisson": (caisson_without(), np.nan),
}


def run(case: str, seed: int) -> dict[str, Any]:
    file, began = HERE / "problems" / "lifetimes" / f"{case}.toml", time.process_time()
    plan = otvoi.plan(otvoi.load(file if file.exists() else case), seed=seed)
    without, best = KNOWN[case]
    return {
        "converged": plan.converged,
        "calls": plan.model_calls,
        "error of without": abs(plan.without.value / without - 1),
        "without held": bool(plan.without.low <= without <= plan.without.high),
        "best over known": plan.best.value / best,
        "seconds": time.process_time() - began,
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 10, argv)
    cases = args.parts or (["yearly_load"] if args.quick else list(KNOWN))
    rows = repeat(
        "hard-lifetimes", run, [{"case": c, "seed": seed} for seed in args.seeds for c in cases], args
    )
    how = dict.fromkeys(rows.columns[2:], "max") | {
        "converged": "sum",
        "without held": "sum",
        "seconds": "mean",
    }
    return show(rows.groupby("case", sort=False).agg(how))


if __name__ == "__main__":
    main()
