"""`run` and `update` on random small studies, against brute force that is written without otvoi."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, repeat, show
from random_studies import Case

import otvoi


def run(seed: int, power: int = 17) -> dict[str, Any]:
    case = Case(seed)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.toml").write_text(case.text())
        study = otvoi.load(Path(folder) / "study.toml")
    before = otvoi.analyze(study, seed=seed, max_calls=100)
    after = otvoi.update(
        study, "m", case.observed, seed=seed, max_calls=150, reuse=before if case.costly else None
    )
    found = {"vopi": before.vopi, "voi": before.measurements["m"].voi}
    for answer, when in ((before, ""), (after, " after")):
        found |= {name + when: e for name, e in (answer.events | {"keep": answer.expected["keep"]}).items()}
    truths, misses = [case.answers(k, power) for k in range(3)], {}
    for name, e in found.items():
        values = [truth[name] for truth in truths]
        # The brute force has an error of its own, and sees nothing past 6.5 sd.
        own = np.ptp(values) + 1e-3 * abs(np.mean(values)) + 1e-9 * (1 + ("keep" in name) * sum(case.losses))
        gap = np.mean(values) - e.value
        side = e.high - e.value if gap > 0 else e.value - e.low
        misses[name] = float(np.nan_to_num(max(0, abs(gap) - own) / (side + 1e-300)))
    sure = {
        name: (answer := after if "after" in name else before).converged and not answer.warnings
        for name in found
    }
    return {
        "reading": case.reading,
        "figures": len(misses),
        "held": sum(miss <= 1 for miss in misses.values()),
        "answers with a warning": sum(bool(answer.warnings) for answer in (before, after)),
        "silently wrong": [name for name, miss in misses.items() if miss > 3 and sure[name]],
        "misses": {name: miss for name, miss in misses.items() if miss > 1},
        "notices": [notice.code for notice in (*before.notices, *after.notices)],
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 300, argv)
    runs = repeat("differential", run, [{"seed": seed} for seed in args.seeds], args)
    runs = runs.assign(studies=1, **{"silently wrong": runs["silently wrong"].map(len)})
    table = runs.groupby("reading")[
        ["studies", "figures", "held", "answers with a warning", "silently wrong"]
    ].sum()
    return show(pd.concat([table, table.sum().to_frame("all").T]))


if __name__ == "__main__":
    main()
