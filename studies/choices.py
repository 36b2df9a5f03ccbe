"""Studies with choices, against quadrature: the VoI, the best choices, and the printed rule's own worth.

    python choices.py              # every case
    python choices.py references   # write the right answers for the scoreboard

The references and the pricing of rules share no code with otvoi.
"""

import itertools
import json
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import HERE, arguments, load, repeat, show
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import otvoi

FOLDER = HERE / "problems" / "choices"
SIZES = (3, 8, 20)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(61)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
GRID = np.linspace(-7, 7, 281)
MASSES = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def girders(size: int) -> otvoi.Study:
    text = (Path(otvoi.__file__).parent / "examples" / "girders.toml").read_text()
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "girders.toml")).write_text(re.sub(r"size = 8", f"size = {size}", text))
        return otvoi.load(file)


STUDIES: dict[str, Callable[[], otvoi.Study]] = {
    **{f"girders_{size}": lambda size=size: girders(size) for size in SIZES},
    "plate": lambda: otvoi.load("plate"),
    "piers": lambda: otvoi.load(FOLDER / "piers.toml"),
    "section": lambda: otvoi.load(FOLDER / "section.toml"),
}


def gumbel(mean: float, sd: float, scores: np.ndarray) -> np.ndarray:
    scale = sd * np.sqrt(6) / np.pi
    return mean - np.euler_gamma * scale - scale * np.log(-stats.norm.logcdf(scores))


def normal_scores(count: int, dimension: int) -> np.ndarray:
    return ndtri(stats.qmc.Sobol(dimension, seed=1).random(count))


def girder_rule_cost(thresholds: list[float]) -> float:
    """Given the load and the capacities' common part, the girders are independent."""
    spread, load, common = 1.5 * 0.5**0.5, 5 + NODES[:, None, None], NODES[None, :, None]
    own = np.linspace(-8, 8, 3201)
    capacity = 10 + spread * (common + own)
    survival, masses = 1.0, stats.norm.pdf(own) / stats.norm.pdf(own).sum()
    for threshold, count in zip(*np.unique(thresholds, return_counts=True), strict=True):
        strengthened = ndtr((threshold - capacity) / 0.5)
        fails = strengthened * (capacity + 3 < load) + (1 - strengthened) * (capacity < load)
        survival = survival * (1 - fails @ masses) ** count
    plates = ndtr((np.array(thresholds) - 10) / np.hypot(1.5, 0.5)).sum()
    return float(8 * plates + 2000 * WEIGHTS @ (1 - survival) @ WEIGHTS)


def girder_reference(size: int) -> dict[str, Any]:
    """With a girder's reading as its rank, the best policy strengthens the k that read lowest."""
    spread, noise = 1.5 * 0.5**0.5, 0.5
    scores = normal_scores(2**15, size + 1)
    readings = np.sort(spread * scores[:, :1] + np.hypot(spread, noise) * scores[:, 1:], axis=1)
    variance = 1 / (1 / spread**2 + size / (spread**2 + noise**2))  # of the common part, given the readings
    common = variance * readings.sum(axis=1, keepdims=True) / (spread**2 + noise**2)
    gain = spread**2 / (spread**2 + noise**2)
    means = 10 + gain * readings + (1 - gain) * common
    shared_sd, own_sd = np.sqrt(1 + (1 - gain) ** 2 * variance), noise * gain**0.5
    survival = np.zeros((len(readings), size + 1))
    for score, mass in zip(GRID[::2], MASSES[::2] / MASSES[::2].sum(), strict=True):
        margins = means - 5 - shared_sd * score
        as_built, plated = ndtr(margins / own_sd), ndtr((margins + 3) / own_sd)
        ones = np.ones((len(readings), 1))
        rest = np.hstack([np.cumprod(as_built[:, ::-1], axis=1)[:, ::-1], ones])
        survival += mass * np.hstack([ones, np.cumprod(plated, axis=1)]) * rest
    after = (8 * np.arange(size + 1) + 2000 * (1 - survival)).min(axis=1).mean()
    now = 2000 * MASSES @ (1 - ndtr((5 - np.hypot(1, spread) * GRID) / spread) ** size)
    return {"expected.maintain": (now, 1e-4 * now), "voi.inspection": (now - after, 4e-3 * now)}


def plate_costs(thicknesses: np.ndarray, readings: np.ndarray | None) -> np.ndarray:
    """(thicknesses, readings) expected costs, times the chance of each reading on an even grid."""
    sigma = np.sqrt(np.log(1.04))
    scores = np.linspace(-7, 7, 1401)
    strength, masses = 300 * np.exp(sigma * scores - sigma**2 / 2), stats.norm.pdf(scores)
    scale = 6000 * np.sqrt(6) / np.pi
    fails = stats.gumbel_r.sf(np.outer(thicknesses**2, strength), 40000 - np.euler_gamma * scale, scale)
    joint = masses[:, None] * (1 if readings is None else stats.norm.pdf(readings, strength[:, None], 15))
    return (100 * thicknesses[:, None] + 1e5 * fails) @ (joint / joint.sum())


PLATE_READINGS, THICKNESSES = np.arange(20.0, 1000, 2), np.linspace(8, 30, 1101)


def plate_reference() -> dict[str, Any]:
    costs = plate_costs(THICKNESSES, None)[:, 0]
    voi = costs.min() - plate_costs(THICKNESSES, PLATE_READINGS).min(axis=0).sum()
    return {
        "expected.build": (costs.min(), 0.01),
        "voi.coupon": (voi, 0.01),
        "choices": {"thickness": THICKNESSES[costs.argmin()]},
    }


PIER_MEANS, PIER_SDS = np.array([10, 11.5, 9.5, 12]), np.array([1.4, 2.0, 1.1, 2.2])
JACKETS = np.array(list(itertools.product((0, 1), repeat=4)))


def pier_costs(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """(n, designs), for (n, 4) means of the capacities. Given the load, the piers are independent."""
    loads, masses = gumbel(6, 0.7, GRID[::2]), MASSES[::2] / MASSES[::2].sum()
    needed = [50 * (np.sqrt(1 + 0.04 * loads / (0.85 + 0.3 * jacket)) - 1) for jacket in (0, 1)]
    fails = [[ndtr((each - means[:, [j]]) / sds[j]) for each in needed] for j in range(4)]
    costs = []
    for design in JACKETS:
        none, one = 1.0, 0.0
        for chance in (fails[j][jacket] for j, jacket in enumerate(design)):
            none, one = none * (1 - chance), one * (1 - chance) + none * chance
        costs.append(20 * design.sum() + 5000 * (1 - none - one) @ masses)
    return np.column_stack(costs)


def pier_posteriors() -> tuple[np.ndarray, np.ndarray]:
    """(n, 4) readings, and the (n, designs) costs after them."""
    errors = np.hypot(PIER_SDS, 0.6) * normal_scores(2**15, 4)
    gain = PIER_SDS**2 / (PIER_SDS**2 + 0.6**2)
    return PIER_MEANS + errors, pier_costs(PIER_MEANS + gain * errors, 0.6 * gain**0.5)


def pier_reference() -> dict[str, Any]:
    now = pier_costs(PIER_MEANS[None], PIER_SDS)[0]
    voi = now.min() - pier_posteriors()[1].min(axis=1).mean()
    return {
        "expected.maintain": (now.min(), 1e-4 * now.min()),
        "voi.survey": (voi, 3e-3 * voi),
        "choices": {"jacket": JACKETS[now.argmin()].tolist()},
    }


def section_index(width: Any, depth: Any, mean: Any, sd: float) -> Any:
    """The stress is linear in the loads, so the reliability index is exact."""
    down, side = 600 / (width * depth**2), 600 / (width**2 * depth)
    return (mean - 1000 * down - 500 * side) / np.sqrt(sd**2 + (100 * down) ** 2 + (50 * side) ** 2)


def best_section(mean: float, sd: float) -> np.ndarray:
    required = {"type": "ineq", "fun": lambda size: section_index(*size, mean, sd) + ndtri(0.001)}
    bounds = [(1.5, 4), (2.5, 6.5)]
    return optimize.minimize(np.prod, [3, 5], bounds=bounds, constraints=required, tol=1e-12).x


SECTION_GAIN = 25 / 29  # the share of the strength's variance that a coupon explains
SECTION_SD = 2000 * SECTION_GAIN**0.5


def section_reference() -> dict[str, Any]:
    now, inside = best_section(40000, 5000), np.abs(GRID) < 4.6
    means = 40000 + 5000 * SECTION_GAIN**0.5 * GRID[inside]
    after = MASSES[inside] @ [100 * best_section(mean, SECTION_SD).prod() for mean in means]
    return {
        "expected.build": (100 * now.prod(), 0.01),
        "voi.coupon": (100 * now.prod() - after, 0.02),
        "choices": dict(zip(("width", "depth"), now, strict=True)),
    }


def reference(name: str) -> dict[str, Any]:
    if name.startswith("girders"):
        return girder_reference(int(name.partition("_")[2]))
    return {"plate": plate_reference, "piers": pier_reference, "section": section_reference}[name]()


def printed_rule_cost(name: str, rule: Any) -> dict[str, float]:
    """What following the rule costs, from its clauses or its curve alone."""
    if name.startswith("girders"):
        thresholds = []
        for j in range(int(name.partition("_")[2])):
            plated = {"strengthen[i]": 1}, {f"strengthen[{j}]": 1}
            ((condition,),) = (clause.conditions for clause in rule.clauses if clause.choices in plated)
            assert condition.low == -np.inf and condition.reading.endswith(("[i]", f"element {j}"))
            thresholds.append(condition.high)
        return {"rule cost": girder_rule_cost(thresholds)}
    if name == "piers":
        readings, costs = pier_posteriors()
        jackets = np.zeros(readings.shape, dtype=int)
        for clause, j in itertools.product(rule.clauses, range(4)):
            if clause.choices.get(f"jacket[{j}]", clause.choices.get("jacket[i]")):
                holds = np.ones(len(readings), dtype=bool)
                for condition in clause.conditions:
                    read = readings[:, int(next(iter(re.findall(r"\d+", condition.reading)), j))]
                    holds &= (condition.low < read) & (read <= condition.high)
                jackets[holds, j] = 1
        return {"rule cost": costs[np.arange(len(costs)), jackets @ [8, 4, 2, 1]].mean()}

    def along(choice: str, readings: np.ndarray) -> np.ndarray:
        return np.interp(readings, *np.array([(knot.reading, knot.choices[choice]) for knot in rule.curve]).T)

    if name == "plate":
        return {"rule cost": np.trace(plate_costs(along("thickness", PLATE_READINGS), PLATE_READINGS))}
    errors = np.hypot(5000, 2000) * GRID
    width, depth = (along(choice, 40000 + errors) for choice in ("width", "depth"))
    risks = ndtr(-section_index(width, depth, 40000 + SECTION_GAIN * errors, SECTION_SD))
    return {
        "rule cost": 100 * MASSES @ (width * depth),
        "worst risk": risks[np.abs(GRID) < 3.7].max() / 0.001,
    }


def run(name: str, seed: int) -> dict[str, Any]:
    study, began = STUDIES.get(name, lambda: load(name))(), time.process_time()
    result = otvoi.analyze(study, seed=seed)
    row = {"calls": result.model_calls, "converged": result.converged, "seconds": time.process_time() - began}
    if name not in STUDIES:
        return row
    known = json.loads((FOLDER / "references.json").read_text())[name]
    ((measured, value),), cost = result.measurements.items(), result.expected[result.prior_action]
    (voi, voi_error), (now, now_error) = known[f"voi.{measured}"], known[f"expected.{result.prior_action}"]
    row |= printed_rule_cost(name, value.rule.simple)
    errors = (
        np.subtract(result.choices[key], best) / np.maximum(best, 1)
        for key, best in known.get("choices", {}).items()
    )
    return row | {
        "VoI error": value.voi.value / voi - 1,
        "cost error": cost.value / now - 1,
        "choice error": max((float(np.abs(error).max()) for error in errors), default=0.0),
        "VoI held": value.voi.low - voi_error <= voi <= value.voi.high + voi_error,
        "cost held": cost.low - now_error <= now <= cost.high + now_error,
        "rule share": (now - row["rule cost"]) / voi,
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 10, argv)
    if args.parts == ["references"]:
        (FOLDER / "references.json").write_text(
            json.dumps({name: reference(name) for name in STUDIES}, indent=1)
        )
        return pd.DataFrame()
    names = args.parts or (["girders_3"] if args.quick else [*STUDIES, "truss"])  # the truss sets the pace
    rows = repeat(
        "choices", run, [{"name": name, "seed": seed} for seed in args.seeds for name in names], args
    )

    def worst(errors: pd.Series) -> float:
        return errors.abs().max()

    summary = {
        "calls": "max",
        "converged": "sum",
        **dict.fromkeys(("VoI error", "cost error", "choice error", "worst risk"), worst),
        **dict.fromkeys(("VoI held", "cost held"), "sum"),
        "rule share": "min",
        "seconds": "mean",
    }
    return show(
        rows.groupby("name", sort=False).agg({key: how for key, how in summary.items() if key in rows})
    )


if __name__ == "__main__":
    main()
