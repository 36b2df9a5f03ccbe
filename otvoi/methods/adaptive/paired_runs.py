"""When to run one state in two scenarios, to learn whether they share their scatter."""

from collections.abc import Mapping

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.uncertainty import Uncertainty
from otvoi.methods.protocol import Batch


def choose_pairs(
    learner: Learner,
    uncertainty: Uncertainty,
    allowed: Mapping[Estimand, float],
    batch_size: int,
    most_runs: int,
    rng: np.random.Generator,
) -> list[Batch]:
    """Paired runs for the correlation that does most to keep an interval too wide, if any does."""
    shares = {}
    for (model, factor), widths in uncertainty.scatter_widths.items():
        too_wide = [
            estimand for estimand, limit in allowed.items() if uncertainty.widths[estimand] > 0.9 * limit
        ]
        if factor is not None and too_wide and learner.scatter.can_learn(model):
            shares[model, factor] = max(
                widths[estimand] / uncertainty.widths[estimand] for estimand in too_wide
            )
    if not batch_size or max(shares.values(), default=0.0) < tuning.WORTH_PAIRS:
        return []
    model, factor = max(shares, key=shares.__getitem__)
    design = learner.designs[model]
    lacking = tuning.FEWEST_PAIRS - learner.scatter.pair_count(model, factor) - len(design.running) // 2
    contrasts, _ = learner.scatter.scenarios[model].contrasts(factor)
    batches = []
    for row in rng.choice(
        len(uncertainty.x), min(max(lacking, batch_size // 2, 1), most_runs // 2), p=_chances(uncertainty)
    ):
        calls = contrasts[rng.integers(len(contrasts))]
        points = np.vstack([learner.points(call, uncertainty.x[[row]]) for call in calls])
        if len(design.untried(points)) == 2:
            batches += [Batch(model, point[None]) for point in points]
    return batches


def _chances(uncertainty: Uncertainty) -> Array:
    """(samples,) chances in proportion to the error that each brings, so that a pair also trains the fit."""
    chances = 1e-6 * uncertainty.weights
    for by_output in uncertainty.influence.values():
        sizes = np.sum([np.abs(by_state) for by_state in by_output.values()], axis=0)
        chances = chances + sizes / (sizes.sum() or 1.0)
    return chances / chances.sum()
