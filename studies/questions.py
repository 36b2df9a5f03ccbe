"""Monte Carlo, updating and sweeps against their references, as errors in per cent.

The parts are the names in PARTS.
"""

from collections.abc import Sequence

import numpy as np
import openturns as ot
import pandas as pd
from common import arguments, references, repeat, show
from scipy import stats

import otvoi

# By brute force on the true model, each within 0.5%.
AFTER = {
    0.10: ("do_nothing", [400_000, 185_600, 204_800]),
    0.13: ("rehabilitate", [400_000, 845_300, 744_400]),
}
BY_NOISE = {0.001: 1985, 0.005: 1863, 0.01: 1595, 0.02: 753}


def monte_carlo(seed: int, samples: int | None) -> dict[str, float]:
    errors = {}
    cases = ("truss", "four_branch", "wildcatter", "normal", "resistance_load", "treatments")
    for case in cases[:3] if samples else cases:
        result, known = otvoi.analyze(otvoi.load(case), "mcs", seed=seed, samples=samples), references()[case]
        errors[f"{case}: VoPI"] = result.vopi.value / known["vopi"]["value"] - 1
        for name, figure in known["voi"].items():  # a worthless one as a share of the VoPI
            error = result.measurements[name].voi.value - figure["value"]
            errors[f"{case}: {name}"] = error / (figure["value"] or result.vopi.value)
    return errors


def ten_readings(seed: int, samples: int | None) -> dict[str, float]:
    x = otvoi.Inputs(ot.Normal(10))
    study = otvoi.Study({"keep": 0, "switch": sum(x) + 1}, {"all": otvoi.Measurement(list(x), 1.0)})
    sd = np.sqrt(10 / 2)  # of the posterior mean
    exact = sd * stats.norm.pdf(1 / sd) - stats.norm.sf(1 / sd)
    return {"VoI": otvoi.analyze(study, seed=seed, samples=samples).measurements["all"].voi.value / exact - 1}


def update(seed: int, samples: int | None) -> dict[str, float]:
    errors = {}
    for reading, (action, costs) in AFTER.items():
        posterior = otvoi.update(otvoi.load("truss"), "load_test", reading, seed=seed, samples=samples)
        errors[f"{reading}: wrong action"] = float(posterior.action != action)
        errors[f"{reading}: worst cost"] = max(
            (
                estimate.value / cost - 1
                for estimate, cost in zip(posterior.expected.values(), costs, strict=True)
            ),
            key=abs,
        )
    return errors


def sweep(seed: int, samples: int | None) -> dict[str, float]:
    points = otvoi.sweep(otvoi.load("truss"), noise=BY_NOISE, seed=seed, samples=samples).points
    return {f"noise {point.value}": point.voi.value / BY_NOISE[point.value] - 1 for point in points}


PARTS = (monte_carlo, ten_readings, update, sweep)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 5, argv)
    jobs = [{"seed": seed, "samples": 2**14 if args.quick else None} for seed in args.seeds]
    tables = {}
    chosen = [part for part in PARTS if part.__name__ in args.parts or not args.parts]
    for part in chosen:
        errors = 100 * repeat(part.__name__, part, jobs, args).drop(columns=list(jobs[0]))
        tables[part.__name__] = pd.DataFrame({"mean": errors.mean(), "worst": errors.abs().max()})
    return show(pd.concat(tables))


if __name__ == "__main__":
    main()
