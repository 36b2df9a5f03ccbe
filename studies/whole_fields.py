"""The scoreboard's studies on whole random fields, by brute force that is written without otvoi.

The fields are drawn from the Cholesky factor of their whole covariance. It writes their references.json.
"""

import json
import runpy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from common import HERE, arguments
from fields import brute_force
from scipy.spatial.distance import cdist
from scipy.stats import norm

FOLDER = HERE / "problems" / "whole_fields"
MODELS = runpy.run_path(str(FOLDER / "models.py"))
BATCHES = 8
Rng = np.random.Generator


class Draws(NamedTuple):
    events: dict[str, np.ndarray]  # of which the first costs `loss`
    loss: float
    repair: float
    signals: dict[str, tuple[np.ndarray, float]]  # (n,) or (n, 2) values, with the noise's sd


def correlated(rng: Rng, count: int, points: Any, scale: float) -> np.ndarray:
    """(count, points) standard normal values with an exponential correlation."""
    points = np.reshape(points, (len(points), -1))
    factor = np.linalg.cholesky(np.exp(-cdist(points, points) / scale) + 1e-12 * np.eye(len(points)))
    return rng.standard_normal((count, len(points))) @ factor.T


def lognormal(scores: np.ndarray, mean: Any, cov: float) -> np.ndarray:
    variance = np.log1p(cov**2)
    return mean * np.exp(np.sqrt(variance) * scores - variance / 2)


def depth_trend(rng: Rng, count: int) -> Draws:
    surface = rng.normal(10, 2, count)
    return Draws({"weak": surface < 7}, 1e5, 4000, {"vane": (surface, 0.5)})


def dropped_modes(rng: Rng, count: int) -> Draws:
    strength = 10 + correlated(rng, count, np.linspace(0, 10, 101), 2)
    breaks = strength.min(axis=1) < 6.5
    return Draws({"in_model": breaks, "whole": breaks}, 1e6, 5500, {"core": (strength[:, 50], 0.3)})


def interface_nodes(rng: Rng, count: int) -> Draws:
    top = rng.normal(30, 1, count)
    return Draws({"cheap": top < 28, "modelled": top < 28}, 1e5, 4000, {"core": (top, 0.3)})


def soundings(rng: Rng, count: int) -> Draws:
    """The analysis values only the best depth."""
    depth = np.linspace(0.04, 3.96, 50)
    strength = lognormal(correlated(rng, count, depth, 1.6), 1.03174 * (12 + 12 * depth), 0.26202 / 1.03174)
    slides = np.min(strength / depth, axis=1) < 0.433 * rng.normal(18, 0.9, count)
    return Draws({"slide": slides}, 1e6, 8e4, {f"vane[{j}]": (strength[:, j], 3) for j in range(30, 50)})


def graded_mesh(rng: Rng, count: int) -> Draws:
    depth = np.append(MODELS["DEPTHS"], [2.5, 6])
    modulus = lognormal(correlated(rng, count, depth, 0.8), 20000 - 900 * depth, 0.4)
    settlement = MODELS["settlement"](lognormal(rng.standard_normal(count), 150, 0.1), modulus[:, :-2])
    return Draws({"excessive": settlement > 0.072}, 1e5, 6000, {"cone": (modulus[:, -2:], 1000)})


def plane_link(rng: Rng, count: int) -> Draws:
    points = np.vstack([np.column_stack([MODELS["X"], MODELS["Y"]]), [2, 0]])
    strength, load = lognormal(correlated(rng, count, points, 0.3), 100, 0.15), rng.normal(1, 0.08, count)
    fractures = MODELS["least_safety"](load, strength[:, :-1]) < 1
    return Draws(
        {"fracture": fractures}, 1e5, 1800, {"load_cell": (load, 0.03), "coupon": (strength[:, -1], 3)}
    )


CASES: dict[str, Callable[[Rng, int], Draws]] = {
    case.__name__: case
    for case in (depth_trend, dropped_modes, interface_nodes, soundings, graded_mesh, plane_link)
}


def voi(savings: np.ndarray, signals: np.ndarray, sd: float) -> float:
    """For two readings, the savings are summed in cells a quarter of the noise wide, and blurred by it."""
    if signals.ndim == 1:
        return brute_force(savings, signals, sd)
    edges = np.arange(signals.min() - 5 * sd, signals.max() + 5 * sd, sd / 4)
    sums = np.histogram2d(*signals.T, [edges, edges], weights=savings / len(savings))[0]
    blur = norm.pdf(edges[1:, None], edges[1:], sd) * sd / 4
    return float(np.maximum(blur @ sums @ blur.T, 0).sum() - max(savings.mean(), 0))


def figures(case: Callable[[Rng, int], Draws], rng: Rng, count: int) -> dict[str, float]:
    """Of one batch, which is drawn in parts to fit in memory."""
    parts = []
    for _ in range(16):  # a view of a signal would keep its whole field in memory
        part = case(rng, count // 16)
        parts.append(
            part._replace(signals={name: (values.copy(), sd) for name, (values, sd) in part.signals.items()})
        )
    events = {name: np.concatenate([part.events[name] for part in parts]) for name in parts[0].events}
    costs, repair = parts[0].loss * next(iter(events.values())), parts[0].repair
    by_name = {f"events.{name}": holds.mean() for name, holds in events.items()}
    by_name |= {
        "expected.keep": costs.mean(),
        "vopi": min(costs.mean(), repair) - np.minimum(costs, repair).mean(),
    }
    for name, (_, sd) in parts[0].signals.items():
        by_name[f"voi.{name}"] = voi(
            costs - repair, np.concatenate([part.signals[name][0] for part in parts]), sd
        )
    return by_name


def reference(name: str, count: int) -> dict[str, list[float]]:
    """Each figure's value and the 95% bound of its error. Of a family of measurements, the best."""
    batches = [figures(CASES[name], np.random.default_rng([999, k]), count) for k in range(BATCHES)]
    answers: dict[str, list[float]] = {}
    for key in sorted(batches[0], key=lambda key: np.mean([batch[key] for batch in batches])):
        values = [batch[key] for batch in batches]
        error = 2.4 * np.std(values, ddof=1) / np.sqrt(BATCHES)
        answers[key.partition("[")[0]] = [float(f"{np.mean(values):.5g}"), float(f"{error:.2g}")]
    return answers


def main(argv: Sequence[str] | None = None) -> dict[str, Any]:
    args, file = arguments(__doc__, 1, argv), FOLDER / "references.json"
    answers = {name: reference(name, 2**15 if args.quick else 2**19) for name in args.parts or CASES}
    if not args.quick:
        known = json.loads(file.read_text()) if file.exists() else {}
        file.write_text(json.dumps(known | answers, indent=1) + "\n")
    return answers


if __name__ == "__main__":
    main()
