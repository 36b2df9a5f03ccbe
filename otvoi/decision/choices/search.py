"""The design of least expected cost that meets the requirements, under one distribution of the states.

Discrete choices are searched by single moves and exchanges, from several starts. Continuous ones are searched
by a trust region method with quadratic response surfaces, which smooth the steps that a sample gives any
probability. A requirement is met if an upper bound on its event's probability is within the limit.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from otvoi.arrays import Array
from otvoi.decision.choices.space import DesignSpace, States

_STANDARD_ERRORS = 2.0  # of a required event's probability, by which its bound lies above it
FEW_DESIGNS = 64  # up to this many, all are tried
_FEW_MOVES = 12  # up to this many discrete neighbours, each gets its continuous choices refined
_MOST_EXCHANGED = 24  # discrete choices, among which pairs are moved together
_MOST_COUPLED = 4  # continuous choices for which a response surface has mixed terms
_WIDE, _NARROW, _FINEST = 2.0**-2, 2.0**-5, 2.0**-8  # half-widths of the trust region, as shares of a range
# Past the finest, it shrinks until the costs in it differ by this share, or an active excess by this much.
_RESOLVED_COST, _RESOLVED_EXCESS, _LEAST_RADIUS = 1e-3, 0.5, 2.0**-18
_MOST_STEPS = 50
_RESTARTS, _LOST_EXCESS = 8, 4.0  # the designs that compete with a start, and an excess that rules it out
_MET_WITHIN = 0.02  # of the logarithm of a probability, where a response surface has aimed at its limit


class Appraisal(NamedTuple):
    design: Array
    cost: float  # expected, or the certain equivalent
    excess: Array  # (requirements,): the logarithm of each bound over its limit, softened near zero
    # (requirements,) Lagrange multipliers: what a unit more of each probability would save
    shadow_prices: Array

    @property
    def violation(self) -> float:
        return float(np.maximum(self.excess, 0).sum())

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost


class DesignSearch:
    """`safety_factor` multiplies each required event's probability, to allow for a surrogate's error."""

    def __init__(self, space: DesignSpace, states: States, safety_factor: float = 1.0) -> None:
        self._space, self._states, self._safety_factor = space, states, safety_factor
        self._floors = np.maximum(0.05 * space.limits, 1e-13)  # which keep the logarithm of zero finite
        self._known: dict[bytes, Appraisal] = {}

    def appraise(self, design: Array) -> Appraisal:
        if (key := design.tobytes()) not in self._known:
            weights, (costs, hits) = self._states.weights, self._states.outcome(design)
            bounds = weights @ hits + _STANDARD_ERRORS * np.sqrt(weights**2 @ hits)
            ratios = (self._safety_factor * bounds + self._floors) / (self._space.limits + self._floors)
            cost = self._space.certain_equivalent(costs, weights)
            self._known[key] = Appraisal(design, cost, np.log(ratios), np.zeros(len(ratios)))
        return self._known[key]

    def by_action(self, starts: list[Appraisal] | None = None) -> list[Appraisal]:
        """Each action at its best choices. From `starts`, one for each, the search is quicker."""
        return [
            self._best_of(action, starts[action].design if starts else None)
            for action in range(len(self._space.used))
        ]

    def nearest_breach(self) -> Array | None:
        """Of the designs tried, the one that breaks a requirement least, but plainly."""
        breaches = [each for each in self._known.values() if each.violation > 1]
        return min(breaches, key=lambda each: each.violation).design if breaches else None

    def _best_of(self, action: int, start: Array | None) -> Appraisal:
        space = self._space
        continuous = [j for j in space.used[action] if space.is_continuous[j]]
        discrete = [j for j in space.used[action] if not space.is_continuous[j]]
        if not continuous and math.prod(len(space.choices[j].values) for j in discrete) <= FEW_DESIGNS:
            listed = itertools.product(*(space.choices[j].values for j in discrete))
            designs = (_moved(space.at_shares(action, 0), discrete, values) for values in listed)
            return best(map(self.appraise, designs))
        if start is not None and not continuous:
            return self._descend(self.appraise(start), discrete, [], _NARROW)
        extremes = [self.appraise(space.at_shares(action, share)) for share in (0, 1)]
        if not continuous:
            return best(self._descend(extreme, discrete, [], _WIDE) for extreme in extremes)
        count = 2 ** min(4 + len(continuous), 7) if start is None else _RESTARTS
        shares = qmc.Sobol(len(space.choices), scramble=False).random(count)
        scattered = best([*extremes, *(self.appraise(space.at_shares(action, row)) for row in shares)])
        # A start that surely fails has no slope to lead it away, and is given up.
        near = None if start is None else self.appraise(start)
        if near and near.cost <= scattered.cost and near.violation < _LOST_EXCESS:
            return self._descend(near, discrete, continuous, _NARROW)
        return self._descend(scattered, discrete, continuous, _WIDE / 2)

    def _descend(
        self, current: Appraisal, discrete: list[int], continuous: list[int], radius: float
    ) -> Appraisal:
        current = self._refined(current, continuous, radius)
        for _ in range(_MOST_STEPS + len(discrete)):
            designs = list(self._moves(current.design, discrete))
            refines_each = len(designs) <= _FEW_MOVES
            rivals = [self.appraise(design) for design in designs]
            if refines_each:
                rivals = [self._refined(rival, continuous, _WIDE / 4) for rival in rivals]
            if not any(rival.rank < current.rank for rival in rivals):
                rivals = list(map(self.appraise, self._exchanges(current.design, discrete)))
            if not rivals or best(rivals).rank >= current.rank:
                break
            current = best(rivals)
            if not refines_each:
                current = self._refined(current, continuous, _NARROW)
        return current

    def neighbours(self, design: Array) -> list[Array]:
        """The designs that are one exchange or one move of a discrete choice away."""
        discrete = [j for j in self._space.used[int(design[-1])] if not self._space.is_continuous[j]]
        return [*self._exchanges(design, discrete), *self._moves(design, discrete)]

    def _moves(self, design: Array, discrete: list[int]) -> Iterator[Array]:
        for j in discrete:
            yield from (
                _moved(design, [j], [value]) for value in self._space.choices[j].values if value != design[j]
            )

    def _exchanges(self, design: Array, discrete: list[int]) -> Iterator[Array]:
        """One choice a step up and another a step down, as when a repair goes to another member."""
        for pair in itertools.permutations(discrete, 2) if len(discrete) <= _MOST_EXCHANGED else ():
            up, down = (self._space.choices[j].values for j in pair)
            above, below = up.index(design[pair[0]]) + 1, down.index(design[pair[1]]) - 1
            if above < len(up) and below >= 0:
                yield _moved(design, list(pair), [up[above], down[below]])

    def _refined(self, current: Appraisal, columns: list[int], radius: float) -> Appraisal:
        """With the continuous choices in these columns at a local optimum."""
        if not columns:
            return current
        low, high = np.array([(self._space.choices[j].low, self._space.choices[j].high) for j in columns]).T
        prices, last_step = current.shadow_prices, np.zeros(len(columns))
        stencil = _stencil(len(columns))
        for _ in range(_MOST_STEPS):
            centre = current.design[columns]
            ends = (
                np.maximum(centre - radius * (high - low), low),
                np.minimum(centre + radius * (high - low), high),
            )
            middle, half = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2

            def at(
                local: Array, middle: Array = middle, half: Array = half, design: Array = current.design
            ) -> Appraisal:
                return self.appraise(_moved(design, columns, np.clip(middle + local * half, low, high)))

            tried = list(map(at, stencil))
            local, multipliers = _surface_optimum(stencil, tried)
            if max(np.ptp([each.excess for each in tried], axis=0), default=0) > 0.15 or not prices.any():
                prices = multipliers / (self._space.limits + self._floors)  # a smaller spread is mostly noise
            is_last = radius < 2 * _FINEST and (_is_resolved(tried) or radius < _LEAST_RADIUS)
            current = _least_penalised(
                [at(local), current, *tried],
                tried,
                trusts_first=radius <= 2 * _FINEST and _is_resolved(tried),
            )
            step = current.design[columns] - centre
            is_held_back = (np.abs(step) > 0.9 * radius * (high - low)).any() and step @ last_step >= 0
            radius, last_step = radius if is_held_back else radius / 2, step
            if is_last and not is_held_back:
                break
        excess = np.where(current.excess < _MET_WITHIN, np.minimum(current.excess, 0), current.excess)
        is_active = (current.excess > -0.5) & (excess <= 0)
        return current._replace(excess=excess, shadow_prices=prices * is_active)


def best(appraisals: Iterator[Appraisal] | list[Appraisal]) -> Appraisal:
    """The cheapest that meets the requirements or, if none does, the one that comes nearest."""
    return min(appraisals, key=lambda appraisal: appraisal.rank)


def _moved(design: Array, columns: list[int], values: Array | list[float] | tuple[float, ...]) -> Array:
    design = design.copy()
    design[columns] = values
    return design


@functools.cache
def _stencil(dimension: int) -> Array:
    """(points, dimension) in [-1, 1]: the centre, the axes' ends and, among few choices, corners."""
    axes = np.eye(dimension)
    points = [np.zeros(dimension), *axes, *-axes]
    if dimension == 1:
        points += [axes[0] / 2, -axes[0] / 2]
    for first, second in itertools.combinations(axes, 2) if dimension <= _MOST_COUPLED else ():
        points += [first + second, first - second, second - first, -first - second]
    return np.array(points)


def _terms(local: Array) -> Array:
    """(..., terms) of a quadratic: the constant, the linear terms, and the others."""
    dimension = local.shape[-1]
    first, second = np.triu_indices(dimension) if dimension <= _MOST_COUPLED else [np.arange(dimension)] * 2
    return np.concatenate(
        [np.ones((*local.shape[:-1], 1)), local, local[..., first] * local[..., second]], axis=-1
    )


def _surface_optimum(stencil: Array, tried: list[Appraisal]) -> tuple[Array, Array]:
    """The constrained minimum of the fitted quadratics, and the multipliers of the excesses there."""
    costs = np.array([each.cost for each in tried])
    scale = float(np.ptp(costs)) or 1.0
    responses = np.column_stack([(costs - costs[0]) / scale, [each.excess for each in tried]])
    coefficients = np.linalg.lstsq(_terms(stencil), responses)[0]
    dimension = stencil.shape[1]

    def surfaces(local: Array) -> Array:
        return _terms(local) @ coefficients

    def slopes(local: Array) -> Array:
        """(dimension, responses). A central difference is exact for a quadratic."""
        return (surfaces(local + np.eye(dimension)) - surfaces(local - np.eye(dimension))) / 2

    constraints = [{"type": "ineq", "fun": lambda z: -surfaces(z)[1:], "jac": lambda z: -slopes(z)[:, 1:].T}]
    solution = optimize.minimize(
        lambda z: surfaces(z)[0],
        stencil[min(range(len(tried)), key=lambda k: tried[k].rank)],
        jac=lambda z: np.ascontiguousarray(slopes(z)[:, 0]),
        method="SLSQP",
        bounds=[(-1, 1)] * dimension,
        constraints=constraints if responses.shape[1] > 1 else (),
    )
    local = np.clip(np.nan_to_num(solution.x), -1, 1)
    multipliers = np.zeros(responses.shape[1] - 1)
    is_active, is_free = surfaces(local)[1:] > -0.01, np.abs(local) < 0.999
    if is_active.any():
        gradients = slopes(local)[is_free] if is_free.any() else slopes(local)
        multipliers[is_active] = optimize.nnls(gradients[:, 1:][:, is_active], -gradients[:, 0])[0]
    return local, scale * multipliers


def _is_resolved(tried: list[Appraisal]) -> bool:
    """Whether the trust region is small on the problem's own scale, however generous the range is."""
    excesses, costs = np.array([each.excess for each in tried]), np.array([each.cost for each in tried])
    if (is_active := excesses.max(axis=0) > -_RESOLVED_EXCESS).any():
        return bool(np.ptp(excesses[:, is_active], axis=0).max() <= _RESOLVED_EXCESS)
    return bool(np.ptp(costs) <= _RESOLVED_COST * np.abs(costs).min())


def _least_penalised(candidates: list[Appraisal], tried: list[Appraisal], trusts_first: bool) -> Appraisal:
    """By cost plus an exact penalty, whose weight is twice the rate at which `tried` trade the two.

    At the last steps the costs differ mostly by noise, so the surfaces' optimum stands unless it is poor.
    """
    spread = float(np.ptp([each.cost for each in tried]))
    excess_spread = max(np.ptp([each.excess for each in tried], axis=0), default=0.0)
    weight = 2 * (spread or 1.0) / max(excess_spread, 1e-9)
    merits = np.array([each.cost + weight * each.violation for each in candidates])
    if trusts_first and candidates[0].violation < _MET_WITHIN:
        merits[0] -= spread / 4
    if trusts_first and any(each.violation < _MET_WITHIN for each in candidates):
        merits[[each.violation >= _MET_WITHIN for each in candidates]] = np.inf
    return candidates[int(np.argmin(merits))]
