"""The best periodic plan: inspect every k calendar years, and repair at an indication."""

import itertools

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.particles import Particles
from otvoi.planning.lifetime.trajectories import Calendar, Controller
from otvoi.planning.steps import FixedPlan
from otvoi.problem.noise import Detection


def best_periodic(
    world: Particles, measurements: list[str], repairs: list[str]
) -> tuple[Controller, float, FixedPlan]:
    """The plan, its cost on the particles, and its description. It may be never to inspect."""
    calendar, plan = world.calendar, Controller.idle(world.calendar, world.outcomes)
    least, best = float(world.start @ _failures(world, calendar.year - calendar.age, 0, calendar.years)), None
    for measurement, repair in itertools.product(range(len(measurements)), range(len(repairs))):
        marks = _indications(world, measurement)
        indicated = (marks @ world.chances[measurement]).astype(np.float32)  # (ages, rules, n)
        for every in range(1, calendar.years + 1) if len(marks) else ():
            costs = _costs(world, measurement, repair, _years(calendar, every), indicated)
            if costs.min() < least * (1 - 1e-6 * np.sign(least)):
                least, best = float(costs.min()), (measurement, repair, every, marks[np.argmin(costs)])
    if best is None:
        return plan, least, FixedPlan()
    measurement, repair, every, mark = best
    nodes = np.flatnonzero(np.isin(plan.year, _years(calendar, every)))
    plan.measurement[nodes] = measurement
    plan.repair[np.ix_(nodes, np.flatnonzero(mark))] = repair
    scale = world.outcomes[measurement].scales[0]
    bounds = scale.bounds(*np.flatnonzero(mark)[[0, -1]])
    return plan, least, FixedPlan([measurements[measurement]], every, repairs[repair], scale.label, *bounds)


def _years(calendar: Calendar, every: int) -> list[int]:
    """Nothing that is found in the last year can be of use."""
    return [year for year in range(every, calendar.years, every) if year > calendar.year + calendar.inspected]


def _indications(world: Particles, measurement: int) -> Array:
    """(rules, outcomes): which outcomes count as an indication. Another kind of reading needs a threshold."""
    outcomes = world.outcomes[measurement]
    above = np.arange(outcomes.shape[0]) > np.arange(outcomes.shape[0] - 1)[:, None]
    if len(outcomes.channels) == 1 and isinstance(outcomes.channels[0], Detection):
        return above[:1] * 1.0
    danger = world.danger(measurement)
    return (above if danger @ (np.arange(len(danger)) - (len(danger) - 1) / 2) > 0 else ~above) * 1.0


def _failures(world: Particles, born: int, after: int, until: int) -> Array:
    """The cost of each part's failure, if it comes in the years after one and until another."""
    year = born + world.parts.fails
    within = (year > max(after, born)) & (year <= until)
    return (
        within * world.calendar.discounts[np.clip(year, 0, world.calendar.years)] * world.parts.failure_cost
    )


def _costs(world: Particles, measurement: int, repair: int, years: list[int], indicated: Array) -> Array:
    """Of each rule, by recursion over the years in which a part can be new."""
    calendar, parts = world.calendar, world.parts
    renewal: dict[int, Array] = {}

    def life(born: int, since: int) -> Array:
        cost, stays = np.zeros(indicated.shape[1:], np.float32), np.ones(indicated.shape[1:], np.float32)
        for year in (year for year in years if year > since):
            age, discount = year - born, calendar.discounts[year]
            alive = parts.fails > age
            fixed = (
                _failures(world, born, since, year) + alive * discount * parts.prices[measurement][:, age - 1]
            )
            cost += stays * fixed.astype(np.float32)
            stays *= alive
            found = stays * indicated[age - 1]
            cost += found * (
                (discount * parts.repair_costs[repair][:, age - 1]).astype(np.float32) + renewal[year]
            )
            stays -= found
            since = year
        return cost + stays * _failures(world, born, since, calendar.years)

    for year in reversed(years):
        renewal[year] = world.renewed(repair, life(year, year)).astype(np.float32)
    return life(calendar.year - calendar.age, calendar.year) @ world.start
