"""Random studies whose inputs depend on each other, as text and as NumPy. Nothing here uses otvoi.

A batch has an uncertain mean m, which is correlated with the load s. The chance of a flaw k depends on m, and
the resistance r on both. The model may crash where r is low, which means collapse.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from random_studies import Array, rounded
from scipy import optimize, special, stats

READINGS = ("specimens", "trials", "outcomes", "repeated outcomes")
FAMILIES = ("Normal", "LogNormal", "Gumbel", "Weibull", "Gamma", "Uniform")
OUTCOMES = ["clear", "faint", "marked"]
_LOAD_COV = 0.2


def standard_quantile(family: str, cov: float, z: Array) -> Array:
    """Of the family with a mean of one."""
    if family == "Weibull":
        shape = optimize.brentq(lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - cov, 1, 200)
        return stats.weibull_min.ppf(special.ndtr(z), shape) / stats.weibull_min.mean(shape)
    shapes = {
        "Normal": stats.norm(),
        "LogNormal": stats.lognorm(np.log1p(cov**2) ** 0.5),
        "Gumbel": stats.gumbel_r(),
        "Gamma": stats.gamma(cov**-2),
        "Uniform": stats.uniform(),
    }
    shape = shapes[family]
    return 1 + cov * (shape.ppf(special.ndtr(z)) - shape.mean()) / shape.std()


@dataclass
class Statement:
    seed: int

    def __post_init__(self) -> None:
        rng = np.random.default_rng(self.seed)
        self.reading, self.family = READINGS[self.seed % len(READINGS)], str(rng.choice(FAMILIES))
        self.cov, self.load = round(rng.uniform(0.06, 0.15), 2), round(rng.uniform(4.5, 6.5), 1)
        self.kind, self.rho = (
            str(rng.choice(["normal", "pearson", "spearman"])),
            round(rng.uniform(-0.6, 0.6), 2),
        )
        self.weakened = [1.0, *np.sort(rng.uniform(0.55, 0.95, 2))[::-1].round(2).tolist()]
        self.flawed = round(rng.uniform(0.05, 0.3), 2)
        self.model = str(rng.choice(["cheap", "cheap", "costly", "crashing"]))
        self.crash = round(rng.uniform(4.5, 6), 1) if self.model == "crashing" else -np.inf
        self.repeats = {"trials": int(10 ** rng.uniform(0, 6)), "outcomes": 1}.get(self.reading, 3)
        self.table = rng.dirichlet([1, 1, 1], 3) + 2 * np.eye(3)
        self.table = np.round(self.table / 3, 3)
        self.table[:, 2] = np.round(1 - self.table[:, :2].sum(axis=1), 3)
        states = self.states(0, 14)
        self.loss, self.fix = rounded(100 / states["failure"].mean(), 2), round(rng.uniform(80, 200))
        self.losses, self.costly = (self.loss,), self.model != "cheap"
        self.observed = self._draw(
            {name: values[rng.integers(2**14)] for name, values in states.items()}, rng
        )

    def text(self) -> str:
        model = '[quantities]\ny = "s / r"'
        if self.model != "cheap":
            formula = f"s / r + 0 * sqrt(r - {self.crash})" if self.model == "crashing" else "s / r"
            model = f'[models.beam]\ninputs = ["s", "r"]\noutputs = ["y"]\nformulas = ["{formula}"]\n'
            model += "failed_outputs = [99]" * (self.model == "crashing")
        chances = [f"interp(k, [0, 1, 2], {column.tolist()})" for column in self.table.T]
        reading = {
            "specimens": '["m"]\nnoise_sd = 1',
            "trials": '[{ probability = "normal_cdf(8.5 - m)" }]',
        }.get(self.reading, f"[{{ outcomes = {OUTCOMES}, probabilities = {chances} }}]")
        flawed = f"{self.flawed} * 2 * normal_cdf(nominal - m)"
        return f"""[inputs]
nominal = 10
m = {{ distribution = "Normal", mean = "nominal", cov = 0.08 }}
s = {{ distribution = "LogNormal", mean = {self.load}, cov = {_LOAD_COV} }}
k = {{ values = [0, 1, 2], probabilities = ["1 - {flawed}", "0.7 * {flawed}", "0.3 * {flawed}"] }}
r = {{ distribution = "{self.family}", mean = "m * interp(k, [0, 1, 2], {self.weakened})", cov = {self.cov} }}
[[correlations]]
between = ["m", "s"]
{self.kind} = {self.rho}
{model}
[events]
failure = "y > 1"
[actions]
keep = "{self.loss} * failure"
fix = {self.fix}
[measurements.m]
observe = {reading}
repeats = {self.repeats}
"""

    def states(self, seed: int, power: int, m: Array | None = None) -> dict[str, Array]:
        """Equally likely ones or, with `m`, the other inputs given those values of it."""
        z = special.ndtri(stats.qmc.Sobol(4, rng=seed).random_base2(power) + 2.0**-31).T
        m = 10 + 0.8 * z[0] if m is None else m
        sigma = np.log1p(_LOAD_COV**2) ** 0.5
        rho = {"pearson": self.rho * _LOAD_COV / sigma, "spearman": 2 * np.sin(np.pi * self.rho / 6)}
        normal_rho = rho.get(self.kind, self.rho)
        s = self.load * np.exp(
            sigma * (normal_rho * (m - 10) / 0.8 + (1 - normal_rho**2) ** 0.5 * z[1]) - sigma**2 / 2
        )
        flawed = self.flawed * 2 * special.ndtr(10 - m)
        k = (special.ndtr(z[2]) < flawed) * 1 + (special.ndtr(z[2]) < 0.3 * flawed)
        r = m * np.array(self.weakened)[k] * standard_quantile(self.family, self.cov, z[3])
        return {"m": m, "k": k, "r": r, "failure": (s > r) | (r < self.crash)}

    def _draw(self, state: dict[str, Array], rng: np.random.Generator) -> list[float] | list[str]:
        if self.reading == "specimens":
            return [float(state["m"] + rng.normal() / 3**0.5)]
        if self.reading == "trials":
            return [float(rng.binomial(self.repeats, special.ndtr(8.5 - state["m"])))]
        return rng.choice(OUTCOMES, self.repeats, p=self.table[state["k"]]).tolist()

    def _likelihood_of_m(self, reading: Array | float, m: Array) -> Array:
        if self.reading == "specimens":
            return stats.norm.pdf(reading, m, 3**-0.5)
        return stats.binom.pmf(reading, self.repeats, special.ndtr(8.5 - m))

    def _value(self, states: dict[str, Array], savings: Array) -> float:
        """The mean saving of the best rule. A reading of m is cut into 400 ranges, by its CDF in 400 bins."""
        if "outcomes" in self.reading:
            by_flaw = np.bincount(states["k"], savings, 3)
            sequences = itertools.product(range(3), repeat=self.repeats)
            return sum(max(0, by_flaw @ self.table[:, list(read)].prod(axis=1)) for read in sequences)
        sums, edges = np.histogram(states["m"], 400, weights=savings)
        m = (edges[1:] + edges[:-1]) / 2
        if self.reading == "specimens":
            cdf = stats.norm.cdf(np.linspace(4, 16, 400)[:, None], m, 3**-0.5)
        else:
            p = special.ndtr(8.5 - m)
            cdf = stats.binom.cdf(
                np.unique(np.floor(self.repeats * np.append(0, p)))[:, None], self.repeats, p
            )
        # Only the best threshold counts, since the best action of each range would flatter noise.
        below = np.append(cdf @ sums, [0, sums.sum()])
        return float(max(below.max(), (sums.sum() - below).max()))

    def answers(self, seed: int, power: int) -> dict[str, float]:
        states = self.states(seed, power)
        keep = self.loss * states["failure"]
        savings = (keep - self.fix) / len(keep)
        now = max(0, savings.sum())
        answers = {"failure": states["failure"].mean(), "keep": keep.mean()}
        answers |= {"vopi": np.maximum(savings, 0).sum() - now, "voi": self._value(states, savings) - now}
        weights = np.ones(len(keep))
        if "outcomes" in self.reading:
            weights = self.table[:, list(map(OUTCOMES.index, self.observed))].prod(axis=1)[states["k"]]
        else:  # m is drawn from its own posterior, which a million trials make very narrow
            grid = np.linspace(5, 15, 400_001)
            cdf = np.cumsum(stats.norm.pdf(grid, 10, 0.8) * self._likelihood_of_m(self.observed[0], grid))
            states = self.states(
                seed, power, np.interp(special.ndtr((states["m"] - 10) / 0.8), cdf / cdf[-1], grid)
            )
        weights /= weights.sum()
        mean = weights @ states["r"]
        return answers | {
            "failure after": weights @ states["failure"],
            "keep after": self.loss * weights @ states["failure"],
            "mean of r after": mean,
            "sd of r after": (weights @ (states["r"] - mean) ** 2) ** 0.5,
        }
