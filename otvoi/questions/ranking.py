"""What is worth knowing, and which measurements should we buy?"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Unpack

from otvoi.errors import StudyError, located, number
from otvoi.notices import Notice
from otvoi.problem.measurement import Measurement, together
from otvoi.problem.study import Study
from otvoi.questions.aleatory import valuing
from otvoi.questions.assembly import to_result
from otvoi.questions.options import RunOptions, spelled_out
from otvoi.questions.session import Session, require_study
from otvoi.results.answers import Ranking, Valuation

_MOST_COMBINATIONS = 60


@spelled_out
def rank(
    study: Study,
    groups: Sequence[Sequence[str]] | Mapping[str, Sequence[str]] = (),
    budget: float | None = None,
    *,
    inputs: bool = True,
    **options: Unpack[RunOptions],
) -> Ranking:
    """Inputs and `groups` of them by the value of knowing them exactly, and measurements by net value.

    With a `budget`, every combination of measurements that it covers is ranked too. `inputs=False`
    leaves out the single inputs.
    """
    x = (study := require_study(study)).graph.inputs
    if not isinstance(groups, Mapping):
        lists = [group.split(",") if isinstance(group, str) else group for group in groups]
        groups = {",".join(names): names for names in ([name.strip() for name in own] for own in lists)}
    known = {}
    for name, members in (
        {n: [n] for n in x.names if inputs and n not in study.aleatory} | dict(groups)
    ).items():
        with located(f"group {name!r}"):
            known[name] = Measurement([x[member] for member in dict.fromkeys(members)])
    bought = dict(study.measurements)
    notices: list[Notice] = []
    if budget is not None:
        combinations, notices = _affordable(study, number(budget, "budget", minimum=0))
        bought |= combinations
    if not known and not bought:
        raise StudyError("there is nothing to rank: no inputs, groups or measurements were chosen")
    asked = {f"knowing {name}": own for name, own in known.items()}
    for name in asked.keys() & bought.keys():
        raise StudyError(f"rename the measurement {name!r}: the ranking needs that name")
    wider = study.with_measurements(asked | bought)
    with Session(wider.graph, options, study.path) as session:
        result = to_result(session, wider, session.answer(valuing(wider)), rules=False)

    values = {name: result.measurements[f"knowing {name}"].voi for name in known}
    offers = dict(sorted(((n, result.measurements[n]) for n in bought), key=lambda item: -item[1].net.value))
    ranking = Ranking(
        **result.shared(notices=result.notices + notices),
        prior_action=result.prior_action,
        vopi=result.vopi,
        inputs=dict(sorted(values.items(), key=lambda item: -item[1].value)),
        measurements=offers,
        best=_best(offers, bought, budget),
        budget=budget,
        reducible_vopi=result.reducible_vopi,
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


def _affordable(study: Study, budget: float) -> tuple[dict[str, Measurement], list[Notice]]:
    """Combinations of two or more within the budget, the smallest first."""
    found: dict[str, Measurement] = {}
    # A price that is an expression is known only afterwards, when `_best` holds it to the budget.
    prices = {name: 0 if name in study.prices else own.cost for name, own in study.measurements.items()}
    order = list(study.measurements)
    level: list[tuple[str, ...]] = [(name,) for name in order]
    while level:
        grown = ((*names, more) for names in level for more in order[order.index(names[-1]) + 1 :])
        within = (names for names in grown if sum(prices[n] for n in names) <= budget)
        level = list(itertools.islice(within, _MOST_COMBINATIONS + 1))
        for names in level:
            if len(found) == _MOST_COMBINATIONS:
                text = f"only the {_MOST_COMBINATIONS} smallest combinations within the budget were ranked"
                return found, [Notice("partial_ranking", text)]
            parts = [study.measurements[name] for name in names]
            found[" + ".join(names)] = together(parts)
    return found, []
