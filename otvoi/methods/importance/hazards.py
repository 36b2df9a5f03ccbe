"""Where to sample for a steep rule: the hazardous states that look safe.

After a reassuring reading, a requirement or an aversion to risk turns on failures that give such a reading.
Those are far rarer than failure itself, so subset simulation follows each failure region along each reading.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from otvoi.arrays import Array, squared_distances
from otvoi.decision.sample import STEEP_COST
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.goal import cost_sign
from otvoi.problem.study import Study
from otvoi.sampling.marginals import REACH
from otvoi.sampling.subset import maximise_in_region

Predict = Callable[[Sequence[Expression], Array], Array]  # (rows, nodes) at rows of standard space
_PARTICLES, _REGIONS, _MOST_DIRECTIONS, _MOST_CENTRES = 150, 4, 24, 150
_MILD = 1e-2  # a requirement's limit above which ordinary samples do


def is_steep(study: Study) -> bool:
    """Whether it may be, and has readings."""
    limits = [limit for by_event in study.requirements.values() for limit in by_event.values()]
    return bool(study.measurements or study.given) and bool(study.risk_tolerance or min([1, *limits]) < _MILD)


def safe_looking_hazards(study: Study, predict: Predict, pilot: Array, rng: np.random.Generator) -> Array:
    """Centres to sample around. `pilot` is a sample that reaches every failure region."""
    events = [study.events[event] for limits in study.requirements.values() for event in limits]
    sign = cost_sign(study.goal)
    nodes, signals = [*study.actions.values(), *events], _signals(study)
    usual = np.nan_to_num(predict([*nodes, *signals], rng.standard_normal((1024, pilot.shape[1]))))
    usual_costs = np.median(sign * usual[:, : len(study.actions)], axis=0)
    centre, scale = usual[:, len(nodes) :].mean(axis=0), usual[:, len(nodes) :].std(axis=0) + 1e-300

    def look(u: Array) -> tuple[Array, Array, Array]:
        """By row: which hazards hold, each action's loss in risk tolerances, and the standardised signals."""
        costs, holds, values = np.split(
            predict([*nodes, *signals], u), [len(study.actions), len(nodes)], axis=1
        )
        losses = np.nan_to_num(sign * costs - usual_costs) / (study.risk_tolerance or math.inf)
        return np.hstack([losses > STEEP_COST, holds == 1]), losses, np.nan_to_num(values - centre) / scale

    hazards, losses, values = look(pilot)
    starts, kinds, directions = [], [], []
    for kind in np.unique(hazards, axis=1, return_index=True)[1]:
        for rows in _regions(pilot, np.flatnonzero(hazards[:, kind]), rng):
            for direction in _directions(values[rows].mean(axis=0), rng):
                starts.append(pilot[rng.choice(rows, _PARTICLES)])
                kinds.append(kind)
                directions.append(direction)
    if not starts:
        return pilot[:0]
    kind_of, direction_of = np.array(kinds), np.array(directions)

    def heights(u: Array, chains: Array) -> Array:
        holds, _, standardised = look(u)
        along = np.sum(standardised * direction_of[chains], axis=1)
        return np.where(holds[np.arange(len(u)), kind_of[chains]], along, -np.inf)

    limits = [limit for by_event in study.requirements.values() for limit in by_event.values()]
    steepness = max(losses.max(), -math.log(max(min([1, *limits]), 1e-300)))
    radius = min(math.sqrt(2 * (steepness + math.log(1e4))) + 0.5, REACH + 0.5)  # for readings of 1 in 1e4
    return _thinned(maximise_in_region(heights, np.array(starts), radius, rng))


def _signals(study: Study) -> list[Expression]:
    """What is read and, where that is an event or a detection, the margins inside it."""
    read = [
        *(signal for measurement in study.measurements.values() for signal in measurement.signals),
        *study.observed,
    ]
    margins = [margin(node) for node in walk(read, set(study.graph.outputs)) if node.op in INEQUALITIES]
    return list(dict.fromkeys([*(signal for signal in read if not signal.is_event), *margins])) or read


def _regions(pilot: Array, rows: Array, rng: np.random.Generator) -> list[Array]:
    """The rows, split around a few that lie far apart. Each region needs chains of its own, or the one that
    looks safest would crowd out the others."""
    if len(rows) < 5:
        return []
    seeds = [rng.choice(rows)]
    for _ in range(_REGIONS - 1):
        gaps = squared_distances(pilot[rows], pilot[seeds]).min(axis=1)
        seeds.append(rng.choice(rows, p=(gaps**2 + 1e-300) / np.sum(gaps**2 + 1e-300)))
    labels = squared_distances(pilot[rows], pilot[seeds]).argmin(axis=1)
    return [rows[labels == k] for k in range(_REGIONS) if np.count_nonzero(labels == k) >= 5]


def _directions(shift: Array, rng: np.random.Generator) -> Array:
    """(directions, signals): each signal alone and some together, away from a region's mean `shift`."""
    count = len(shift)
    safer = np.where(shift > 0, -1.0, 1.0)
    alone = np.diag(safer)[np.argsort(-np.abs(shift))[: _MOST_DIRECTIONS - 4]]
    together = safer * np.vstack([np.abs(shift), rng.dirichlet(np.ones(count), 3)])
    return np.vstack([alone, *[-alone] * (count <= 3), *[together] * (count > 1)])


def _thinned(centres: Array) -> Array:
    """Without those that a unit normal density around an earlier one covers."""
    kept: list[int] = []
    gaps = np.full(len(centres), np.inf)
    while len(kept) < _MOST_CENTRES and gaps.max() > 0.8**2:
        kept.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, squared_distances(centres, centres[kept[-1:]])[:, 0])
    return centres[kept]
