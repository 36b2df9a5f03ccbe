"""A few runs that show whether failed runs fill a region, and where it ends."""

from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.failed_region import FailedRegion
from otvoi.methods.protocol import Batch, Steps
from otvoi.sampling.mixture import Blend

_MOST_RUNS = 16  # for each model
_NO_REGION = -3.0  # the log Bayes factor below which the failures are taken as random
_KNOWN_WITHIN = 2.0  # the ratio of its probability's bounds at which a region is known well enough


def locate_failed_regions(learner: Learner, mixture: Blend, budget: int) -> Steps[bool]:
    """Returns whether it made any run. The search for the VoI keeps away from failed runs, so it leaves
    their region's probability unknown."""
    context, graph, made = learner.context, learner.graph, False
    for model, design in learner.designs.items():
        if not len(design.failed):
            continue
        rng = context.rng("failed_runs")
        u, log_weights = next(mixture.draw(2**13, rng))
        known = learner.values(graph.from_normal(u))
        for _ in range(min(_MOST_RUNS, context.remaining(budget))):
            region = FailedRegion.fit(graph, model, design.points, design.failed, known, log_weights)
            if region.log_bayes_factor < _NO_REGION:
                break
            chance, point = region.probability(region.plausible()), region.next_point(rng)
            if chance.high < _KNOWN_WITHIN * chance.low or not len(design.untried(point)):
                break
            yield from learner.extend([Batch(model, point)])
            made = True
    return made
