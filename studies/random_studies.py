"""Random small studies, each as the text of a study file and as NumPy. Nothing here uses otvoi."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr
from scipy.stats import qmc

Array = np.ndarray
LAWS = {  # as written in the file, and from a normal score
    '"Normal", parameters = [0, 1]': lambda z: z,
    '"LogNormal", parameters = [0, 0.4]': lambda z: np.exp(0.4 * z),
    '"Gumbel", parameters = [0.7, 0]': lambda z: -0.7 * np.log(-log_ndtr(z)),
    '"Uniform", parameters = [-1.5, 2]': lambda z: 3.5 * ndtr(z) - 1.5,
}
# Texts that NumPy reads too. Most give one reading several explanations.
RESPONSES = (
    "a + b + 3*k",
    "a*a + 0.3*b + k",
    "a*b + 2*k",
    "abs(a) - 0.5*b + 4*k",
    "sin(2*a) + 0.5*b*(1 + k)",
)
READINGS = ("noisy", "sharp", "relative", "uniform", "exact", "pass", "inspection")


def rounded(number: float, digits: int) -> float:
    """To that many significant digits, so that a study file states the number exactly."""
    return float(f"{number:.{digits}g}")


@dataclass
class Case:
    seed: int

    def __post_init__(self) -> None:
        rng = np.random.default_rng(self.seed)
        self.laws = rng.choice(list(LAWS), 2).tolist()
        self.response, self.reading = str(rng.choice(RESPONSES)), READINGS[self.seed % len(READINGS)]
        rare, common = rounded(10 ** rng.uniform(-6, -1.5), 1), round(rng.uniform(0.05, 0.4), 2)
        self.chances = [1 - common - rare, *([rare, common] if rng.random() < 0.3 else [common, rare])]
        self.costly, self.limit, self.far, self.losses = bool(rng.random() < 0.35), 0.0, 0.0, (1.0, 1.0)
        weights, variables = self.states(0, 15)

        def quantile(name: str, level: float) -> float:
            return np.quantile(variables[name], level, weights=weights, method="inverted_cdf")

        self.limit = rounded(quantile("y", 1 - 10 ** rng.uniform(-4, -1)), 3)
        self.far = rounded(quantile("a", 10 ** rng.uniform(-5, -2)), 6)
        hazards = (
            weights @ (variables["y"] > self.limit),
            weights @ ((variables["a"] < self.far) & (variables["k"] > 0)),
        )
        self.losses = tuple(
            rounded(size / p, 2) for size, p in zip((100, rng.uniform(5, 40)), hazards, strict=True)
        )
        self.fix, self.noise = round(rng.uniform(80, 400)), {"sharp": 0.05}.get(self.reading, 0.4)
        self.gate = rounded(quantile("y", rng.uniform(0.6, 0.99)), 3)
        # Half of the readings come from an unusual state.
        likely = weights ** rng.choice([1, 0.4]) * (np.abs(variables["z"]).max(axis=1) < 3.5)
        row = rng.choice(len(weights), p=likely / likely.sum())
        signal = float(self.signal(variables)[row])
        self.score = float(variables["z"][row, 0])
        scatter = {
            "relative": np.hypot(0.1, 0.15 * signal) * rng.normal(),
            "uniform": rng.uniform(-0.5, 0.5),
            "exact": 0,
        }
        self.observed = signal + float(scatter.get(self.reading, self.noise * rng.normal()))
        if self.reading in ("pass", "inspection"):
            self.observed = float(rng.random() < signal)

    def text(self) -> str:
        model = f'[models.m]\ninputs = ["a", "b", "k"]\noutputs = ["y"]\nformulas = ["{self.response}"]'
        quantity = f'[quantities]\ny = "{self.response}"'
        reading = {
            "relative": '["y"]\nnoise_sd = [0.1]\nrelative_sd = [0.15]',
            "uniform": '["y"]\nnoise = { distribution = "Uniform", parameters = [-0.5, 0.5] }',
            "exact": '["a"]',
            "pass": f'["y > {self.gate}"]',
            "inspection": f'[{{ flaw = "y > {self.gate}", detection = 0.9, false_alarm = 0.02 }}]',
        }.get(self.reading, f'["y"]\nnoise_sd = [{self.noise}]')
        return f"""[inputs]
a = {{ distribution = {self.laws[0]} }}
b = {{ distribution = {self.laws[1]} }}
k = {{ values = [0, 1, 2], probabilities = {self.chances} }}
{model if self.costly else quantity}
[events]
failure = "y > {self.limit}"
worst = "k == 2"
[actions]
keep = "{self.losses[0]} * failure + {self.losses[1]} * (a < {self.far} and k > 0)"
fix = {self.fix}
[measurements.m]
observe = {reading}
"""

    def states(self, seed: int, power: int, score: float | None = None) -> tuple[Array, dict[str, Array]]:
        """Weights and values: even points over 6.5 sd each way, at every level. `score` fixes that of a."""
        z = np.tile(13 * qmc.Sobol(2, rng=seed).random_base2(power) - 6.5, (3, 1))
        z[:, 0] = z[:, 0] if score is None else score
        variables = {name: LAWS[law](scores) for name, law, scores in zip("ab", self.laws, z.T, strict=True)}
        variables["k"] = np.repeat([0, 1, 2], 2**power)
        variables["y"] = eval(self.response, {"sin": np.sin, "abs": np.abs}, variables)
        weights = np.exp(-0.5 * np.sum(z**2, axis=1)) * np.array(self.chances)[variables["k"]]
        return weights / weights.sum(), variables | {"z": z}

    def signal(self, variables: dict[str, Array]) -> Array:
        gated = {
            "pass": 1.0 * (variables["y"] > self.gate),
            "inspection": np.where(variables["y"] > self.gate, 0.9, 0.02),
        }
        return (gated | {"exact": variables["a"]}).get(self.reading, variables["y"])

    def likelihood(self, observed: Any, signal: Array) -> Array:
        if self.reading in ("pass", "inspection"):
            return np.where(observed, signal, 1 - signal)
        if self.reading == "uniform":
            return 1.0 * (np.abs(observed - signal) < 0.5)
        sd = np.hypot(0.1, 0.15 * signal) if self.reading == "relative" else self.noise
        return np.exp(-0.5 * ((observed - signal) / sd) ** 2) / sd

    def savings_by_a(self, seed: int) -> Array:
        """By quadrature over b and k. Sums by bins would be noisy, and taking their best would flatter."""
        coarse, fine = np.linspace(-6.5, 6.5, 521), np.linspace(-6.5, 6.5, 52_001)
        z = np.linspace(-6.5, 6.5, 1500) + 0.003 * seed
        failure = np.zeros(len(coarse))
        for k, chance in enumerate(self.chances):
            variables = {"a": LAWS[self.laws[0]](coarse)[:, None], "b": LAWS[self.laws[1]](z), "k": k}
            y = eval(self.response, {"sin": np.sin, "abs": np.abs}, variables)
            failure += chance * ((y > self.limit) @ stats.norm.pdf(z)) * (z[1] - z[0])
        far = (LAWS[self.laws[0]](fine) < self.far) * (1 - self.chances[0])
        keep = self.losses[0] * np.interp(fine, coarse, failure) + self.losses[1] * far
        return (keep - self.fix) * stats.norm.pdf(fine) * (fine[1] - fine[0])

    def answers(self, seed: int, power: int) -> dict[str, float]:
        """The figures before the reading, and after it."""

        def figures(weights: Array, variables: dict[str, Array]) -> tuple[Array, dict[str, float]]:
            failure = variables["y"] > self.limit
            keep = self.losses[0] * failure + self.losses[1] * (
                (variables["a"] < self.far) & (variables["k"] > 0)
            )
            return keep, {
                "keep": weights @ keep,
                "failure": weights @ failure,
                "worst": weights @ (variables["k"] == 2),
            }

        weights, variables = self.states(seed, power)
        (keep, answers), signal = figures(weights, variables), self.signal(variables)
        saving, now = weights * (keep - self.fix), max(0, answers["keep"] - self.fix)
        if self.reading in ("pass", "inspection"):
            by_reading = np.array([saving @ self.likelihood(y, signal) for y in (0, 1)])
        elif self.reading == "exact":
            by_reading = self.savings_by_a(seed)
        else:
            place = np.round(np.arcsinh(signal.clip(-60, 60) / 4) * 1000).astype(int)
            cells, index = np.arange(place.min(), place.max() + 1), place - place.min()
            readings = 4 * np.sinh(np.arange(cells[0] - 700, cells[-1] + 700, 2.1) / 1000)
            table = (
                self.likelihood(readings[:, None], 4 * np.sinh(cells / 1000)) * np.gradient(readings)[:, None]
            )
            by_reading = table / table.sum(axis=0) @ np.bincount(index, saving)
        answers |= {"vopi": np.maximum(saving, 0).sum() - now, "voi": np.maximum(by_reading, 0).sum() - now}
        if self.reading == "exact":
            weights, variables = self.states(seed, power, self.score)
        else:
            weights = weights * self.likelihood(self.observed, signal)
        return answers | {
            f"{name} after": value for name, value in figures(weights / weights.sum(), variables)[1].items()
        }
