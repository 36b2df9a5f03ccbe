"""`is`: importance sampling around the design points of every limit state, after Straub (2014)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, number, whole
from otvoi.methods.baselines.design_points import find_design_points
from otvoi.methods.baselines.monte_carlo import sample_model
from otvoi.methods.objectives import Decision
from otvoi.methods.protocol import Context, Finding, Steps
from otvoi.notices import Notice
from otvoi.problem.expression import margin
from otvoi.problem.places import thresholds
from otvoi.sampling.mixture import Mixture

SAMPLES = 8192


@dataclass(frozen=True)
class Settings:
    starts: int = 8  # FORM searches per limit state besides the one from the median
    defensive: float = 0.3  # share of samples from the inputs' own distribution; bounds the weights
    step: float = 1e-3  # of forward differences, in standard deviations

    def __post_init__(self) -> None:
        whole(self.starts, "starts", minimum=0, maximum=1000)
        number(self.defensive, "defensive", minimum=0.01, maximum=0.99)
        number(self.step, "step", minimum=1e-10, maximum=1)


def solve(context: Context, objective: Decision, settings: Settings) -> Steps[Finding]:
    """Find the design points by FORM, and run the true model on a normal mixture centred on them."""
    states = thresholds(objective.study)
    if not states:
        raise StudyError(
            "the is method samples around the design points of limit states, and this study has none; "
            "use --method adaptive or --method mcs"
        )
    design_points = {}
    for state in states:
        design_points[state] = yield from find_design_points(
            context, margin(state), settings.starts, settings.step
        )
        context.report("design points")
    density = _importance_density(design_points.values(), context.graph.width, settings.defensive)
    finding = yield from sample_model(context, objective, density, context.options.samples or SAMPLES)
    for state, points in design_points.items():
        if not points:
            text = (
                f"FORM found no design point for {context.graph.name(state)}, so only plain samples cover "
                "it; --method adaptive needs no design points"
            )
            finding.doubt(Notice("no_design_point", text), trusted=True)
    return finding


def _importance_density(design_points: Iterable[list[Array]], dimension: int, defensive: float) -> Mixture:
    """A mixture of unit normal densities, at the origin and at each limit state's (d,) design points.

    The origin has the share `defensive`, and the limit states share the rest equally. Within one, a point
    at distance beta counts by exp(-beta^2 / 4): its first-order probability, softened so that none starves.
    """
    centres = [np.zeros(dimension)]
    shares = []
    for points in design_points:
        if points:
            weights = np.exp(-np.sum(np.square(points), axis=1) / 4)
            centres += points
            shares += list(weights / weights.sum())
    off_origin = np.array(shares) * (1 - defensive) / (sum(shares) or 1)
    return Mixture(np.array(centres), np.append(1 - off_origin.sum(), off_origin), np.ones(len(centres)))
