"""From a sample of states to the loss table that `tree.py` describes and solves."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from otvoi.arrays import Array, blocks
from otvoi.decision import utility
from otvoi.decision.safe_rule import upper_bound
from otvoi.decision.sample import Sample
from otvoi.planning.discretisation import discretise
from otvoi.planning.discretised_reading import NOISE_DRAWS, DiscretisedReading, row_products
from otvoi.problem.noise import Channel, reading_count

BLOCK_ROWS = 2**12
_FORBIDDEN = 1e250  # the loss of an action that is not allowed: huge, but sums over a table stay finite


class MeasurementOption(NamedTuple):
    """A measurement that can be bought."""

    channels: Sequence[Channel]
    price: float  # unless the sample holds a price for each state
    makes_redundant: Collection[str] = ()  # the measurements that have nothing to tell after this one


MeasurementOptions = Mapping[str, MeasurementOption]
Purchases = tuple[bool, ...]  # by measurement, whether it is bought


def all_purchases(count: int) -> Iterator[Purchases]:
    """Every subset of `count` measurements, the empty one first."""
    return itertools.product((False, True), repeat=count)


def subtable(table: Array, bought: Purchases) -> Array:
    """A view of the entries for exactly these purchases. It has an axis for each, and the last axis."""
    return table[tuple(slice(-1) if is_bought else -1 for is_bought in bought)]


def total_price(sample: Sample, options: MeasurementOptions, bought: Collection[int]) -> Array:
    """(n,): what the measurements with these indices cost together, in each state."""
    prices = (
        sample.prices.get(name, option.price)
        for j, (name, option) in enumerate(options.items())
        if j in bought
    )
    return np.zeros(len(sample.weights)) + sum(prices)


def loss_origin(sample: Sample) -> float:
    """The cost from which losses are counted under risk aversion: that of the prior action."""
    return float(sample.expected[sample.prior_action])


def discretise_options(
    sample: Sample, options: MeasurementOptions, max_cells: float, max_outcomes: int
) -> list[DiscretisedReading]:
    """Cut every measurement into outcomes, so that the table has about `max_cells` entries for an action.

    A measurement has at most `max_outcomes` outcomes, or eight times as many if it has several readings.
    """
    gains, losses = _gains_and_losses(sample)
    state_weights = sample.weights if sample.steepness else None

    def discretised(name: str, room: float) -> DiscretisedReading:
        signals = sample.signals[name]
        limit = max_outcomes if reading_count(options[name].channels) == 1 else 8 * max_outcomes
        return discretise(
            options[name].channels,
            signals,
            gains,
            losses,
            max_outcomes=max(2, int(min(room, limit))),
            separate_axes=True,
            state_weights=state_weights,
        )

    # Measurements with few outcomes go first, and leave the room that they do not need to the others.
    fewest_first = sorted(options, key=lambda name: math.prod(discretised(name, max_cells).shape))
    readings: dict[str, DiscretisedReading] = {}
    cells_left = max_cells
    for name in fewest_first:
        equal_share = cells_left ** (1 / (len(options) - len(readings)))
        readings[name] = discretised(name, equal_share - 1)  # one index stands for not buying it
        cells_left /= math.prod(readings[name].shape) + 1
    return [readings[name] for name in options]


def _gains_and_losses(sample: Sample) -> tuple[Array, Array]:
    """What leaving the prior action gains and loses in each state, times the state's weight: two (n,) arrays.

    A state in which a required event occurs counts as one that gains.
    """
    best_other_saving = np.delete(sample.savings, sample.prior_action, axis=1).max(axis=1)
    gains = sample.weights * np.abs(sample.regret)
    losses = sample.weights * np.maximum(-best_other_saving, 0)
    for requirement in sample.requirements:
        event_weights = sample.weights * sample.events[requirement.event]
        gains = gains / (gains.sum() or 1) + event_weights / (event_weights.sum() or 1)
    return gains, losses


def loss_table(sample: Sample, options: MeasurementOptions, readings: list[DiscretisedReading]) -> Array:
    """The (outcomes_1 + 1, ..., outcomes_m + 1, actions) loss table of m measurements.

    table[z, a] = sum_i w_i loss(cost_ia + prices_i) prod_j P(z_j | state i), where the prices and the product
    are over the measurements that are bought. An action that may break a requirement has a prohibitive loss.
    """
    origin = loss_origin(sample)

    def action_losses(block: Sample, bought: Purchases) -> Array:
        paid = total_price(block, options, np.flatnonzero(bought).tolist())
        return utility.losses(block.costs + paid[:, None], origin, sample.tolerance)

    likelihoods = [functools.partial(reading.likelihoods, draws=NOISE_DRAWS) for reading in readings]
    table = _sum_over_states(sample, options, likelihoods, action_losses)
    if sample.requirements:
        breached = _breaches(sample, options, readings)
        for k, requirement in enumerate(sample.requirements):
            table[..., requirement.action][breached[..., k]] = _FORBIDDEN
    return table


def _breaches(sample: Sample, options: MeasurementOptions, readings: list[DiscretisedReading]) -> Array:
    """Whether each requirement may be broken: shaped like the table, with the requirements as its last axis.

    P(event | readings) is held against its limit at every corner of an outcome's ranges. It could keep the
    limit on average over the ranges, and yet exceed it at some reading within them.
    """

    def events_and_one(block: Sample, _: Purchases) -> Array:
        events = [block.events[requirement.event] for requirement in sample.requirements]
        return np.column_stack([*events, np.ones(len(block.weights))])

    likelihoods = [reading.corner_likelihoods for reading in readings]
    totals = _sum_over_states(sample, options, likelihoods, events_and_one)
    variances = _sum_over_states(sample, options, likelihoods, events_and_one, power=2)
    limits = np.array([requirement.limit for requirement in sample.requirements])
    breached = upper_bound(totals, variances, sample)[..., :-1] > limits * totals[..., -1:]
    for axis, reading in enumerate(readings):
        corners = block_diag(reading.outcome_corners(), 1)  # the last index stands for not buying it
        breached = np.moveaxis(np.tensordot(corners, breached, (1, axis)), 0, axis) > 0
    # With nothing bought, the requirements are judged just as the prior analysis judges them.
    breached[(-1,) * len(readings)] = sample.weights @ sample.breaches > 0
    return breached


def _sum_over_states(
    sample: Sample,
    options: MeasurementOptions,
    likelihoods: Sequence[Callable[[Array, int], Array]],
    quantities: Callable[[Sample, Purchases], Array],
    power: int = 1,
) -> Array:
    """sums[z, k] = sum_i (w_i q_ik prod_j L_j[i, z_j])^power, with j over the measurements that are bought.

    `likelihoods[j]` gives the (n, outcomes) L_j from signals and a seed. `quantities` gives the (n, columns)
    q of a block of states. The result is shaped like the loss table, with those columns as its last axis.
    """
    sums = None
    for rows in blocks(len(sample.weights), BLOCK_ROWS):
        block = sample.part(rows)
        block_likelihoods = [
            likelihood(block.signals[name], rows.start + 100 * j) ** power
            for j, (name, likelihood) in enumerate(zip(options, likelihoods, strict=True))
        ]
        for bought in all_purchases(len(options)):
            weighted = (sample.weights[rows][:, None] * quantities(block, bought)) ** power
            if sums is None:
                sums = np.zeros((*(factor.shape[1] + 1 for factor in block_likelihoods), weighted.shape[1]))
            factors = [np.ones((len(weighted), 1)), *itertools.compress(block_likelihoods, bought), weighted]
            # A matrix product of two halves sums over the states without forming an (n, cells) array.
            half = (len(factors) + 1) // 2
            cells = subtable(sums, bought)
            cells += (row_products(factors[:half]).T @ row_products(factors[half:])).reshape(cells.shape)
    assert sums is not None
    return sums
