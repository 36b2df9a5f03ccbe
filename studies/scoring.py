"""From the scoreboard's rows to its tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from cases import cases

ALPHA = 0.05
WORST_SCORE = 10.0  # of an unbounded or missing interval, and of a miss by a quarter of the figure's size
Row = dict[str, Any]


def interval_score(low: float, high: float, truth: float, error: float, scale: float) -> float:
    """Winkler's score over `scale`: the width, plus 2 / ALPHA times the distance by which it misses.

    It is proper, so neither a wide interval nor a narrow one can improve it. The reference's own `error` is
    no miss.
    """
    missed = max(0.0, low - truth - error, truth - error - high)
    score = (high - low + 2 / ALPHA * missed) / scale
    return min(score, WORST_SCORE) if math.isfinite(score) else WORST_SCORE


def intervals(rows: Sequence[Row]) -> pd.DataFrame:
    """A line for each interval of each run. A constant cost has none, and an unbounded one fails."""
    lines = []
    for row in rows:
        reference = cases()[row["case"]].reference
        for figure, (truth, error) in reference.items():
            value, low, high = row["figures"].get(figure, (math.nan, -math.inf, math.inf))
            if figure.startswith("expected") and low == high == truth:
                continue
            # A nearly worthless measurement is judged against the VoPI, as the method's tolerance is.
            least = reference.get("vopi", (0.0,))[0] / 10 if figure.startswith("voi") else 0.0
            scale = max(abs(truth), least) or 1.0
            side = high - value if truth > value else value - low
            bounded = math.isfinite(high - low)
            lines.append(
                {
                    "case": row["case"],
                    "seed": row["seed"],
                    "converged": row["converged"],
                    "figure": figure,
                    "error": (value - truth) / scale,
                    "half-width": (high - low) / 2 / scale,
                    "held": low - error <= truth <= high + error and bounded,
                    "unbounded": not bounded,
                    "far off": row["converged"] and abs(value - truth) - error > 3 * side,
                    "score": interval_score(low, high, truth, error, scale),
                }
            )
    return pd.DataFrame(lines)


def by_run(rows: Sequence[Row]) -> pd.DataFrame:
    """Indexed by case and seed."""
    each = intervals(rows)
    each["squared"] = each.error**2
    each["voi squared"] = each.squared.where(each.figure.str.startswith(("voi", "plan")))
    each["event error"] = each.error.where(each.figure.str.startswith("events"))
    each["half-width"] = each["half-width"].where(~each.unbounded)
    means = dict.fromkeys(("squared", "voi squared", "event error", "half-width", "score"), "mean")
    runs = each.groupby(["case", "seed"], sort=False).agg(
        means | {"figure": "size", "held": "sum", "unbounded": "sum", "far off": "max"}
    )
    effort = pd.DataFrame(rows).set_index(["case", "seed"])[["calls", "converged", "cpu_seconds"]]
    return runs.join(effort)


def summary(runs: pd.DataFrame) -> pd.Series:
    """The bias is that of the probabilities, where too low is the unsafe side."""
    return pd.Series(
        {
            "runs": len(runs),
            "converged": runs.converged.sum(),
            "calls": runs.calls.mean(),
            "VoI rms %": 100 * np.sqrt(runs["voi squared"].mean()),
            "all rms %": 100 * np.sqrt(runs.squared.mean()),
            "bias %": 100 * runs["event error"].mean(),
            "half-width %": 100 * runs["half-width"].mean(),
            "intervals": runs.figure.sum(),
            "held %": 100 * runs.held.sum() / runs.figure.sum(),
            "unbounded": runs.unbounded.sum(),
            "far off": runs["far off"].sum(),
            "score": runs.score.mean(),
            "CPU s": runs.cpu_seconds.mean(),
        }
    )


def _groups(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each case, each group in brackets, and all but `hidden`, which no method can find."""
    names = runs.index.get_level_values("case")
    groups = names.map(lambda name: cases()[name].group)
    parts = {}
    for group in dict.fromkeys(groups):
        parts |= {name: runs[names == name] for name in dict.fromkeys(names[groups == group])}
        parts[f"[{group}]"] = runs[groups == group]
    return parts | {"[all]": runs, "[all but hidden]": runs[groups != "hidden"]}


def table(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame({name: summary(runs) for name, runs in _groups(by_run(rows)).items()}).T


def comparison(rows: Sequence[Row], others: Sequence[Row]) -> pd.DataFrame:
    """`rows` less `others` on the same cases and seeds, with standard errors over the seeds.

    Calls and CPU time are compared by their logarithms, so those of a group are of the geometric mean.
    """

    def measures(runs: pd.DataFrame) -> pd.DataFrame:
        logs = {
            "calls %": np.log(runs.calls.clip(lower=1)),
            "CPU %": np.log(runs.cpu_seconds.clip(lower=0.01)),
        }
        shares = {"error %": np.sqrt(runs.squared), "held %": runs.held / runs.figure}
        return (100 * pd.DataFrame(logs | shares)).assign(score=runs.score)

    gaps = (measures(by_run(rows)) - measures(by_run(others))).dropna(subset="score")
    lines = {}
    for name, of_group in _groups(gaps).items():
        by_seed = of_group.groupby("seed").mean()
        lines[name] = {
            key: value
            for column in by_seed
            for key, value in ((column, by_seed[column].mean()), (f"{column} se", by_seed[column].sem()))
        }
    return pd.DataFrame(lines).T
