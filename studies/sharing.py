"""The paper's Table IV: the calls that each way of sharing needs for `ser` and `str` on the truss."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from common import arguments, repeat, show

import otvoi

PAPER = {"separate": 337, "some_points": 276, "all_points": 244, "shared_model": 235}


def run(seed: int, quick: bool) -> dict[str, Any]:
    options = {"max_calls": 30} if quick else {}
    schemes = otvoi.compare_sharing(otvoi.load("truss"), ["ser", "str"], 1, seed=seed, **options).schemes
    calls = {name: scheme.calls[0] for name, scheme in schemes.items()}
    return calls | {"converged": all(scheme.converged for scheme in schemes.values())}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 50, argv)
    runs = repeat("sharing", run, [{"seed": seed, "quick": args.quick} for seed in args.seeds], args)
    calls = runs[list(PAPER)]
    saved = -calls.diff(axis=1)  # paired by seed
    columns = {
        "paper": pd.Series(PAPER),
        "mean calls": calls.mean(),
        "standard error": calls.sem(),
        "fewer than the row above": saved.mean(),
        "its standard error": saved.sem(),
    }
    print(f"All four schemes converged on {runs.converged.sum()} of {len(runs)} seeds.")
    return show(pd.DataFrame(columns))


if __name__ == "__main__":
    main()
