"""The flood model that ships with OpenTURNS, as a dyke decision. Its response has a pole in the friction."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from common import arguments, repeat, show
from openturns.usecases.flood_model import FloodModel

import otvoi

TRUTH = {"gauging": 43_933, "survey": 7_682}  # by brute force


def run(seed: int, budget: int) -> dict[str, Any]:
    flood = FloodModel()
    x = otvoi.Inputs(flood.distribution)
    overflow = otvoi.Model(flood.model, name="flood")(x)["S"]
    heights = {0: 0, 1: 4e4, 2: 7e4}
    study = otvoi.Study(
        {f"raise {height} m": cost + 1e8 * (overflow > height) for height, cost in heights.items()},
        {"gauging": otvoi.Measurement(x.Ks, 2.0), "survey": otvoi.Measurement(x["Hd (m)"], 0.1)},
    )
    result = otvoi.analyze(study, seed=seed, max_calls=budget, samples=None if budget > 20 else 2**12)
    row: dict[str, Any] = {"converged": result.converged, "calls": result.model_calls}
    for name, truth in TRUTH.items():
        voi = result.measurements[name].voi
        row |= {
            f"{name} |error| %": 100 * abs(voi.value / truth - 1),
            f"{name} held": voi.low <= truth <= voi.high,
        }
    return row


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 20, argv)
    runs = repeat(
        "flood", run, [{"seed": seed, "budget": 12 if args.quick else 400} for seed in args.seeds], args
    )
    return show(runs.drop(columns=["seed", "budget"]).astype(float).agg(["count", "mean", "max"]).T)


if __name__ == "__main__":
    main()
