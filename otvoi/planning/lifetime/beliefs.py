"""The beliefs at which value iteration makes its backups: those met on random walks along a policy."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.lifetime.controller import Controller
from otvoi.planning.lifetime.particles import Particles, normalised

History = tuple[int, ...]  # only a key, by which a belief that is met twice is kept once
Beliefs = dict[tuple[int, int], dict[History, Array]]  # at the end of a year, by that year and the age
_TEMPERING = 0.7  # outcomes are drawn by this power of their probability, which favours rare ones
_IDLING_SHARE = 0.4  # of the walks, which from a random year on do nothing, so that waiting longer is tried
_YEARS_AHEAD = 3  # within which a likely failure prompts an unplanned repair


class _Walker(NamedTuple):
    belief: Array
    history: History


def sample_beliefs(
    particles: Particles, policy: Controller, walks: int, exploration: float, rng: np.random.Generator
) -> Beliefs:
    """Each year a walk conditions on survival and on a random outcome, and makes the policy's repair.

    It departs from the policy at a rate that rises from zero in the first walk to `exploration` in the last.
    """
    calendar = particles.calendar
    beliefs: Beliefs = defaultdict(dict)
    for rate in np.linspace(0, exploration, walks):
        walker, age, node = _Walker(particles.start, (0,)), calendar.age, 0
        last_active = rng.choice(calendar.coming_years) if rng.random() < _IDLING_SHARE else calendar.years
        for year in calendar.coming_years[:-1]:
            age += 1
            walker = walker._replace(belief=walker.belief * (1 - particles.hazard(year, age)))
            if year > last_active and walker.belief.any():
                beliefs[year, age].setdefault(walker.history, normalised(walker.belief))
                continue
            walker, outcome = _inspected(
                particles, walker, year, age, int(policy.measurement[node]), rate, rng
            )
            if not walker.belief.any():
                break
            belief, history = normalised(walker.belief), walker.history
            repair, node = int(policy.repair[node, outcome]), int(policy.then[node, outcome])
            if (
                repair < 0
                and particles.repairs
                and rng.random() < _risk(particles, belief, year, age) + rate / 10
            ):
                repair = int(rng.choice(particles.repairs))
            if repair >= 0:
                belief, age = particles.belief_after_repair(repair, belief), calendar.age_after(repair, age)
                history = (1, age) if particles.forgets(repair) else (*history, -year, repair)
            walker = _Walker(belief, history)
            beliefs[year, age].setdefault(history, belief)
    return beliefs


def _inspected(
    particles: Particles,
    walker: _Walker,
    year: int,
    age: int,
    planned: int,
    rate: float,
    rng: np.random.Generator,
) -> tuple[_Walker, int]:
    """After the `planned` measurement or, at four times the `rate` if there is one, another or none.

    Also returns the outcome that the policy follows. If its inspection is skipped, that is the likeliest.
    """
    measurement = planned
    if particles.readings and rng.random() < (min(0.5, 4 * rate) if planned >= 0 else rate):
        measurement = int(rng.choice([j for j in range(-1, len(particles.readings)) if j != planned]))
    followed = (
        int(np.argmax(particles.likelihoods(planned, year, age) @ walker.belief)) if planned >= 0 else 0
    )
    if measurement < 0 or not particles.calendar.may_inspect(year):
        return walker, followed
    likelihoods = particles.likelihoods(measurement, year, age)
    tempered = (likelihoods @ walker.belief).astype(float) ** _TEMPERING + 1e-300
    outcome = int(rng.choice(len(tempered), p=tempered / tempered.sum()))
    walker = _Walker(walker.belief * likelihoods[outcome], (*walker.history, year, measurement, outcome))
    return walker, outcome if measurement == planned else followed


def _risk(particles: Particles, belief: Array, year: int, age: int) -> float:
    """Roughly, the probability of failing within a few years, and before the life has ended."""
    steps = range(1, min(_YEARS_AHEAD, particles.calendar.years - year) + 1)
    return max(float(belief @ particles.hazard(year + step, age + step)) for step in steps)
