"""The best periodic plan: inspect every k calendar years, and repair at an indication.

The search is exhaustive. It computes the expected cost on the particles of every measurement, repair,
interval and threshold.
"""

import itertools

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.particles import Particles
from otvoi.planning.lifetime.trajectories import Calendar, Controller
from otvoi.planning.steps import FixedPlan
from otvoi.problem.counts import Detection


def best_periodic(
    particles: Particles, measurements: list[str], repairs: list[str]
) -> tuple[Controller, float, FixedPlan]:
    """The plan, its cost on the particles, and its description. The best may be never to inspect."""
    calendar = particles.calendar
    plan = Controller.idle(calendar, particles.readings)
    born = calendar.year - calendar.age
    least_cost = float(particles.start @ _failure_costs(particles, born, 0, calendar.years))
    best = None
    for measurement, repair in itertools.product(range(len(measurements)), range(len(repairs))):
        rules = _indication_rules(particles, measurement)
        if not len(rules):
            continue
        indication_probabilities = (rules @ particles.likelihoods[measurement]).astype(np.float32)
        for interval in range(1, calendar.years + 1):
            years = _inspection_years(calendar, interval)
            costs = _expected_costs(particles, measurement, repair, years, indication_probabilities)
            if costs.min() < least_cost * (1 - 1e-6 * np.sign(least_cost)):
                least_cost = float(costs.min())
                best = (measurement, repair, interval, rules[np.argmin(costs)])
    if best is None:
        return plan, least_cost, FixedPlan()

    measurement, repair, interval, rule = best
    indications = np.flatnonzero(rule)
    nodes = np.flatnonzero(np.isin(plan.year, _inspection_years(calendar, interval)))
    plan.measurement[nodes] = measurement
    plan.repair[np.ix_(nodes, indications)] = repair
    axis = particles.readings[measurement].axes[0]
    low, high = axis.bounds(*indications[[0, -1]])
    description = FixedPlan(
        [measurements[measurement]], interval, repairs[repair], axis.label, low, high, list(axis.outcomes)
    )
    return plan, least_cost, description


def _inspection_years(calendar: Calendar, interval: int) -> list[int]:
    """The multiples of the interval still to come, but for the last year, when a finding is of no use."""
    last_closed = calendar.year + calendar.inspected
    return [year for year in range(interval, calendar.years, interval) if year > last_closed]


def _indication_rules(particles: Particles, measurement: int) -> Array:
    """(rules, outcomes): 1 for the outcomes that count as an indication under each rule, else 0.

    A detection has one rule. Any other reading has a rule for each threshold, with the indications on the
    side where failure is nearer.
    """
    reading = particles.readings[measurement]
    above = np.arange(reading.shape[0]) > np.arange(reading.shape[0] - 1)[:, None]
    if len(reading.channels) == 1 and isinstance(reading.channels[0], Detection):
        return above[:1] * 1.0
    urgency = particles.urgency_by_outcome(measurement)
    high_is_worse = urgency @ (np.arange(len(urgency)) - (len(urgency) - 1) / 2) > 0
    return (above if high_is_worse else ~above) * 1.0


def _failure_costs(particles: Particles, born: int, after: int, until: int) -> Array:
    """(n,): the discounted cost of each particle's failure if after < its year <= until, and else 0."""
    calendar, trajectories = particles.calendar, particles.trajectories
    year = born + trajectories.fails
    within = (year > max(after, born)) & (year <= until)
    return within * calendar.discounts[np.clip(year, 0, calendar.years)] * trajectories.failure_cost


def _expected_costs(
    particles: Particles, measurement: int, repair: int, years: list[int], indication_probabilities: Array
) -> Array:
    """(rules,): the expected cost of inspecting in these years, under each rule.

    `indication_probabilities` has shape (ages, rules, n). The recursion goes backwards over the years in
    which a component can be new, since an indication costs the repair plus the cost to go of a new component.
    """
    calendar, trajectories = particles.calendar, particles.trajectories
    after_repair: dict[int, Array] = {}  # by the year of the repair, the (rules, n) costs to go

    def cost_to_go(born: int, since: int) -> Array:
        """(rules, n): the costs after the year `since` of a component that was new in the year `born`."""
        cost = np.zeros(indication_probabilities.shape[1:], np.float32)
        in_service = np.ones(indication_probabilities.shape[1:], np.float32)  # as a probability
        for year in [year for year in years if year > since]:
            age, discount = year - born, calendar.discounts[year]
            alive = trajectories.fails > age
            inspection_cost = alive * discount * trajectories.prices[measurement][:, age - 1]
            failure_cost = _failure_costs(particles, born, since, year)
            cost += in_service * (failure_cost + inspection_cost).astype(np.float32)
            in_service *= alive
            repaired = in_service * indication_probabilities[age - 1]
            repair_cost = (discount * trajectories.repair_costs[repair][:, age - 1]).astype(np.float32)
            cost += repaired * (repair_cost + after_repair[year])
            in_service -= repaired
            since = year
        return cost + in_service * _failure_costs(particles, born, since, calendar.years)

    for year in reversed(years):
        after_repair[year] = particles.values_after_repair(repair, cost_to_go(year, year)).astype(np.float32)
    return cost_to_go(calendar.year - calendar.age, calendar.year) @ particles.start
