"""Random studies with earlier readings, a risk tolerance, a requirement and two purchases, and their
answers by brute force. Nothing here uses otvoi."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from random_studies import LAWS, Array, Case
from scipy.special import ndtr
from scipy.stats import qmc

Values = dict[str, Array]
Ranges = dict[str, tuple[float, float]]  # of the readings that were bought, each above low and up to high
Branch = tuple[Ranges, str]  # with the action that follows
PROBE_SD = 0.5  # of `n`, which reads b


@dataclass
class Decision(Case):
    def __post_init__(self) -> None:
        super().__post_init__()
        rng = np.random.default_rng([self.seed, 1])
        given, averse, required = rng.permutation([True, rng.random() < 0.5, rng.random() < 0.3])
        self.losses = self.losses[0], self.losses[1] * bool(rng.random() < 0.4)
        self.tolerance = float(f"{sum(self.losses) / 10 ** rng.uniform(0, 2):.3g}") if averse else None
        self.cap = float(f"{10 ** rng.uniform(-8, -2):.1g}") if required else 1.0
        true_b = LAWS[self.laws[1]](rng.normal())
        self.earlier = np.round(true_b + PROBE_SD * rng.normal(size=rng.integers(1, 4) * given), 2).tolist()
        self.prices = {name: round(self.fix * 10 ** rng.uniform(-3, -1.3), 2) for name in "mn"}
        steepness = max(sum(self.losses) / (self.tolerance or np.inf), -np.log(self.cap))
        self.reach = float(np.sqrt(2 * (steepness + 22)))  # in sd, out to which a state can matter

    def text(self) -> str:
        text = super().text() + f"cost = {self.prices['m']}\n"
        text += f'[measurements.n]\nobserve = ["b"]\nnoise_sd = [{PROBE_SD}]\ncost = {self.prices["n"]}\n'
        if self.earlier:
            text += f"[given]\nn = {self.earlier}\n"
        if self.cap < 1:
            text += f"[requirements]\nkeep = {{ failure = {self.cap} }}\n"
        if self.tolerance:
            text = f"risk_tolerance = {self.tolerance}\n" + text
        return text

    def box(self, seed: int, power: int, low: Any, high: Any) -> tuple[Array, Values]:
        """States spread evenly over a box of normal scores, at every level of k, and the integral of the
        density given the earlier readings that each stands for. A side of no width is a fixed score."""
        low, high = np.broadcast_to(low, 2), np.broadcast_to(high, 2)
        z = np.tile(low + (high - low) * qmc.Sobol(2, rng=seed).random_base2(power), (3, 1))
        variables = {name: LAWS[law](scores) for name, law, scores in zip("ab", self.laws, z.T, strict=True)}
        variables["k"] = np.repeat([0, 1, 2], 2**power)
        variables["y"] = eval(self.response, {"sin": np.sin, "abs": np.abs}, variables)
        misfit = np.sum(z**2, axis=1) + sum(
            ((reading - variables["b"]) / PROBE_SD) ** 2 for reading in self.earlier
        )
        area = np.prod(np.where(high > low, high - low, 1.0)) / 2**power
        return area * np.exp(-misfit / 2) * np.array(self.chances)[variables["k"]], variables | {"z": z}

    def keep(self, variables: Values) -> Array:
        return self.losses[0] * (variables["y"] > self.limit) + self.losses[1] * (
            (variables["a"] < self.far) & (variables["k"] > 0)
        )

    def disutility(self, cost: Any) -> Any:
        return np.exp(cost / self.tolerance) if self.tolerance else cost

    def equivalent(self, disutility: float) -> float:
        return float(self.tolerance * np.log(disutility) if self.tolerance else disutility)

    def everywhere(self, seed: int, power: int) -> tuple[Array, Values]:
        """A sample with weights that sum to one. Half of it is spent on the middle, where the mass is."""
        middle_weights, middle = self.box(seed, power, -4.5, 4.5)
        wide_weights, wide = self.box(seed + 10, power, -self.reach, self.reach)
        outside = np.abs(wide["z"]).max(axis=1) > 4.5
        weights = np.append(middle_weights, wide_weights[outside])
        variables = {name: np.concatenate([middle[name], wide[name][outside]]) for name in middle}
        return weights / weights.sum(), variables

    def figures(self, seed: int, power: int, printed: dict[str, list[Branch]]) -> dict[str, float]:
        """The right figures, and what each of the `printed` rules and trees costs."""
        weights, variables = self.everywhere(seed, power)
        failure, keep, fix = (
            variables["y"] > self.limit,
            self.disutility(self.keep(variables)),
            self.disutility(self.fix),
        )

        def best(sums: Array) -> float:
            """From the mass, the failures and the disutility of keeping, with a column for each reading."""
            allowed = sums[1] <= self.cap * sums[0] * (1 + 1e-12)
            return self.equivalent(np.minimum(np.where(allowed, sums[2], np.inf), fix * sums[0]).sum())

        stakes = np.array([weights, weights * failure, weights * keep])
        now = best(stakes.sum(axis=1, keepdims=True))
        answers = {
            "keep": self.equivalent(weights @ keep),
            "failure": weights @ failure,
            "vopi": now - best(stakes),
        }
        answers |= {
            f"voi {name}": now - best(self._by_reading(name, stakes, variables, seed)) for name in "mn"
        }
        for name, branches in printed.items():
            total = 0.0
            for ranges, action in branches:
                paid = sum(self.prices[bought] for bought in ranges) if name == "tree" else 0
                chances = np.prod(
                    [weights, *(self._within(bought, *ranges[bought], variables) for bought in ranges)],
                    axis=0,
                )
                total += np.sum(
                    chances * self.disutility((self.keep(variables) if action == "keep" else self.fix) + paid)
                )
            answers[name] = self.equivalent(total) if name == "tree" else now - self.equivalent(total)
        return answers | {"without": now}

    def _by_reading(self, name: str, stakes: Array, variables: Values, seed: int) -> Array:
        if name == "m" and self.reading in ("pass", "inspection"):
            return stakes @ np.column_stack([1 - self.signal(variables), self.signal(variables)])
        if name == "m" and self.reading == "exact":
            return self._by_a(seed)
        signal = (self.signal(variables) if name == "m" else variables["b"]).clip(-60, 60)
        cells, index = np.unique(np.round(np.arcsinh(signal / 4) * 1000), return_inverse=True)
        sums = np.array([np.bincount(index, stake) for stake in stakes])
        edges = np.concatenate([[-np.inf], 4 * np.sinh((np.arange(-3600, 3600) + seed / 3) / 1000), [np.inf]])
        at = dict.fromkeys("yb", 4 * np.sinh(cells / 1000)[:, None])
        parts = (edges[start : start + 501] for start in range(0, len(edges) - 1, 500))
        return np.hstack([sums @ self._within(name, block[:-1], block[1:], at) for block in parts])

    def _by_a(self, seed: int) -> Array:
        """By quadrature over b and k at each of many values of a. Sums by bins would flatter."""
        scores = np.linspace(-6.5, 6.5, 2601) + 0.0017 * seed
        sums = np.zeros((3, len(scores)))
        for column, score in enumerate(scores):
            weights, variables = self.box(seed, 11, [score, -self.reach], [score, self.reach])
            sums[:, column] = (
                weights.sum(),
                weights @ (variables["y"] > self.limit),
                weights @ self.disutility(self.keep(variables)),
            )
        return sums / sums[0].sum()

    def _within(self, name: str, low: Any, high: Any, variables: Values) -> Array:
        """The chance of a reading above `low` and up to `high`, or equal to both."""
        signal = (
            self.signal(variables)
            if name == "m" and "a" in variables
            else variables["y" if name == "m" else "b"]
        )
        kind = self.reading if name == "m" else "probe"
        if kind in ("pass", "inspection"):
            return sum(self.likelihood(y, signal) for y in (0, 1) if low < y <= high or low == y == high)
        if kind == "exact":
            return 1.0 * ((low < signal) & (signal <= high))
        if kind == "uniform":
            return (np.minimum(high, signal + 0.5) - np.maximum(low, signal - 0.5)).clip(0)
        sd = {"relative": np.hypot(0.1, 0.15 * signal), "probe": PROBE_SD}.get(kind, self.noise)
        below, above = (low - signal) / sd, (high - signal) / sd
        return np.where(below > 0, ndtr(-below) - ndtr(-above), ndtr(above) - ndtr(below))

    def worst_breach(self, branches: list[Branch], power: int) -> float:
        """The largest probability of failure over its cap, at any corner of the ranges that lead to keep."""
        weights, variables = self.everywhere(0, power)
        ends = {name: self._extremes(name, weights, variables) for name in "mn"}
        corners = {
            tuple(corner.items())
            for ranges, action in branches
            if action == "keep"
            for corner in _corners(ranges, ends)
        }
        return max((self._failure_given(dict(corner), power) / self.cap for corner in corners), default=0.0)

    def _extremes(self, name: str, weights: Array, variables: Values) -> Array:
        """What an open range is checked at: the readings that one in a million lie beyond."""
        if name == "m" and self.reading in ("pass", "inspection"):
            return np.array([0.0, 1.0])
        signal = self.signal(variables) if name == "m" else variables["b"]
        return np.quantile(signal, [1e-6, 1 - 1e-6], weights=weights, method="inverted_cdf")

    def _failure_given(self, readings: dict[str, float], power: int) -> float:
        low, high = np.full(2, -self.reach), np.full(2, self.reach)
        exact = self.reading == "exact" and "m" in readings
        if exact:
            scores = np.linspace(-8, 8, 160_001)
            low[0] = high[0] = np.interp(readings["m"], LAWS[self.laws[0]](scores), scores)

        def likelihood(variables: Values) -> Array:
            density = np.ones(len(variables["b"]))
            if "m" in readings and not exact:
                density = density * self.likelihood(readings["m"], self.signal(variables))
            if "n" in readings:
                density = density * np.exp(-0.5 * ((readings["n"] - variables["b"]) / PROBE_SD) ** 2)
            return density

        weights, variables = self.box(0, power - 1, low, high)
        evidence = self._integral(likelihood, weights, variables, power)
        impossible_exact_reading = exact and weights.sum() < 1e-8
        if evidence < 1e-9 * weights.sum() * (np.inf if impossible_exact_reading else 1):
            return 0.0  # readings that contradict each other, at which `update` advises nothing
        return (
            self._integral(
                lambda variables: likelihood(variables) * (variables["y"] > self.limit),
                weights,
                variables,
                power,
            )
            / evidence
        )

    def _integral(
        self, integrand: Callable[[Values], Array], weights: Array, variables: Values, power: int
    ) -> float:
        """Taken again, more finely, over the box in which the states `v` show it to lie."""
        if not (terms := weights * integrand(variables)).any():
            return 0.0
        rows, spread = variables["z"][terms > 1e-5 * terms.max()], np.ptp(variables["z"], axis=0) > 0
        weights, variables = self.box(
            1, power - 1, rows.min(axis=0) - 0.2 * spread, rows.max(axis=0) + 0.2 * spread
        )
        return float(weights @ integrand(variables))


def _corners(ranges: Ranges, extremes: dict[str, Array]) -> Iterator[dict[str, float]]:
    sides = []
    for name, (low, high) in ranges.items():
        least, greatest = extremes[name]
        if low == high or (least, greatest) == (0, 1):
            sides.append([y for y in (0.0, 1.0) if low < y <= high or low == y == high])
        else:
            inward = 1e-9 * (greatest - least)  # a range does not hold its lower end
            sides.append(
                [
                    low + inward if low > -np.inf else min(least, high),
                    high if high < np.inf else max(greatest, low),
                ]
            )
    return (dict(zip(ranges, corner, strict=True)) for corner in itertools.product(*sides))
