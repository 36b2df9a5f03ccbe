"""Runs for what the surrogates' own error cannot point to: an unseen region, an uncrossed limit state, or a
measurement that only seems worthless."""

from collections.abc import Sequence

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array, spread_out, squared_distances
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.uncertainty import Uncertainty
from otvoi.methods.protocol import Batch
from otvoi.problem.evaluation import evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.sampling.marginals import REACH
from otvoi.sampling.mixture import Mixture


def explore(
    learner: Learner,
    call: Expression,
    mixture: Mixture,
    boundaries: Sequence[Expression],
    planned: list[Batch],
    rng: np.random.Generator,
    is_flat: bool,
) -> Batch:
    """A point far from every run, and at most just beyond the known failure regions' distance.

    A separate region that matters cannot lie much farther out than those found. If `boundaries` are
    given, points that the surrogate is least sure are safe come first. A response that `is_flat` has
    shown no slope to follow, so it is sought much farther out.
    """
    model, design, graph = call.payload, learner.designs[call.payload], learner.graph
    used = learner.inputs_of(call) or [0]
    distances = np.linalg.norm(mixture.centres[2:, used], axis=1)
    index = float(np.median(distances)) if len(distances) else 2.0
    u = rng.standard_normal((2000, graph.width))
    radius = np.sqrt(min(index + 0.7, REACH - 1) ** 2 + len(used) - 1) * rng.random(len(u)) ** (1 / len(used))
    u[:, used] *= (radius / np.linalg.norm(u[:, used], axis=1))[:, None]
    if is_flat:
        u = _far_points(learner, call, rng)
    x = graph.from_normal(mixture.place(u))
    points = learner.points(call, x)
    rows = design.untried(points)
    if not len(rows):
        return Batch(model, points[:0])
    z = learner.coordinates[model][-1]
    taken = z(
        np.vstack(
            [design.points, design.failed, design.running, *(b.points for b in planned if b.model == model)]
        )
    )
    if not boundaries:
        return Batch(model, points[rows[spread_out(z(points[rows]), 1, taken)]])
    gap = squared_distances(z(points[rows]), taken).min(axis=1)
    return Batch(model, points[rows[[np.argmax(gap / (2 + _u_function(learner, boundaries, x[rows])))]]])


def approach(learner: Learner, boundary: Expression, x: Array, rng: np.random.Generator) -> list[Batch]:
    """The state most likely to cross a boundary that none has crossed yet."""
    x = x[: max(2048, 2**22 // learner.row_width)]
    calls = dict.fromkeys(output.args[0] for output in outputs_in([boundary]))
    if _ends_on_plateau(learner, boundary, x):
        return [_cross_plateau(learner, boundary, call, rng) for call in calls]
    order = np.argsort(_u_function(learner, [boundary], x), kind="stable")[:200]
    batches = []
    for call in calls:
        points = learner.points(call, x[order])
        batches.append(Batch(call.payload, points[learner.designs[call.payload].untried(points)[:1]]))
    return batches


def _nearest_to(learner: Learner, boundary: Expression, x: Array) -> Array:
    """Which states share the least predicted distance from the boundary."""
    gaps = np.abs(evaluate([boundary], learner.values(x, outputs_in([boundary])), len(x))[:, 0])
    return gaps <= np.nanmin(gaps, initial=np.inf)


def _ends_on_plateau(learner: Learner, boundary: Expression, x: Array) -> bool:
    """Whether a response moves towards the boundary only as far as a level or a cap, so that no slope leads
    on. One that is flat everywhere is left to `explore`."""
    keys = {site.key for site in learner.sites(outputs_in([boundary]))}
    has_plateau = any(learner.plateaus(key) for key in keys.difference(learner.flat()))
    return has_plateau and _nearest_to(learner, boundary, x).sum() > 1


def _cross_plateau(
    learner: Learner, boundary: Expression, call: Expression, rng: np.random.Generator
) -> Batch:
    """The far point of that plateau that is farthest from every run, as a next level would lie beyond it."""
    model, design = call.payload, learner.designs[call.payload]
    x = learner.graph.from_normal(_far_points(learner, call, rng))
    points = learner.points(call, x[_nearest_to(learner, boundary, x)])
    if not len(points := points[design.untried(points)]):
        return Batch(model, points)
    z = learner.coordinates[model][-1]
    taken = z(np.vstack([design.points, design.failed, design.running]))
    return Batch(model, points[spread_out(z(points), 1, taken)])


def _far_points(learner: Learner, call: Expression, rng: np.random.Generator) -> Array:
    """Of standard normal space: uniform in a cube that reaches far into every tail."""
    reach = np.interp(len(learner.inputs_of(call)), [2, 10], [5.0, 4.0])
    return rng.uniform(-1, 1, (2000, learner.graph.width)) * reach


def _u_function(learner: Learner, boundaries: Sequence[Expression], x: Array) -> Array:
    """The paper's U: standard deviations to the nearest boundary."""
    outputs = outputs_in(boundaries)
    known = learner.values(x, outputs)
    mean, variance = evaluate(boundaries, known, len(x)), 0.0
    for site in learner.sites(outputs):
        _, sds = learner.fits[site.key].best.predict(evaluate(site.call.args, known, len(x)), site.positions)
        moved = {output: known[output] + sd for output, sd in zip(site.outputs, sds, strict=True)}
        variance += (evaluate(boundaries, known | moved, len(x)) - mean) ** 2
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(mean) / np.sqrt(variance), nan=1e6, posinf=1e6).min(axis=1)


def visit(
    learner: Learner, signals: Sequence[Expression], uncertainty: Uncertainty, rng: np.random.Generator
) -> list[Batch]:
    """The point that best stands for the usual states that no run is near, among those at which the
    signals are closest to a threshold."""
    x = uncertainty.x[rng.choice(len(uncertainty.x), 2000, p=uncertainty.weights)]
    states = [margin(n) for n in walk(signals) if n.op in INEQUALITIES and n in learner.graph.modelled]
    if states:
        gaps = np.abs(evaluate(states, learner.values(x, outputs_in(states)), len(x)))
        x = x[np.argsort((gaps / (gaps.mean(axis=0) + 1e-300)).min(axis=1))]
    calls = list(dict.fromkeys(output.args[0] for output in outputs_in(signals)))
    call = calls[rng.integers(len(calls))]
    points, design = learner.points(call, x[: tuning.CANDIDATES]), learner.designs[call.payload]
    if not len(points := points[design.untried(points)]):
        return []
    z = learner.locate(call.payload, points)
    nearest = squared_distances(z, learner.locate(call.payload, design.points)).min(axis=1)
    left = np.sqrt(np.minimum(squared_distances(z, z), nearest)).sum(axis=1)
    return [Batch(call.payload, points[[np.argmin(left)]])]
