"""What is worth knowing, and which measurements should we buy?"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from otvoi.engine.aleatory import valuing
from otvoi.engine.assembly import to_result
from otvoi.engine.options import RunOptions, with_documented_options
from otvoi.engine.problem_statement import statement
from otvoi.engine.screening import CandidateScreening, large_families
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError, located, number
from otvoi.notices import Notice
from otvoi.planning.placement.sensors import MOST_CHOSEN
from otvoi.problem.inputs import declared
from otvoi.problem.measurement import Measurement, together
from otvoi.problem.relevance import knowable
from otvoi.problem.study import Study
from otvoi.results.answers import Ranking, Valuation

_MOST_COMBINATIONS = 60


@with_documented_options
def rank(
    study: Study,
    groups: Sequence[Sequence[str]] | Mapping[str, Sequence[str]] = (),
    budget: float | None = None,
    *,
    inputs: bool = True,
    **options: Unpack[RunOptions],
) -> Ranking:
    """Inputs and `groups` of them by the value of knowing them exactly, and measurements by net value.

    With a `budget`, every combination of measurements that it covers is ranked too or, if those are many,
    the best of each size that a search finds. `inputs=False` leaves out the single inputs.
    """
    x = (study := require_study(study)).graph.inputs
    if not isinstance(groups, Mapping):
        lists = [group.split(",") if isinstance(group, str) else group for group in groups]
        groups = {",".join(names): names for names in ([name.strip() for name in own] for own in lists)}
    known = {}
    singles = {n: [n] for n in declared(x) if inputs and n not in study.aleatory}
    for name, members in (singles | dict(groups)).items():
        with located(f"group {name!r}"):
            known[name] = Measurement(
                [own for member in dict.fromkeys(members) for own in knowable(study, member)]
            )
    bought = dict(study.measurements)
    sets = [] if budget is None else _affordable(study, budget := number(budget, "budget", minimum=0))
    searched = budget is not None and (len(sets) > _MOST_COMBINATIONS or bool(large_families(study)))
    if not known and not bought:
        raise StudyError("there is nothing to rank: no inputs, groups or measurements were chosen")
    asked = {f"knowing {name}": own for name, own in known.items()}
    for name in asked.keys() & bought.keys():
        raise StudyError(f"rename the measurement {name!r}: the ranking needs that name")
    screens = searched or bool(large_families(study))
    with Session(study.graph, options, study, remember=screens) as session:
        if screen := CandidateScreening(session, study) if screens else None:
            sets = screen.placement.best_sets(budget or 0) if searched and screen.placement else []
            bought = {name: bought[name] for name in screen.shortlist()}
        for names in sets:
            parts = [study.measurements[name] for name in names]
            bought[" + ".join(names)] = together(parts) if len(parts) > 1 else parts[0]
        wider = study.with_measurements(asked | bought)
        analysis = session.answer(valuing(wider), screen.options if screen else None)
        result = to_result(session, wider, analysis, rules=False)

    values = {name: result.measurements[f"knowing {name}"].voi for name in known}
    offers = dict(sorted(((n, result.measurements[n]) for n in bought), key=lambda item: -item[1].net.value))
    changed: dict[str, Any] = {"notices": result.notices + [_no_proof(len(sets))] * searched}
    changed |= screen.effort(result) | {"problem": statement(study)} if screen else {}
    ranking = Ranking(
        **result.shared(**changed),
        prior_action=result.prior_action,
        vopi=result.vopi,
        inputs=dict(sorted(values.items(), key=lambda item: -item[1].value)),
        measurements=offers,
        best=_best(offers, bought, budget),
        budget=budget,
        reducible_vopi=result.reducible_vopi,
        best_by_count=_by_count([*([name] for name in study.measurements), *sets], offers, budget),
        searched=searched,
        candidates=screen.candidates if screen else {},
    )
    session.keep(ranking, "rank")
    return ranking


def _best(offers: dict[str, Valuation], bought: dict[str, Measurement], budget: float | None) -> str | None:
    """The first that pays, or a part of it that cannot be told apart: noise must not add a purchase."""
    paying = [n for n, m in offers.items() if m.net.value > 0 and (budget is None or m.cost <= budget)]
    if not paying:
        return None
    channels, floor = set(bought[paying[0]].channels), offers[paying[0]].net.low
    parts = [n for n in paying if set(bought[n].channels) <= channels and offers[n].net.value >= floor]
    return min(parts, key=lambda name: len(bought[name].channels))


def _by_count(sets: list[list[str]], offers: dict[str, Valuation], budget: float | None) -> list[list[str]]:
    listed, found = {" + ".join(names): names for names in sets}, dict[int, list[str]]()
    for name in (
        name for name, own in offers.items() if budget is not None and own.cost <= budget * (1 + 1e-12)
    ):
        found.setdefault(len(listed[name]), listed[name])
    return [found[count] for count in sorted(found)]


def _no_proof(count: int) -> Notice:
    text = "the budget buys too many sets to try them all, so these are the best that a search found: "
    text += "their values are sound, but a search is no proof that there is no better set"
    return Notice("partial_ranking", text + f"; it stops at {count} measurements" * (count == MOST_CHOSEN))


def _affordable(study: Study, budget: float) -> list[list[str]]:
    """Combinations of two or more within the budget, the smallest first, until they are too many."""
    # A price that is an expression is known only afterwards, when `_best` holds it to the budget.
    prices = {name: 0 if name in study.prices else own.cost for name, own in study.measurements.items()}
    order, least = list(study.measurements), min(prices.values(), default=0)
    found: list[list[str]] = []
    level = [[name] for name in order if prices[name] + least <= budget]
    while level and len(found) <= _MOST_COMBINATIONS:
        grown = ([*names, more] for names in level for more in order[order.index(names[-1]) + 1 :])
        within = (names for names in grown if sum(prices[n] for n in names) <= budget)
        found += (level := list(itertools.islice(within, _MOST_COMBINATIONS + 1)))
    return found
