"""The adaptive method against the reference answers: calls, error, and how often its intervals hold.

The parts are the names of cases, and `decided` (the cases in DECIDED, with until="decided").
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, load, references, repeat, show

import otvoi

BUDGETS = dict.fromkeys(("arch", "remeshed", "seismic", "slope", "hanger", "landing"), 150)
BUDGETS |= dict.fromkeys(("shared_scatter", "fresh_scatter"), 200)
DECIDED = ("truss", "shared_scatter", "fresh_scatter")


def holds(estimate: otvoi.Estimate, known: dict[str, float]) -> bool:
    return (
        estimate.low <= known["value"] + known["error"] and known["value"] - known["error"] <= estimate.high
    )


def forecasts(result: otvoi.Result) -> list[bool]:
    """Whether those made at a half and three quarters of the way were within a factor of two."""
    if not result.converged or result.model_calls < 40:
        return []
    steps, verdicts = [step for step in result.history if step.forecast], []
    for share in (0.5, 0.75):
        step = min(steps, key=lambda step: abs(step.calls - share * result.model_calls))
        verdicts.append(0.5 <= (step.forecast.more_calls or np.inf) / (result.model_calls - step.calls) <= 2)
    return verdicts


def run(case: str, seed: int, until: str = "precise") -> dict[str, Any]:
    study, known = load(case), references()[case]
    began = time.perf_counter()
    result = otvoi.analyze(study, seed=seed, until=until, max_calls=BUDGETS.get(case))
    seconds = time.perf_counter() - began
    truth = {name: figure["value"] for name, figure in known["voi"].items()}
    measurements = result.measurements
    others = [(result.vopi, known["vopi"])]
    others += [
        (estimate, known[kind][name])
        for kind in ("expected", "events")
        for name, estimate in getattr(result, kind).items()
    ]
    return {
        "calls": result.model_calls,
        "converged": result.converged,
        "seconds": seconds,
        "errors": [measurements[name].voi.value / value - 1 for name, value in truth.items() if value],
        "widths": [measurements[name].voi.half_width / value for name, value in truth.items() if value],
        "forecasts": forecasts(result),
        "worthless": [
            measurements[name].voi.value / known["vopi"]["value"]
            for name, value in truth.items()
            if not value
        ],
        "held": [holds(measurements[name].voi, known["voi"][name]) for name in truth],
        "others_held": [holds(*pair) for pair in others],
        "undecided": any(m.verdict not in ("worthwhile", "not worthwhile") for m in measurements.values()),
        "right_verdict": all(
            m.verdict == ("worthwhile" if truth[name] > m.cost else "not worthwhile")
            for name, m in measurements.items()
        ),
    }


def summary(runs: pd.DataFrame) -> pd.Series:
    errors = 100 * np.concatenate(list(runs.errors))
    worst = [100 * np.abs(of_run).max() for of_run in runs.errors[runs.converged]]
    figures = {
        "runs": len(runs),
        "converged": runs.converged.sum(),
        "mean calls": runs.calls.mean(),
        "most calls": runs.calls.max(),
        "rms error %": np.sqrt(np.mean(errors**2)),
        "half-width %": 100 * np.concatenate(list(runs.widths)).mean(),
        "forecasts": sum(map(len, runs.forecasts)),
        "forecasts right": sum(map(sum, runs.forecasts)),
        "worst converged %": max(worst, default=np.nan),
        "worthless % of VoPI": 100 * np.concatenate([[0], *runs.worthless]).max(),
        "all VoI held": sum(map(all, runs.held)),
        "others held %": 100 * np.concatenate(list(runs.others_held)).mean(),
        "right verdict": runs.right_verdict.sum(),
        "no verdict": runs.undecided.sum(),
        "seconds": runs.seconds.mean(),
    }
    return pd.Series(figures)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 20, argv)
    jobs: list[dict[str, Any]] = []
    for part in args.parts or (["rare"] if args.quick else [*references(), "decided"]):
        if part == "decided":
            jobs += [{"case": case, "until": "decided"} for case in DECIDED]
        else:
            jobs.append({"case": part})
    runs = repeat("accuracy", run, [job | {"seed": seed} for seed in args.seeds for job in jobs], args)
    keys = [key for key in ("case", "until") if key in runs]
    return show(runs.fillna("").groupby(keys, sort=False).apply(summary))


if __name__ == "__main__":
    main()
