"""Random fields, vector outputs and the placing of sensors, against closed forms and brute force."""

import functools
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot
import pandas as pd
from common import arguments, repeat, show
from scipy import stats

import otvoi

DEPTH = (np.arange(50) + 0.5) / 50
Case = tuple[otvoi.Study, Callable[[], float]]  # with the way to the VoI of its one measurement


def normals(width: int, power: int = 20) -> np.ndarray:
    return stats.norm.ppf(stats.qmc.Sobol(width, rng=5).random_base2(power) + 2.0**-31)


def brute_force(savings: np.ndarray, signal: np.ndarray, sd: float) -> float:
    """The VoI of one noisy reading, where the other action saves `savings`."""
    sums, edges = np.histogram(signal, 4000, weights=savings / len(signal))
    readings, step = np.linspace(edges[0] - 6 * sd, edges[-1] + 6 * sd, 3000, retstep=True)
    gains = stats.norm.pdf(readings[:, None], (edges[1:] + edges[:-1]) / 2, sd) @ sums
    return float(np.maximum(gains, 0).sum() * step - max(savings.mean(), 0))


def slope(whole: bool) -> Case:
    """The vane reads the `whole` field, or else the model's truncated one."""

    def solve(weight: Any, clay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        strength = (12 + 48 * DEPTH) * np.exp(0.25 * clay)
        return strength / (np.reshape(weight, (-1, 1)) * 4 * DEPTH * 0.433), strength[..., 39]

    clay = otvoi.RandomField(ot.ExponentialModel([0.4], [1.0]), DEPTH, modes=15)
    x = otvoi.Inputs({"weight": ot.Normal(18, 0.9), "clay": clay})
    safety, vane = otvoi.Model(solve, outputs={"safety": clay, "vane": None}, vectorized=True)(x)
    vane = (12 + 48 * DEPTH[39]) * np.exp(0.25 * x.clay[39]) if whole else vane
    study = otvoi.Study({"keep": 1e6 * (safety.min() < 1), "flatten": 8e4}, {"m": otvoi.Measurement(vane, 3)})

    def reference() -> float:
        sizes, axes = np.linalg.eigh(np.exp(-np.abs(DEPTH[:, None] - DEPTH) / 0.4))
        modes, u = (axes * sizes**0.5)[:, :-16:-1], normals(17)
        factors, read = solve(18 + 0.9 * u[:, 15], u[:, :15] @ modes.T)
        read *= np.exp(0.25 * whole * np.sqrt(1 - modes[39] @ modes[39]) * u[:, 16])
        return brute_force(1e6 * (factors.min(axis=1) < 1) - 8e4, read, 3)

    return study, reference


def beam(
    response: Callable[..., np.ndarray],
    limit: float,
    size: int = 100,
    listed: bool = False,
    worn: bool = False,
) -> Case:
    """A response along a beam under a load q, an end moment m and a place a. Its middle is gauged.
    If it is `worn`, a further input shifts its limit along it."""
    s = (np.arange(size) + 0.5) / size

    def solve(rows: np.ndarray) -> np.ndarray:
        return response(s, *np.array(rows).T[:, :, None])

    x = otvoi.Inputs(
        {"q": ot.Normal(10, 1.5), "m": ot.Normal(0, 1), "a": ot.Uniform(0.3, 0.7)}
        | ({"w": ot.Normal()} if worn else {})
    )
    y = otvoi.Model(
        solve,
        ["q", "m", "a"],
        outputs=[f"y{j}" for j in range(size)] if listed else {"y": s},
        vectorized=True,
    )(x)
    peak = functools.reduce(np.maximum, y) if listed else (y + x.w * s if worn else y).max()
    study = otvoi.Study(
        {"keep": 1e3 * (peak > limit), "fix": 30}, {"m": otvoi.Measurement(y[size // 2], 0.5)}
    )

    def reference() -> float:
        u = normals(4)
        rows = np.column_stack([10 + 1.5 * u[:, 0], u[:, 1], 0.3 + 0.4 * stats.norm.cdf(u[:, 2])])
        peaks, middles = [], []
        for block, wear in zip(np.split(rows, 256), np.split(worn * u[:, 3:], 256), strict=True):
            responses = solve(block)
            peaks.append((responses + wear * s).max(axis=1))
            middles.append(responses[:, size // 2].copy())  # a view would keep the whole block in memory
        return brute_force(1e3 * (np.concatenate(peaks) > limit) - 30, np.concatenate(middles), 0.5)

    return study, reference


def moment(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    return q * 4 * s * (1 - s) * (1 + 0.3 * np.exp(-(((s - a) / 0.3) ** 2))) + m * (1 - 2 * s)


def point_load(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    """Its kink moves, so it has no few components."""
    return q * 5.5 * np.minimum(s * (1 - a), a * (1 - s)) + m * (1 - 2 * s)


def snapping(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    return moment(s, q, m, a) * (1 + 0.15 * (q + m > 12))


def cracking(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    return moment(s, q, m, a) + 3 * (q * a > 6.6) * np.exp(-(((s - 0.7) / 0.15) ** 2))


def snapping_twice(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    return moment(s, q, m, a) * (1 + 0.1 * (q + m > 11) + 0.15 * s * (q - 4 * a > 10.3))


def spreading(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    """Each element jumps at a load of its own."""
    return moment(s, q, m, a) * (1 + 0.15 * (q + m > 9 + 6 * s))


def jittery(s: Any, q: Any, m: Any, a: Any) -> np.ndarray:
    return moment(s, q, m, a) * (1 + 0.01 * np.sin(1e4 * (q + a) * (1 + s)))


def normal_voi(between: np.ndarray, readings: np.ndarray, gap: float) -> Any:
    """Of readings with these covariances, with the cost and among themselves. Both may be stacked."""
    sd = np.sqrt(np.sum(between * np.linalg.solve(readings, between[..., None])[..., 0], axis=-1))
    return sd * stats.norm.pdf(gap / sd) - gap * stats.norm.sf(gap / sd)


def plate(modes: int) -> tuple[otvoi.Study, Callable[[np.ndarray], Any]]:
    """A linear field on 12 by 8 points, with a candidate at each; and the VoI of sets of them."""
    points = np.array(list(itertools.product(np.linspace(0, 3, 12), np.linspace(0, 2, 8))))
    weights = np.sin(1.5 * points[:, 0]) * (1 + points[:, 1])
    x = otvoi.Inputs({"wear": otvoi.RandomField(ot.ExponentialModel([1.2, 1.2], [1.0]), points, modes=modes)})
    probe = otvoi.Measurement(x.wear, 0.3, cost=0.1, each=True)
    matrix = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 1.2)

    def voi(sets: np.ndarray) -> Any:
        readings = matrix[sets[..., :, None], sets[..., None, :]] + 0.09 * np.eye(sets.shape[-1])
        return normal_voi((matrix @ weights)[sets], readings, 30)

    return otvoi.Study({"keep": (x.wear * weights).sum(), "fix": 30}, {"probe": probe}), voi


def linear(modes: int) -> Case:
    study, voi = plate(modes)
    read = otvoi.Measurement([study.measurements[f"probe[{j}]"] for j in (29, 93)])
    return study.with_measurements({"m": read}), lambda: float(voi(np.array([29, 93])))


CASES: dict[str, Callable[[], Case]] = {
    "linear, 3 modes": functools.partial(linear, 3),
    "linear, 30 modes": functools.partial(linear, 30),
    "slope": functools.partial(slope, False),
    "slope, whole field read": functools.partial(slope, True),
    "10 outputs": functools.partial(beam, moment, 17, 10, True),
    "100 outputs": functools.partial(beam, moment, 17, 100, True),
    "vector of 100": functools.partial(beam, moment, 17),
    "vector of 1000": functools.partial(beam, moment, 17, 1000),
    "moving kink": functools.partial(beam, point_load, 17.5),
    "moving kink, random limit": functools.partial(beam, point_load, 17.5, worn=True),
    "jump, random limit": functools.partial(beam, snapping, 19, worn=True),
    "jump": functools.partial(beam, snapping, 19),
    "local jump, random limit": functools.partial(beam, cracking, 18, worn=True),
    "two jumps, random limit": functools.partial(beam, snapping_twice, 19.5, worn=True),
    "moving jump, random limit": functools.partial(beam, spreading, 19, worn=True),
    "jitter": functools.partial(beam, jittery, 17),
}


def value(case: str, seed: int) -> dict[str, Any]:
    study, reference = CASES[case]()
    truth = reference()
    began = time.perf_counter()
    result = otvoi.analyze(study, seed=seed, max_calls=150)
    voi = result.measurements["m"].voi
    return {
        "reference": truth,
        "converged": result.converged,
        "calls": result.model_calls,
        "error": abs(voi.value / truth - 1),
        "half-width": voi.half_width / truth,
        "held": voi.low <= truth <= voi.high,
        "seconds": time.perf_counter() - began,
    }


def place(seed: int) -> dict[str, Any]:
    """Four of the plate's 96 candidates, against trying all 3.3 million sets."""
    (study, voi), began = plate(10), time.perf_counter()
    ranking = otvoi.rank(study, budget=0.4, inputs=False, seed=seed)
    names, seconds = ranking.best_by_count[-1], time.perf_counter() - began
    chosen_voi = voi(np.array([list(study.measurements).index(name) for name in names]))
    by_first_sensor = itertools.groupby(itertools.combinations(range(96), 4), lambda sensors: sensors[0])
    best = max(voi(np.array(list(sets))).max() for _, sets in by_first_sensor)
    claimed = ranking.measurements[" + ".join(names)].voi.value
    return {
        "share of the best": chosen_voi / best,
        "error": abs(claimed / chosen_voi - 1),
        "seconds": seconds,
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 5, argv)
    parts = args.parts or (list(CASES)[:1] if args.quick else [*CASES, "sensors"])
    table = pd.DataFrame()
    if "sensors" in parts:
        table = show(repeat("sensors", place, [{"seed": seed} for seed in args.seeds], args))
    if jobs := [{"case": case, "seed": seed} for case in parts if case in CASES for seed in args.seeds]:
        rows = repeat("fields", value, jobs, args)
        how = dict.fromkeys(rows.columns[2:], "mean") | {"converged": "sum", "held": "sum", "error": "max"}
        table = show(rows.groupby("case", sort=False).agg(how))
    return table


if __name__ == "__main__":
    main()
