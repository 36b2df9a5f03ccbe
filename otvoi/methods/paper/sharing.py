"""The four ways of sharing knowledge between limit states that the paper compares (section V.D)."""

from collections.abc import Sequence

from otvoi.methods.paper.kriging_set import KrigingSet, candidates
from otvoi.methods.paper.settings import Settings
from otvoi.methods.paper.training import Training
from otvoi.methods.protocol import Context, Steps
from otvoi.problem.evaluation import outputs_in
from otvoi.problem.expression import Expression

SCHEMES = ("separate", "some_points", "all_points", "shared_model")
BUDGET = 2000


def train(
    context: Context, states: Sequence[Expression], scheme: str, shared: int, settings: Settings
) -> Steps[tuple[list[float], bool]]:
    """Train by one of the `SCHEMES`. Returns each limit state's probability, and whether all converged.

    With "some_points", each limit state takes over `shared` runs of the one before. One seed gives every
    scheme the same candidates and starting points, so their differences are paired.
    """
    pool = candidates(context.graph.inputs, settings.later_pool, context.rng("candidates"))
    groups = [list(states)] if scheme == "shared_model" else [[state] for state in states]
    probabilities = []
    converged = True
    previous = None
    for index, group in enumerate(groups):
        rng = context.rng("candidates", index + 1)
        surrogates = KrigingSet(context, pool, settings.retune, BUDGET)
        if previous is not None:
            if scheme == "all_points":
                surrogates.adopt(previous)
            elif not surrogates.remaining:  # the budget is spent, so the earlier runs are all there is
                surrogates.adopt(previous)
                converged = False
            elif scheme == "some_points":
                surrogates.adopt(previous, shared, rng)
        yield from surrogates.start(outputs_in(group), pool, settings.initial, rng)
        training = Training(surrogates, group, pool, settings, rng)
        converged &= yield from training.run()
        probabilities += [training.probability(state) for state in group]
        previous = surrogates
    return probabilities, converged
