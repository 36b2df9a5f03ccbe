"""Brute force on the true model, without otvoi: python reference.py [points per replicate]."""

import json
import sys
import time

import model
import numpy as np
from scipy import stats

REPLICATES = 8  # independently scrambled Sobol sets; the standard error is a jackknife over them


def lognormal(z, mean, sd):
    s = np.sqrt(np.log1p((sd / mean) ** 2))
    return mean * np.exp(s * z - s * s / 2)


def uniform(z, low, high):
    return low + (high - low) * stats.norm.cdf(z)


def run(function, *columns):
    """The true model at each row; NaN where it fails."""
    rows = []
    for row in np.column_stack(np.broadcast_arrays(*columns)).astype(float).tolist():
        try:
            rows.append(function(*row))
        except RuntimeError:
            rows.append(None)
    blank = np.nan * np.asarray(next(r for r in rows if r is not None))
    run.calls += len(rows)
    run.failed += sum(r is None for r in rows)
    return np.array([blank if r is None else r for r in rows])


run.calls = run.failed = 0


def gaussian(true, sd, low, high):
    """The chance of each of 400 bins of the reading, for each sample."""
    edges = np.r_[-np.inf, np.linspace(low, high, 399), np.inf]
    return np.diff(stats.norm.cdf((edges - true[:, None]) / np.reshape(sd, (-1, 1))), axis=1)


SIZE, SHIFT = 2048, [1.2, 0, 0, 0, 0, 0, 0]


def study(z):
    scale = 9 * np.sqrt(6) / np.pi
    rain = stats.gumbel_r.isf(stats.norm.sf(z[0]), 35 - np.euler_gamma * scale, scale)
    paved, ksat, area = uniform(z[1], 35, 75), lognormal(z[2], 8, 7), 1000 + 120 * z[3]
    deficit, manning, discharge = (
        uniform(z[4], 0.1, 0.35),
        lognormal(z[5], 0.014, 0.002),
        uniform(z[6], 0.4, 0.65),
    )
    a, b = (
        run(model.flood, rain, paved, ksat, deficit, manning, area + more, discharge) for more in (0, 600)
    )
    costs = [400000 * (a > 0) + 1500 * a, 60000 + 400000 * (b > 0) + 1500 * b]
    return (
        costs,
        np.min(costs, axis=0),
        [a > 0, b > 0],
        {
            "infiltration_tests": gaussian(np.log(ksat), 0.3, -1.5, 5),
            "aerial_survey": gaussian(paved, 3, 25, 85),
        },
    )


def main():
    size = int(sys.argv[1]) if len(sys.argv) > 1 else SIZE
    sums = []
    for seed in range(REPLICATES):
        z = stats.norm.ppf(stats.qmc.Sobol(len(SHIFT), seed=seed).random(size) + 2.0**-31)
        wide = np.where(np.array(SHIFT) == 0, 1.0, 1.2)  # importance sampling on the shifted inputs
        x = SHIFT + wide * z
        weight = np.exp((z**2 - x**2).sum(axis=1) / 2) * wide.prod()
        costs, best, events, readings = study(x.T)
        costs, events = np.column_stack(costs), np.column_stack(events)
        weight = np.where(np.isnan(costs).any(axis=1), 0, weight)
        costs = np.nan_to_num(costs)
        part = {
            "weight": weight.sum(),
            "costs": weight @ costs,
            "best": weight @ np.nan_to_num(best),
            "events": weight @ np.nan_to_num(events),
        }
        part.update(
            {
                "m:" + name: np.nan_to_num(chance).T @ (weight[:, None] * costs)
                for name, chance in readings.items()
            }
        )
        sums.append(part)

    def figures(parts):
        total = {key: sum(p[key] for p in parts) / sum(p["weight"] for p in parts) for key in parts[0]}
        now = total["costs"].min()
        values = {"vopi": now - total["best"], "costs": total["costs"], "events": total["events"]}
        return values | {key: now - total[key].min(axis=1).sum() for key in total if key.startswith("m:")}

    whole, others = figures(sums), [figures(sums[:i] + sums[i + 1 :]) for i in range(REPLICATES)]
    out = {
        key: {
            "value": whole[key].tolist(),
            "error": (np.std([o[key] for o in others], axis=0) * np.sqrt(REPLICATES - 1)).tolist(),
        }
        for key in whole
    }
    print(json.dumps(out), f"\n{run.calls} runs, {run.failed} failed, {time.process_time():.0f} CPU s")


if __name__ == "__main__":
    main()
