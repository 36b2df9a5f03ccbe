"""What is worth knowing, and which measurements should we buy?"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Unpack

from otvoi.engine.aleatory import voi_objective
from otvoi.engine.assembly import to_result
from otvoi.engine.options import RunOptions, with_documented_options
from otvoi.engine.screening import CandidateScreening, fixed_prices, large_families
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError, located, number
from otvoi.notices import Notice
from otvoi.planning.placement.sensors import MOST_CHOSEN
from otvoi.problem.inputs import declared
from otvoi.problem.measurement import Measurement, together
from otvoi.problem.relevance import knowable
from otvoi.problem.study import Study
from otvoi.results.answers import Ranking, Valuation

_MOST_COMBINATIONS = 60  # that are all valued; among more, the best are searched for
_MOST_SEARCHED_COMBINATIONS = 4  # the same with choices, where each takes a search of its own

Groups = Sequence[Sequence[str]] | Mapping[str, Sequence[str]]


@with_documented_options
def rank(
    study: Study,
    groups: Groups = (),
    budget: float | None = None,
    *,
    inputs: bool = True,
    **options: Unpack[RunOptions],
) -> Ranking:
    """Rank inputs by the value of knowing them exactly (EVPPI), and measurements by their net value.

    Parameters
    ----------
    study : Study
        The decision and its measurements.
    groups : sequence or mapping, optional
        Groups of inputs to rank as well. Each is a list of names or a text such as ``"A,B"``. A mapping
        gives the lists names.
    budget : float, optional
        With a budget, every combination of measurements that it covers is ranked too or, if there are more
        than 60, the best of each size that a search finds.
    inputs : bool, default True
        Whether to rank the single inputs. Aleatory ones are always left out.

    Returns
    -------
    Ranking
        The `inputs` and the `measurements` from the best to the worst, and the `best` purchase.

    Examples
    --------
    >>> import otvoi
    >>> ranking = otvoi.rank(otvoi.load("normal"), groups=[["p1", "p2"]], samples=8192)
    >>> list(ranking.inputs)
    ['p1,p2', 'p2', 'p1']
    """
    study = require_study(study)
    exact_readings = _exact_readings(study, groups, with_single_inputs=inputs)
    combinations: list[list[str]] = []
    if budget is not None:
        budget = number(budget, "budget", minimum=0)
        combinations = _affordable_combinations(study, budget)
    _check_names(study, exact_readings)
    most_combinations = _MOST_SEARCHED_COMBINATIONS if study.graph.choices else _MOST_COMBINATIONS
    needs_screening = bool(large_families(study)) or len(combinations) > most_combinations
    is_searched = needs_screening and budget is not None

    with Session(study.graph, options, study, keep_in_memory=needs_screening) as session:
        screening = None
        singles, remaining_options = dict(study.measurements), session.options
        if needs_screening:
            screening = CandidateScreening(session, study)
            singles, remaining_options = screening.shortlist(), screening.remaining_options
            combinations = _searched_combinations(screening, budget)
        purchases = singles | {_joint_name(names): _combined(study, names) for names in combinations}
        knowing = {_knowing(name): reading for name, reading in exact_readings.items()}
        valued_study = study.with_measurements(knowing | purchases)
        analysis = session.answer(voi_objective(valued_study), remaining_options)
        result = to_result(session, valued_study, analysis, with_rules=False)

    common = result.shared()
    if screening:
        common |= screening.completed_fields(result)
    if is_searched:
        common["notices"] = [*result.notices, _search_notice(len(combinations))]
    evppi = {name: result.measurements[_knowing(name)].voi for name in exact_readings}
    by_net_value = sorted(purchases, key=lambda name: -result.measurements[name].net.value)
    valuations = {name: result.measurements[name] for name in by_net_value}
    ranking = Ranking(
        **common,
        prior_action=result.prior_action,
        vopi=result.vopi,
        inputs={name: evppi[name] for name in sorted(evppi, key=lambda name: -evppi[name].value)},
        measurements=valuations,
        best=_best_purchase(valuations, purchases, budget),
        budget=budget,
        reducible_vopi=result.reducible_vopi,
        best_by_count=_best_by_count(study, combinations, valuations, budget),
        searched=is_searched,
        candidates=screening.candidates if screening else {},
    )
    session.save(ranking, "rank")
    return ranking


def _knowing(name: str) -> str:
    """The name under which the exact reading of an input or a group is valued."""
    return f"knowing {name}"


def _joint_name(names: list[str]) -> str:
    return " + ".join(names)


def _exact_readings(study: Study, groups: Groups, with_single_inputs: bool) -> dict[str, Measurement]:
    """For each input and group to rank, a measurement that reads it without noise."""
    members_by_name: dict[str, Sequence[str]] = {}
    if with_single_inputs:
        members_by_name = {
            name: [name] for name in declared(study.graph.inputs) if name not in study.aleatory
        }
    members_by_name |= _named_groups(groups)
    readings = {}
    for name, members in members_by_name.items():
        with located(f"group {name!r}"):
            nodes = [node for member in dict.fromkeys(members) for node in knowable(study, member)]
            readings[name] = Measurement(nodes)
    return readings


def _named_groups(groups: Groups) -> dict[str, Sequence[str]]:
    if isinstance(groups, Mapping):
        return dict(groups)
    named: dict[str, Sequence[str]] = {}
    for group in groups:
        words = group.split(",") if isinstance(group, str) else group
        members = [word.strip() for word in words]
        named[",".join(members)] = members
    return named


def _check_names(study: Study, exact_readings: dict[str, Measurement]) -> None:
    if not exact_readings and not study.measurements:
        raise StudyError("there is nothing to rank: no inputs, groups or measurements were chosen")
    for name in map(_knowing, exact_readings):
        if name in study.measurements:
            raise StudyError(f"rename the measurement {name!r}: the ranking needs that name")


def _affordable_combinations(study: Study, budget: float) -> list[list[str]]:
    """Sets of two or more measurements within the budget, the smallest first, until they are too many.

    A price that is an expression is known only afterwards, when `_best_purchase` holds it to the budget.
    """
    prices, order = fixed_prices(study), list(study.measurements)

    def affordable_extensions(smaller: list[list[str]]) -> Iterator[list[str]]:
        for names in smaller:
            for later in order[order.index(names[-1]) + 1 :]:
                extended = [*names, later]
                if sum(prices[name] for name in extended) <= budget:
                    yield extended

    lowest_price = min(prices.values(), default=0)
    of_one_size = [[name] for name in order if prices[name] + lowest_price <= budget]
    combinations: list[list[str]] = []
    while of_one_size and len(combinations) <= _MOST_COMBINATIONS:
        of_one_size = list(itertools.islice(affordable_extensions(of_one_size), _MOST_COMBINATIONS + 1))
        combinations += of_one_size
    return combinations


def _searched_combinations(screening: CandidateScreening, budget: float | None) -> list[list[str]]:
    """The best set of each size that a search finds within the budget, beginning with a set of one."""
    if budget is None or screening.placement is None:
        return []
    return screening.placement.best_sets(budget)


def _combined(study: Study, names: list[str]) -> Measurement:
    members = [study.measurements[name] for name in names]
    return together(members) if len(members) > 1 else members[0]


def _best_purchase(
    valuations: dict[str, Valuation], purchases: dict[str, Measurement], budget: float | None
) -> str | None:
    """The leader among those that pay, or its smallest subset whose net value lies within its interval.

    Sampling noise must not add a measurement to the purchase. `valuations` run from the best to the worst.
    """
    paying = [
        name
        for name, valuation in valuations.items()
        if valuation.net.value > 0 and (budget is None or valuation.cost <= budget)
    ]
    if not paying:
        return None
    leader = paying[0]
    leader_channels = set(purchases[leader].channels)
    as_good = [
        name
        for name in paying
        if set(purchases[name].channels) <= leader_channels
        and valuations[name].net.value >= valuations[leader].net.low
    ]
    return min(as_good, key=lambda name: len(purchases[name].channels))


def _best_by_count(
    study: Study, combinations: list[list[str]], valuations: dict[str, Valuation], budget: float | None
) -> list[list[str]]:
    """The best set of one measurement within the budget, the best of two, and so on."""
    if budget is None:
        return []
    members_of = {name: [name] for name in study.measurements}
    members_of |= {_joint_name(names): names for names in combinations}
    best: dict[int, list[str]] = {}
    for name, valuation in valuations.items():  # from the best to the worst
        if valuation.cost <= budget * (1 + 1e-12):
            best.setdefault(len(members_of[name]), members_of[name])
    return [best[count] for count in sorted(best)]


def _search_notice(largest_size: int) -> Notice:
    text = (
        "the budget buys too many sets to try them all, so these are the best that a search found: "
        "their values are sound, but a search is no proof that there is no better set"
    )
    if largest_size == MOST_CHOSEN:
        text += f"; it stops at {largest_size} measurements"
    return Notice("partial_ranking", text)
