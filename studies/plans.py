"""Plans, and decisions under evidence, risk and requirements, against their known answers."""

import json
import time
from collections.abc import Sequence
from typing import Any

import pandas as pd
import plan_references
from common import HERE, arguments, load, repeat, show

import otvoi

CASES = json.loads((HERE / "problems" / "plans.json").read_text())


def run(case: str, seed: int) -> dict[str, Any]:
    known, began, row = CASES[case], time.perf_counter(), {}
    if "voi" in known:
        answer = otvoi.analyze(load(case), seed=seed)
        pairs = {name: (answer.measurements[name].voi, value) for name, value in known["voi"].items()}
    else:
        answer = otvoi.plan(load(case), seed=seed)
        pairs = {name: (estimate, known[name]) for name, estimate in answer.costs.items()}
    row["seconds"] = time.perf_counter() - began
    errors = {name: estimate.value / value - 1 for name, (estimate, value) in pairs.items()}
    if case == "thinning":  # the printed plan, lived on the true model
        row["claimed over lived"] = answer.best.value / plan_references.true_cost(answer.to_dict()["steps"])
    row["best over reference"] = 1 + errors.pop("best") if "best" in errors else None
    return row | {
        "converged": answer.converged,
        "calls": answer.model_calls,
        "worst error": max(map(abs, errors.values())),
        "held": all(pairs[name][0].low <= pairs[name][1] <= pairs[name][0].high for name in errors),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 5, argv)
    cases = args.parts or (["two_tests"] if args.quick else list(CASES))
    rows = repeat("plans", run, [{"case": case, "seed": seed} for case in cases for seed in args.seeds], args)
    how = dict.fromkeys(rows.columns[2:], "max") | {"converged": "sum", "held": "sum", "calls": "mean"}
    return show(rows.groupby("case", sort=False).agg(how))


if __name__ == "__main__":
    main()
