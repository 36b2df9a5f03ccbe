"""Brute force for the plans of `footing` and `thinning`, on the true models and without otvoi."""

import functools
import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, stats

YEARS, DISCOUNT = 25, 0.03
PRICES, REPAIRS = {"survey": 0.5, "gauge": 2.0}, {"section": (40.0, [1, 2]), "reroute": (70.0, [0, 1, 2])}
# A rule takes the year, the parts' ages, its own state, and a way to read. It gives each life's repair.
Rule = Callable[[int, np.ndarray, np.ndarray, Callable[[str, np.ndarray], np.ndarray]], dict[str, np.ndarray]]


def lognormal(mean: float, sd: float) -> Any:
    return stats.lognorm(np.sqrt(np.log1p((sd / mean) ** 2)), scale=mean / np.hypot(1, sd / mean))


def gumbel(mean: float, sd: float) -> Any:
    return stats.gumbel_r(mean - np.euler_gamma * sd * 6**0.5 / np.pi, sd * 6**0.5 / np.pi)


def footing(power: int = 20) -> dict[str, float]:
    """Backward induction on a fine grid of both readings."""
    cube = stats.qmc.Sobol(3, rng=1).random_base2(power).T + 2.0**-31
    laws = lognormal(25, 7), stats.norm(4, 0.5), gumbel(220, 25)
    modulus, thickness, load = (law.ppf(levels) for law, levels in zip(laws, cube, strict=True))

    def settles(q: np.ndarray, width: float) -> np.ndarray:
        return q * width / modulus * np.tanh(0.5 * thickness / width) * (1 + (q / (22 * modulus)) ** 2) > 45

    costs = [1e6 * settles(load, 2.5), 25000 + 1e6 * settles(0.61 * load, 3.2), np.full(len(load), 9e4)]
    plate, joint = 60 / modulus * (1 + 0.1 * thickness), np.zeros((4, 201, 201))
    for rows in np.array_split(np.arange(len(load)), 64):
        a, b = (
            np.diff(stats.norm.cdf(edges, signal[rows, None], sd), prepend=0, append=1)
            for edges, signal, sd in (
                (np.linspace(-10, 50, 200), modulus, 6),
                (np.linspace(2, 12, 200), plate, 0.3),
            )
        )
        joint += [(a.T * cost[rows]) @ b / len(load) for cost in (*costs, np.ones(len(load)))]
    table, chance, prices = joint[:3], joint[3], (600, 7000)
    without, both = table.sum(axis=(1, 2)).min(), table.min(axis=0)
    fixed, firsts = [without, both.sum() + sum(prices)], [without]
    for first, other in ((0, 1), (1, 0)):
        stop = table.sum(axis=1 + other).min(axis=0)
        fixed.append(prices[first] + stop.sum())
        firsts.append(prices[first] + np.minimum(stop, (both + prices[other] * chance).sum(axis=other)).sum())
    return {"without": without, "best_fixed": min(fixed), "best": min(firsts)}


def _pipes(count: int) -> np.ndarray:
    """Inputs for the first part and for five renewals, (6, 4, count)."""
    cube = stats.qmc.Sobol(24, rng=2).random(count).T.reshape(6, 4, count) + 2.0**-31
    laws = lognormal(0.22, 0.08), lognormal(1, 0.25), stats.norm(10, 0.3), gumbel(12, 1.2)
    return np.stack([law.ppf(cube[:, j]) for j, law in enumerate(laws)], axis=1)


def _read(
    seen: dict[str, np.ndarray], spent: list[float], alive: np.ndarray, name: str, where: np.ndarray
) -> np.ndarray:
    """This year's readings by one measurement. Those of the pipes that a rule picks are added to `spent`."""
    spent.append(PRICES[name] * (where & alive).sum())
    return seen[name] * 1.0


def lived(rule: Rule, pipes: np.ndarray) -> float:
    """The mean cost of `thinning` under a rule."""
    x, count, rng = pipes[0].copy(), pipes.shape[2], np.random.default_rng(3)
    age, renewals, state = np.zeros((3, count), dtype=int)
    alive, total = np.ones(count, dtype=bool), 0.0
    for year in range(1, YEARS + 1):
        age += 1
        loss = x[2] * (1 - np.exp(-x[0] * x[1] * np.arange(YEARS + 1)[age] ** 0.95 / x[2]))
        burst = alive & (x[3] * 0.3 / (x[2] - loss) * (1 + 0.3 * (loss / x[2]) ** 2) > 1)
        alive &= ~burst
        spent = [3000.0 * burst.sum()]
        seen = {"survey": rng.random(count) < 1 - np.exp(-((loss / 5) ** 3)), "gauge": rng.normal(loss, 0.4)}
        read = functools.partial(_read, seen, spent, alive)
        for name, where in rule(year, age, state, read).items():
            rows = np.flatnonzero(where & alive)
            spent.append(REPAIRS[name][0] * len(rows))
            age[rows], renewals[rows] = 0, renewals[rows] % 5 + 1
            for j in REPAIRS[name][1]:
                x[j, rows] = pipes[renewals[rows], j, rows]
        total += sum(spent) / (1 + DISCOUNT) ** year
    return total / count


def periodic(name: str, every: int, repair: str, threshold: float) -> Rule:
    def rule(year: int, age: np.ndarray, state: np.ndarray, read: Any) -> dict[str, np.ndarray]:
        return {repair: read(name, age >= 0) > threshold} if year % every == 0 and year < YEARS else {}

    return rule


def extrapolating(first: float, margin: float, caution: float, limit: float, late: float) -> Rule:
    """An engineer's rule: gauge again well before the loss so far, carried on, would reach a limit."""

    def rule(year: int, age: np.ndarray, due: np.ndarray, read: Any) -> dict[str, np.ndarray]:
        due[due == 0] = round(first)
        now = (due == year) & (year < YEARS)
        loss = np.maximum(read("gauge", now) + margin, 0.1)
        wait = caution * age * (limit / loss - 1)
        enough, worn = year + wait >= YEARS, now & (wait < late)
        due[now] = np.where(enough | worn, 99, year + np.maximum(np.floor(wait), 1))[now]
        worn &= ~enough
        return {"reroute": worn & (year <= 15), "section": worn & (year > 15)}

    return rule


def following(steps: list[dict[str, Any]]) -> Rule:
    """A plan's `steps`, as its JSON has them."""

    def rule(year: int, age: np.ndarray, at: np.ndarray, read: Any) -> dict[str, np.ndarray]:
        repairs = {name: np.zeros(len(age), dtype=bool) for name in REPAIRS}
        for index in (k for k, step in enumerate(steps) if step["year"] == year and (at == k).any()):
            here = at == index
            rows = np.flatnonzero(here)
            y = read(steps[index]["measurement"], here)[rows] if steps[index]["measurement"] else 0 * rows
            for branch in steps[index]["branches"]:
                low = -np.inf if branch["low"] is None else branch["low"]
                high = np.inf if branch["high"] is None else branch["high"]
                taken = rows[(y <= high) & ((y > low) | (y == low) & (low == high))]
                at[taken] = -1 if branch["then"] is None else branch["then"]
                if branch["action"]:
                    repairs[branch["action"]][taken] = True
        return repairs

    return rule


def thinning(power: int = 20) -> dict[str, Any]:
    """Rules are chosen on a part of the pipes, and priced on all. The optimum is no higher than `best`."""
    pipes = _pipes(2**power)
    few = pipes[..., : 2 ** (power - 5)]
    readings = [("survey", 0.5), *(("gauge", level) for level in np.arange(2, 5.1, 0.25).tolist())]
    grid = [
        (name, every, repair, level)
        for (name, level), every, repair in itertools.product(readings, range(2, 16), REPAIRS)
    ]
    grid = sorted(grid, key=lambda settings: lived(periodic(*settings), few))[:8]
    cost, fixed = min((lived(periodic(*settings), pipes), settings) for settings in grid)
    bounds = [(5, 14), (0, 1), (0.4, 1.2), (4.5, 6.5), (0, 4)]
    more = pipes[..., : 2 ** (power - 4)]
    optimum = optimize.differential_evolution(
        lambda settings: lived(extrapolating(*settings), more),
        bounds,
        maxiter=15,
        popsize=6,
        rng=0,
        polish=False,
    )
    best = lived(extrapolating(*optimum.x), pipes)
    return {"without": lived(lambda *_: {}, pipes), "best_fixed": cost, "fixed": fixed, "best": best}


def true_cost(steps: list[dict[str, Any]], power: int = 20) -> float:
    return lived(following(steps), _pipes(2**power))


if __name__ == "__main__":
    print(json.dumps({"footing": footing(), "thinning": thinning()}, indent=1))
