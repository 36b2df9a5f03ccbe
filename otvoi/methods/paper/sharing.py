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
    """Each limit state's probability, and whether all converged. One seed gives every scheme the same
    candidates and starting points, so their differences are paired."""
    pool = candidates(context.graph.inputs, settings.later_pool, context.rng("candidates"))
    groups = [list(states)] if scheme == "shared_model" else [[state] for state in states]
    probabilities, converged, previous = [], True, None
    for index, group in enumerate(groups):
        rng = context.rng("candidates", index + 1)
        bank = KrigingSet(context, pool, settings.retune, BUDGET)
        if previous is not None and (scheme == "all_points" or not bank.remaining):
            bank.adopt(previous)
            converged &= scheme == "all_points"  # otherwise the budget is spent, and these are all there is
        elif previous is not None and scheme == "some_points":
            bank.adopt(previous, shared, rng)
        yield from bank.start(outputs_in(group), pool, settings.initial, rng)
        training = Training(bank, group, pool, settings, rng)
        converged &= yield from training.run()
        probabilities += [training.probability(state) for state in group]
        previous = bank
    return probabilities, converged
