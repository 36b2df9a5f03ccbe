"""A site with earlier boreholes in `given`, against simple kriging. Each seed has boreholes of its own."""

from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np
import openturns as ot
import pandas as pd
from common import arguments, show
from scipy.spatial.distance import cdist
from scipy.stats import norm

import otvoi

POINTS = np.array([(x, y) for y in np.linspace(0, 8, 5) for x in np.linspace(0, 50, 6)])
SCALES, MEAN, SD, NOISE_SD = np.array([30.0, 4.0]), 20.0, 2.0, 0.5
TESTED, PRICE = 17, 1e4  # the point of a new test, and the loss for each unit of mean strength
EXCESS = 200  # the expected cost of keeping the soil, over that of improving it


def covariance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return SD**2 * np.exp(-cdist(left / SCALES, right / SCALES))


def kriged(count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The boreholes' places and readings, and the mean and covariance that they leave at the points."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, POINTS.max(axis=0), (count, 2))
    of_readings = covariance(places, places) + NOISE_SD**2 * np.eye(count)
    readings = rng.multivariate_normal(np.full(count, MEAN), of_readings)
    weights = np.linalg.solve(of_readings, covariance(places, POINTS))
    left = covariance(POINTS, POINTS) - covariance(POINTS, places) @ weights
    return places, readings, MEAN + (readings - MEAN) @ weights, left


def study(count: int, seed: int) -> otvoi.Study:
    places, readings, mean, _ = kriged(count, seed)
    field = otvoi.RandomField(ot.ExponentialModel(SCALES, [SD]), POINTS, mean=MEAN, details=count)
    soil = otvoi.Inputs({"soil": field}).soil
    measurements = {
        "test": otvoi.Measurement(soil[TESTED], NOISE_SD),
        "old": otvoi.Measurement([soil.at(*place) for place in places], NOISE_SD),
    }
    actions = {"keep": EXCESS + PRICE * (mean.mean() - soil.mean()), "improve": 0}
    return otvoi.Study(actions, measurements, given={"old": readings})


def reference(count: int, seed: int) -> dict[str, float]:
    def value_of(sd: float) -> float:
        return sd * norm.pdf(EXCESS / sd) - EXCESS * norm.sf(EXCESS / sd)

    *_, left = kriged(count, seed)
    explained_sd = abs(left[TESTED].mean()) / np.sqrt(left[TESTED, TESTED] + NOISE_SD**2)
    return {
        "keep": EXCESS,
        "VoI": value_of(PRICE * explained_sd),
        "VoPI": value_of(PRICE * left.mean() ** 0.5),
    }


def write_mesh_study(folder: Path, counts: tuple[int, int]) -> Path:
    """A study of a field on a mesh of quadrilaterals, with so many nodes along each axis."""
    numbers = np.arange(counts[0] * counts[1]).reshape(counts[::-1])
    nodes = [(x, y, 0) for y in np.linspace(0, 8, counts[1]) for x in np.linspace(0, 50, counts[0])]
    corners = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]
    meshio.write_points_cells(folder / "site.vtu", nodes, [("quad", np.stack(corners, -1).reshape(-1, 4))])
    (file := folder / "site.toml").write_text(
        '[fields.soil]\npoints = "site.vtu"\ncovariance = { model = "ExponentialModel", scale = [30, 4] }\n'
        '[models.footing]\ninputs = ["soil"]\noutputs = ["margin"]\n'
        '[actions]\nkeep = "1e4 * (margin < 0)"\nimprove = 500\n'
    )
    return file


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args, rows = arguments(__doc__, 10, argv), []
    count = 5 if args.quick else 25
    for seed in args.seeds:
        result = otvoi.analyze(study(count, seed), seed=seed, samples=20_000 if args.quick else None)
        estimates = {
            "keep": result.expected["keep"],
            "VoI": result.measurements["test"].voi,
            "VoPI": result.vopi,
        }
        for name, truth in reference(count, seed).items():
            estimate = estimates[name]
            error, is_held = 100 * abs(estimate.value / truth - 1), estimate.low <= truth <= estimate.high
            rows.append((name, error, is_held, result.converged))
    table = pd.DataFrame(rows, columns=["figure", "worst error %", "held", "converged"]).groupby("figure")
    return show(table.agg({"worst error %": "max", "held": "sum", "converged": "sum"}))


if __name__ == "__main__":
    main()
