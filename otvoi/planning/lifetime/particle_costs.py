"""Expected costs on the particles: that of a policy, and a bound that no policy can beat."""

from collections import defaultdict

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.estimate import Estimate, mean
from otvoi.planning.lifetime.controller import Controller, branches
from otvoi.planning.lifetime.particles import Particles


def policy_cost(particles: Particles, policy: Controller) -> float:
    """By a forward pass, in which each node gathers the probability of each particle's reaching it."""
    cost, arriving = 0.0, {0: particles.start}

    def send(node: int, repair: int, mass: Array) -> None:
        if node >= 0:
            arriving[node] = arriving.get(node, 0) + particles.belief_after_repair(repair, mass)

    for node, (year, age, measurement) in enumerate(
        zip(policy.year, policy.age, policy.measurement, strict=True)
    ):
        mass, year_end = arriving.pop(node, 0 * particles.start), particles.at(year, age)
        cost += float(mass @ year_end.risk)
        send(policy.after_failure[node], particles.calendar.on_failure, mass * year_end.hazard)
        mass = mass * (1 - year_end.hazard)
        cost += float(mass @ year_end.prices[measurement]) if measurement >= 0 else 0.0
        likelihoods = particles.likelihoods(measurement, year, age)
        for (repair, then), outcomes in branches(
            policy.repair[node, : len(likelihoods)], policy.then[node]
        ).items():
            branch = mass * likelihoods[outcomes].sum(axis=0)
            cost += float(branch @ year_end.repair_costs[repair]) if repair >= 0 else 0.0
            send(then, repair, branch)
    return cost


def cost_with_all_known(particles: Particles) -> Estimate:
    """If each component's trajectory were known for free, and there were no cap. By backward induction."""
    calendar = particles.calendar
    next_year: dict[int, Array] = defaultdict(lambda: np.zeros_like(particles.prior))  # by the starting age
    for year in reversed(calendar.coming_years):
        this_year = {}
        for age in (starting_age + 1 for starting_age in calendar.starting_ages(year)):
            year_end = particles.at(year, age)
            renewed = [
                particles.values_after_repair(repair, next_year[calendar.age_after(repair, age)])
                for repair in particles.repairs
            ]
            options = [next_year[age], *map(np.add, renewed, year_end.repair_costs)]
            after_failure = renewed[calendar.on_failure] if calendar.on_failure >= 0 else 0
            if_survived = np.min(options, axis=0)
            this_year[age - 1] = (
                year_end.risk + year_end.hazard * after_failure + (1 - year_end.hazard) * if_survived
            )
        next_year = this_year
    weights = particles.start.astype(float)
    return mean(next_year[calendar.age].astype(float), weights / weights.sum())
