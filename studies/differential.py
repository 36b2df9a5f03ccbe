"""Random small studies against brute force that is written without otvoi.

The part `updates` has `run` and `update`. The part `decisions` has `run` and `plan`, with earlier readings, a
risk tolerance or a requirement, and also prices what they print. The part `statements` is as `updates`, with
conditional inputs, Pearson's and Spearman's correlations, trials, named outcomes and failed outputs.
"""

import functools
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, repeat, show
from random_decisions import Branch, Decision
from random_statements import Statement
from random_studies import Case

import otvoi


def loaded(case: Case | Statement) -> otvoi.Study:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.toml").write_text(case.text())
        return otvoi.load(Path(folder) / "study.toml")


def miss(estimate: otvoi.Estimate, truths: list[float], floor: float) -> float:
    """In half-widths. The brute force has an error of its own, and `floor` stands for what it cannot see."""
    reference_error = np.ptp(truths) + 1e-3 * abs(np.mean(truths)) + floor
    gap = np.mean(truths) - estimate.value
    side = estimate.high - estimate.value if gap > 0 else estimate.value - estimate.low
    return float(np.nan_to_num(max(0, abs(gap) - reference_error) / (side + 1e-300)))


def run(seed: int, power: int = 17, kind: type[Case | Statement] = Case) -> dict[str, Any]:
    case = kind(seed)
    study = loaded(case)
    before = otvoi.analyze(study, seed=seed, max_calls=100)
    after = otvoi.update(
        study, "m", case.observed, seed=seed, max_calls=150, reuse=before if case.costly else None
    )
    estimates = {"vopi": before.vopi, "voi": before.measurements["m"].voi}
    for answer, when in ((before, ""), (after, " after")):
        estimates |= {
            name + when: estimate
            for name, estimate in (answer.events | {"keep": answer.expected["keep"]}).items()
        }
    if "r" in after.posterior:  # its moments have no interval, and should be within 2%
        for name, value in (("mean", after.posterior["r"].mean), ("sd", after.posterior["r"].sd)):
            estimates[f"{name} of r after"] = otvoi.Estimate(value, 0.98 * value, 1.02 * value)
    truths, misses = [case.answers(k, power) for k in range(3)], {}
    for name, estimate in estimates.items():
        floor = 1e-9 * (1 + ("keep" in name) * sum(case.losses))
        misses[name] = miss(estimate, [truth[name] for truth in truths], floor)
    sure = {}
    for name in estimates:
        answer = after if "after" in name else before
        sure[name] = answer.converged and not answer.warnings
    return {
        "reading": case.reading,
        "figures": len(misses),
        "held": sum(miss <= 1 for miss in misses.values()),
        "answers with a warning": sum(bool(answer.warnings) for answer in (before, after)),
        "silently wrong": [name for name, miss in misses.items() if miss > 3 and sure[name]],
        "misses": {name: miss for name, miss in misses.items() if miss > 1},
        "notices": [notice.code for notice in (*before.notices, *after.notices)],
    }


def printed_range(text: str) -> tuple[float, float]:
    """The ends of `y up to 2`, `y above 2`, `y 1 to 2` or `y: 2`. Any other text covers all readings."""
    match = re.search(r"(?:(up to|above|:) |(\S+) to )(\S+)$", text.replace("up to", " up to"))
    if match is None:
        return -np.inf, np.inf
    kind, start, end = match[1], match[2], float(match[3])
    if kind is None:
        return float(start), end
    return {"up to": (-np.inf, end), "above": (end, np.inf), ":": (end, end)}[kind]


def printed_rules(result: otvoi.Result) -> dict[str, list[Branch]]:
    """Read from the text that a user sees."""
    rules = {}
    for name, table in re.findall(r"(?ms)^Reading of (\w+) .*?\n(.*?)^The chance", otvoi.summary(result)):
        branches = []
        for line in table.replace(",", "").splitlines():
            reading, action, _ = re.split(r"\s{2,}", line.strip())
            branches.append(({name: printed_range(reading)}, action))
        rules[f"rule {name}"] = branches
    return rules


def printed_tree(plan: Any, step: int = 0) -> list[Branch]:
    """Its text has ten digits of these bounds, which have fewer."""
    leaves, name = [], plan.steps[step].measurement
    for branch in plan.steps[step].branches:
        ranges = {name: (branch.low, branch.high)} if name else {}
        after = [({}, branch.action)] if branch.then is None else printed_tree(plan, branch.then)
        leaves += [(ranges | later, action) for later, action in after]
    return leaves


def decide(seed: int, power: int = 17) -> dict[str, Any]:
    case = Decision(seed)
    study = loaded(case)
    result = otvoi.analyze(study, seed=seed, max_calls=100)
    plan = otvoi.plan(study, seed=seed, max_calls=150, reuse=result if case.costly else None)
    printed = printed_rules(result) | ({"tree": printed_tree(plan)} if plan.steps else {})
    truths = [case.figures(k, power, printed) for k in range(3)]

    estimates = {"keep": result.expected["keep"], "failure": result.events["failure"], "vopi": result.vopi}
    estimates |= {f"voi {name}": measurement.voi for name, measurement in result.measurements.items()}
    estimates |= {"without": plan.without} | ({"tree": plan.best} if plan.steps else {})
    misses = {
        name: miss(
            estimate, [truth[name] for truth in truths], 1e-12 if name == "failure" else 1e-6 * case.fix
        )
        for name, estimate in estimates.items()
    }
    sure = {name: (plan if name in ("without", "tree") else result).converged for name in estimates}
    lost = {}  # by a printed rule against the best, as a share of the VoI or of a tenth of the VoPI
    for name in (name for name in "mn" if f"rule {name}" in printed):
        best, followed, vopi = (
            np.mean([t[key] for t in truths]) for key in (f"voi {name}", f"rule {name}", "vopi")
        )
        lost[name] = float((best - followed) / max(abs(best), abs(vopi) / 10))
    breaches = {
        name: case.worst_breach(branches, power) for name, branches in printed.items() if case.cap < 1
    }
    return {
        "reading": case.reading,
        "figures": len(misses),
        "held": sum(size <= 1 for size in misses.values()),
        "unconverged": 2 - result.converged - plan.converged,
        "silently wrong": [name for name, size in misses.items() if size > 3 and sure[name]],
        "printed": len(printed),
        "rules that lose 10%": sum(share > 0.1 for share in lost.values()),
        "breaches over 20%": sum(ratio > 1.2 for ratio in breaches.values()),
        "misses": {name: size for name, size in misses.items() if size > 1},
        "lost": lost,
        "breaches": breaches,
        "notices": [notice.code for notice in (*result.notices, *plan.notices)],
    }


PARTS = {"updates": run, "decisions": decide, "statements": functools.partial(run, kind=Statement)}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args, table = arguments(__doc__, 300, argv), pd.DataFrame()
    for part in args.parts or PARTS:
        jobs = [{"seed": seed} for seed in args.seeds]
        runs = repeat(f"differential-{part}", PARTS[part], jobs, args)
        runs = runs.assign(studies=1, **{"silently wrong": runs["silently wrong"].map(len)})
        table = runs.drop(columns="seed").groupby("reading").sum(numeric_only=True)
        table = show(pd.concat([table, table.sum().to_frame("all").T]))
    return table


if __name__ == "__main__":
    main()
