"""The paper's Table III on the truss, with every method, and its Fig. 3.

The parts are the rows of METHODS. The `paper` row also draws ESC's error against calls, and the
`adaptive` row the README's decision rule; docs/images holds copies.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, references, repeat, show

import otvoi

METHODS: dict[str, dict[str, Any]] = {
    "paper": {"method": "paper"},
    "adaptive": {"method": "adaptive"},
    "mcs": {"method": "mcs"},
    "mcs-1e4": {"method": "mcs", "samples": 10_000},
    "is": {"method": "is"},
    "no-sharing": {"method": "ak-mcs", "settings": {"learning": "esc"}},
    "ak-mcs-u": {"method": "ak-mcs", "settings": {"learning": "u"}},
    "ak-mcs-eff": {"method": "ak-mcs", "settings": {"learning": "eff"}},
}
EVENTS = ("ser", "str", "ser_up", "str_up")
QUICK = {"paper": {"max_calls": 30, "samples": 5000}, "mcs-1e4": {}}


def run(row: str, seed: int, quick: bool) -> dict[str, Any]:
    began = time.perf_counter()
    options = METHODS[row] | (QUICK.get(row, {}) if quick else {})
    result = otvoi.analyze(otvoi.load("truss"), seed=seed, **options)
    voi = result.measurements["load_test"].voi
    return {
        "seconds": time.perf_counter() - began,
        "calls": result.model_calls,
        "converged": result.converged,
        "voi": voi.value,
        "low": voi.low,
        "high": voi.high,
        "warnings": result.warnings,
        **{name: result.events[name].value for name in EVENTS},
    }


def summary(runs: pd.DataFrame) -> pd.Series:
    known = references()["truss"]
    truth = known["voi"]["load_test"]["value"]
    figures = {
        "runs": len(runs),
        "converged": runs.converged.sum(),
        "mean VoI": runs.voi.mean(),
        "sd": runs.voi.std(),
        "error %": 100 * (runs.voi.mean() / truth - 1),
        "rms %": 100 * np.sqrt(np.mean((runs.voi / truth - 1) ** 2)),
        "held": ((runs.low <= truth) & (truth <= runs.high) & runs.converged).sum(),
        "mean calls": runs.calls.mean(),
        "fewest": runs.calls.min(),
        "most": runs.calls.max(),
        "seconds": runs.seconds.mean(),
    }
    errors = {name: runs[name] / known["events"][name]["value"] - 1 for name in EVENTS}
    figures |= {f"{name} %": 100 * error.mean() for name, error in errors.items()}
    return pd.Series(figures | {"mean |P error| %": 100 * np.abs(list(errors.values())).mean()})


def figure_3(seed: int, quick: bool, file: Path) -> None:
    result = otvoi.analyze(otvoi.load("truss"), "paper", seed=seed, **(QUICK["paper"] if quick else {}))
    figure = otvoi.plots.convergence(result)
    figure.axes[0].axhline(0.05, color="grey", linestyle="--", linewidth=0.8)
    figure.axes[0].set_ylabel("ESC's bound on the relative error")
    figure.savefig(file, dpi=130)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 20, argv)
    rows = args.parts or list(QUICK if args.quick else METHODS)
    jobs = [{"row": row, "seed": seed, "quick": args.quick} for seed in args.seeds for row in rows]
    table = show(repeat("methods", run, jobs, args).groupby("row", sort=False).apply(summary))
    if "paper" in rows:
        figure_3(args.seed, args.quick, args.out / "esc.png")
    if "adaptive" in rows:
        otvoi.plots.decision_rule(otvoi.analyze(otvoi.load("truss"))).savefig(args.out / "rule.png", dpi=130)
    return table


if __name__ == "__main__":
    main()
