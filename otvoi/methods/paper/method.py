"""`paper`: adaptive Kriging with ESC stopping, shared models and shared points (steps 1-12)."""

from otvoi.methods.objectives import Decision
from otvoi.methods.paper.groups import automatic_groups, trainable_states
from otvoi.methods.paper.kriging_set import KrigingSet, candidates
from otvoi.methods.paper.settings import Settings
from otvoi.methods.paper.training import Training
from otvoi.methods.paper.valuation import finish
from otvoi.methods.protocol import Context, Finding, Steps

BUDGET = 1000


def solve(context: Context, objective: Decision, settings: Settings) -> Steps[Finding]:
    graph, rng = context.graph, context.rng("candidates")
    states = trainable_states(graph, "paper")
    groups = [list(group) for group in objective.study.groups or ()]  # step 1, where the study takes it
    pool = candidates(graph.inputs, settings.first_pool, rng)  # step 2
    bank = KrigingSet(context, pool, settings.retune, BUDGET)
    yield from bank.start(graph.outputs, pool, settings.initial, rng)  # step 3
    listed = {state for group in groups for state in group}
    groups += automatic_groups(bank, [state for state in states if state not in listed], pool[:10_000])
    for index, group in enumerate(groups):  # step 4; one bank serves every group, which is step 11
        pool = candidates(graph.inputs, settings.later_pool, rng) if index else pool
        yield from Training(bank, group, pool, settings, rng).run()  # steps 5 to 10
    return (yield from finish(objective, bank, lambda x: bank.values(x, graph.outputs)))  # step 12
