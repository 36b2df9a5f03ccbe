"""The plans that engineers use, each at its best: a fixed schedule, with one threshold and one repair.

The search is exhaustive. It computes the expected cost on the particles of every measurement, repair,
schedule and threshold.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.controller import PolicyGraph
from otvoi.planning.lifetime.particles import Particles
from otvoi.planning.lifetime.trajectories import Calendar
from otvoi.planning.steps import FixedPlan
from otvoi.problem.counts import Detection

PERIODIC = ("periodic_inspection", "periodic_replacement")
KINDS = ("replacement_at_age", "one_inspection", "periodic_inspection", "inspection_at_risk")
_MOST_SCHEDULES = 30  # of one kind
_RISK_LEVELS = np.geomspace(1e-4, 0.7, 16)  # as shares of the highest yearly risk of a neglected component


class SimplePlan(NamedTuple):
    """When it is due, buy the `measurement` and repair at an indication. With none, repair in any case."""

    kind: str
    measurement: int = -1
    repair: int = -1
    years: tuple[int, ...] = ()  # in which it is due
    ages: tuple[int, ...] = ()  # at which it is due
    interval: int | None = None  # between those years, or those ages, if they are periodic
    is_indication: Array = np.ones(1)  # (outcomes,) of 0 or 1

    def is_due(self, calendar: Calendar, year: int, age: int) -> bool:
        """In the last year, nothing is of any use."""
        is_possible = year < calendar.years and (self.measurement < 0 or calendar.may_inspect(year))
        # A component that is already past the age for its replacement is replaced at once.
        is_overdue = self.measurement < 0 and year == calendar.year + 1 and age > min(self.ages, default=age)
        return is_possible and (year in self.years or age in self.ages or is_overdue)

    def graph(self, calendar: Calendar) -> PolicyGraph:
        when_due = self.measurement, np.where(self.is_indication, self.repair, -1)
        otherwise = -1, np.array([-1])
        return PolicyGraph.of_schedule(
            calendar, lambda year, age: when_due if self.is_due(calendar, year, age) else otherwise
        )

    def description(
        self, particles: Particles, measurements: Sequence[str], repairs: Sequence[str]
    ) -> FixedPlan:
        if self.repair < 0:
            return FixedPlan()
        every = self.interval if self.kind in PERIODIC else None
        schedule = {"years": [] if every else list(self.years), "ages": list(self.ages)}
        if self.measurement < 0:
            return FixedPlan([], every, repairs[self.repair], **schedule)  # type: ignore[arg-type]
        axis = particles.readings[self.measurement].axes[0]
        low, high = axis.bounds(*np.flatnonzero(self.is_indication)[[0, -1]])
        bought = [measurements[self.measurement]]
        return FixedPlan(
            bought, every, repairs[self.repair], axis.label, low, high, list(axis.outcomes), **schedule
        )


class PricedPlan(NamedTuple):
    # How far its worst yearly risk, averaged over the components in service, is over the cap. Mostly zero.
    excess: float
    cost: float
    plan: SimplePlan

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.cost


def priced_plans(particles: Particles, only_periodic: bool) -> list[PricedPlan]:
    """Doing nothing, and then each schedule with its best threshold or, under a cap, with each."""
    calendar = particles.calendar
    lengths = np.unique(np.round(np.linspace(1, calendar.years**0.5, 4 * _MOST_SCHEDULES) ** 2).astype(int))
    lengths = lengths[:: 1 + len(lengths) // (2 * _MOST_SCHEDULES)].tolist()
    priced = _priced(particles, SimplePlan("nothing"), np.ones((1, 1)))
    for measurement, repair in itertools.product(range(-1, len(particles.readings)), particles.repairs):
        rules = _indication_rules(particles, measurement)
        of_pair = []
        for length in lengths if len(rules) else ():
            multiples = tuple(range(length, calendar.years, length))
            periodic = SimplePlan(PERIODIC[measurement < 0], measurement, repair, multiples, interval=length)
            if measurement < 0:
                other = SimplePlan("replacement_at_age", measurement, repair, ages=multiples)
                other = other._replace(ages=multiples[:1]) if calendar.resets_age[repair] else other
            else:
                other = SimplePlan("one_inspection", measurement, repair, years=(calendar.year + length,))
            for plan in [periodic] if only_periodic else [periodic, other]:
                of_pair += _priced(particles, plan, rules)
        if measurement >= 0 and not only_periodic:
            for plan in _risk_based_plans(particles, of_pair):
                of_pair += _priced(particles, plan, plan.is_indication[None])
        priced += of_pair
    return priced


def _indication_rules(particles: Particles, measurement: int) -> Array:
    """(rules, outcomes): 1 for the outcomes that count as an indication under each rule, else 0.

    A detection has one rule. Any other reading has a rule for each threshold, with the indications on the
    side where failure is nearer.
    """
    if measurement < 0:
        return np.ones((1, 1))
    reading = particles.readings[measurement]
    above = np.arange(reading.shape[0]) > np.arange(reading.shape[0] - 1)[:, None]
    if len(reading.channels) == 1 and isinstance(reading.channels[0], Detection):
        return above[:1] * 1.0
    urgency = particles.urgency_by_outcome(measurement)
    high_is_worse = urgency @ (np.arange(len(urgency)) - (len(urgency) - 1) / 2) > 0
    return (above if high_is_worse else ~above) * 1.0


def _risk_based_plans(particles: Particles, tried: list[PricedPlan]) -> Iterator[SimplePlan]:
    """Each inspects when, after finding nothing, the coming year's risk would pass a level.

    Their thresholds are those of the best plans `tried`.
    """
    calendar = particles.calendar
    leaders = {each.plan.is_indication.tobytes(): each.plan for each in sorted(tried, key=lambda p: p.rank)}
    highest = max(_risks_and_ages(particles, SimplePlan("nothing"), math.inf)[0], default=0.0)
    levels = [*(highest * _RISK_LEVELS), *([calendar.cap] if calendar.cap else [])]
    for leader in list(leaders.values())[:4]:
        for ages in dict.fromkeys(_risks_and_ages(particles, leader, level)[1] for level in levels):
            yield leader._replace(kind="inspection_at_risk", years=(), ages=ages, interval=None)


def _risks_and_ages(
    particles: Particles, plan: SimplePlan, level: float
) -> tuple[list[float], tuple[int, ...]]:
    """Of the component in service, while nothing is found: its yearly risks, and its ages when inspected."""
    calendar, belief, risks, ages = particles.calendar, particles.start, [], []
    for age, year in enumerate(calendar.coming_years[:-1], calendar.age + 1):
        belief = belief * (1 - particles.hazard(year, age))
        risks.append(float(belief @ particles.hazard(year + 1, age + 1)) / (float(belief.sum()) + 1e-30))
        if risks[-1] > level:
            ages.append(age)
            belief = belief * ((1 - plan.is_indication) @ particles.likelihoods(plan.measurement, year, age))
    return risks, tuple(ages)


def _priced(particles: Particles, plan: SimplePlan, rules: Array) -> list[PricedPlan]:
    """The plan under the (rules, outcomes) indications, by a forward pass over the components of each age."""
    calendar, rules = particles.calendar, rules.astype(np.float32)
    costs, worst_risks = np.zeros((2, len(rules)))
    by_age = {calendar.age: np.tile(particles.start, (len(rules), 1))}  # (rules, n) probabilities
    for year in calendar.coming_years:
        following: dict[int, Array] = defaultdict(lambda: np.zeros(1, np.float32))
        # By the repair and the age after it. Components are spread over their strata once for all ages.
        repaired: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(1, np.float32))
        failing, in_service = np.zeros((2, len(rules)))
        for age, mass in ((starting_age + 1, mass) for starting_age, mass in by_age.items()):
            year_end = particles.at(year, age)
            costs += mass @ year_end.risk
            if calendar.cap:
                failing, in_service = failing + mass @ year_end.hazard, in_service + mass.sum(axis=1)
            if calendar.on_failure >= 0:
                key = calendar.on_failure, calendar.age_after(calendar.on_failure, age)
                repaired[key] = repaired[key] + mass * year_end.hazard
            mass = mass * (1 - year_end.hazard)
            if plan.is_due(calendar, year, age):
                indicated = mass * (rules @ particles.likelihoods(plan.measurement, year, age))
                costs += indicated @ year_end.repair_costs[plan.repair]
                costs += mass @ year_end.prices[plan.measurement] if plan.measurement >= 0 else 0
                key = plan.repair, calendar.age_after(plan.repair, age)
                repaired[key], mass = repaired[key] + indicated, np.maximum(mass - indicated, 0)
                if plan.measurement < 0:
                    continue
            following[age] = mass
        for (repair, age), mass in repaired.items():
            following[age] = following[age] + particles.belief_after_repair(repair, mass)
        by_age, worst_risks = following, np.maximum(worst_risks, failing / (in_service + 1e-300))
    excesses = np.maximum(worst_risks / (calendar.cap or 1) - 1, 0)
    kept = range(len(rules)) if calendar.cap else [int(np.argmin(costs))]
    return [PricedPlan(excesses[k], costs[k], plan._replace(is_indication=rules[k])) for k in kept]
