"""Which points to run next: where the error moves the answer, and where a surprise could hide."""

from collections.abc import Sequence

import numpy as np

from otvoi.arrays import Array, spread_out, squared_distances
from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.spread import Spread
from otvoi.methods.protocol import Batch
from otvoi.problem.evaluation import Values, evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression, margin
from otvoi.problem.inputs import from_normal
from otvoi.problem.model import Model
from otvoi.sampling.marginals import REACH
from otvoi.sampling.mixture import Mixture

_CANDIDATES = 400
_LOCAL = 0.3  # the weight of the fall in variance at each point alone


def exploit(
    learner: Learner, spread: Spread, urgency: dict[Estimand, float], count: int, rng: np.random.Generator
) -> list[Batch]:
    """Greedily, the points whose results would remove most of the error at stake."""
    stakes = {site.outputs[0]: np.zeros((len(urgency), len(spread.x))) for site in learner.sites()}
    for row, (figure, weight) in enumerate(urgency.items()):
        total = sum(np.abs(stake).sum() for stake in spread.stakes[figure].values())
        for output, stake in spread.stakes[figure].items():
            stakes[output][row] = stake * (weight / total if total else 0)
    shortlists = [
        s for model in learner.designs if (s := _Shortlist(learner, model, spread.x, stakes, rng)).fields
    ]
    batches = []
    for _ in range(count if shortlists else 0):
        scores = [shortlist.scores() for shortlist in shortlists]
        best = int(np.argmax([score.max() for score in scores]))
        if scores[best].max() <= 0:
            break
        batches.append(shortlists[best].take(int(np.argmax(scores[best]))))
    return batches


class _Shortlist:
    """Points of one model drawn in proportion to their stakes: both the candidates and the targets."""

    def __init__(
        self, learner: Learner, model: Model, x: Array, stakes: Values, rng: np.random.Generator
    ) -> None:
        self.model = model
        self.fields: list[tuple[Array, Array]] = []  # per response: mass at each point, and covariance
        calls, design = learner.graph.calls_of(model), learner.designs[model]
        position = {call: k for k, call in enumerate(calls)}
        figures = len(next(iter(stakes.values())))
        columns = {own: k for k, own in enumerate(sorted(c for m, c in learner.fits if m == model))}
        by_column: Array = np.zeros((len(columns), figures, len(calls), len(x)))
        for output, stake in stakes.items():
            if (own := learner.output_map.site_of(output)).key[0] == model:
                by_column[columns[own.key[1]], :, position[own.call]] = stake
        by_column = by_column.reshape(len(columns), figures, -1)
        total = np.abs(by_column).sum(axis=(0, 1))
        if not total.sum() > 0:
            return
        picks, repeats = np.unique(
            rng.choice(len(total), _CANDIDATES, p=total / total.sum()), return_counts=True
        )
        moving = np.setdiff1d(_off_plateaus(learner, calls[0], x, rng), picks)
        order = np.argsort(np.append(picks, moving))
        picks, repeats = np.append(picks, moving)[order], np.append(repeats, 0 * moving)[order]
        site, row = np.divmod(picks, len(x))
        self.points = np.vstack([learner.points(calls[k], x[row[site == k]]) for k in np.unique(site)])
        self.odds = np.zeros(len(picks))
        self.odds[design.untried(self.points)] = 1
        self.points = np.nan_to_num(self.points)
        running, self.points = len(design.running), np.vstack([self.points, design.running])
        self.odds = np.append(self.odds, np.zeros(running))
        if len(design.failed):  # a solver that failed nearby is likely to fail again
            z, *runs = (learner.locate(model, own) for own in (self.points, design.failed, design.points))
            nearest = [squared_distances(z, own).min(axis=1) for own in runs]
            self.odds *= (nearest[0] / (nearest[0] + nearest[1] + 1e-300)) ** 2
        for (owner, column), fit in learner.fits.items():
            if owner == model:
                mass = (
                    by_column[columns[column]][:, picks]
                    / (total[picks] + 1e-300)
                    * repeats
                    * (total.sum() / _CANDIDATES)
                )
                self.fields.append((np.pad(mass, ((0, 0), (0, running))), fit.correlation(self.points)))
        for index in range(len(picks), len(self.points)):  # what those will tell is not sought twice
            self.take(index)

    def scores(self) -> Array:
        """For each candidate, the fall in the variance of the figures. That leans on the correlations, so
        a share goes to the fall at each point alone."""
        falls = np.zeros(len(self.points))
        for mass, covariance in self.fields:
            sizes = np.abs(mass)
            local = (sizes * sizes.sum(axis=1, keepdims=True)).sum(axis=0) @ covariance**2
            whole = np.sum((mass @ covariance) ** 2, axis=0)
            falls += (whole + _LOCAL * local) / np.maximum(np.diag(covariance), 1e-6)
        return self.odds * falls

    def take(self, index: int) -> Batch:
        """The variance left by a run does not depend on its result, so a batch can be planned at once."""
        for _, covariance in self.fields:
            covariance -= np.outer(covariance[index], covariance[index]) / max(covariance[index, index], 1e-6)
        self.odds[(self.points == self.points[index]).all(axis=1)] = 0
        return Batch(self.model, self.points[[index]])


def _off_plateaus(learner: Learner, call: Expression, x: Array, rng: np.random.Generator) -> Array:
    """Rows at which a resting response moves. Only such runs tell its shape, wherever the error matters."""
    rows = [np.empty(0, dtype=int)]
    for (model, _), fit in learner.fits.items():
        if model == call.payload and fit.resting:
            moving = np.flatnonzero(~np.isin(fit.mean(np.nan_to_num(learner.points(call, x))), fit.resting))
            rows.append(rng.permutation(moving)[: _CANDIDATES // 3])
    return np.concatenate(rows)


def explore(
    learner: Learner,
    call: Expression,
    mixture: Mixture,
    boundaries: Sequence[Expression],
    planned: list[Batch],
    rng: np.random.Generator,
    afield: bool,
) -> Batch:
    """A point far from every run, and at most just beyond the known failure regions' distance.

    A separate region that matters cannot lie much farther out than those found. If `boundaries` are
    given, points that the surrogate is least sure are safe come first. `afield` goes much farther,
    for a response that has shown no slope to follow.
    """
    model, design, graph = call.payload, learner.designs[call.payload], learner.graph
    used = learner.inputs_of(call) or [0]
    distances = np.linalg.norm(mixture.centres[2:, used], axis=1)
    index = float(np.median(distances)) if len(distances) else 2.0
    u = rng.standard_normal((2000, graph.width))
    radius = np.sqrt(min(index + 0.7, REACH - 1) ** 2 + len(used) - 1) * rng.random(len(u)) ** (1 / len(used))
    u[:, used] *= (radius / np.linalg.norm(u[:, used], axis=1))[:, None]
    if afield:
        u = rng.uniform(-1, 1, u.shape) * np.interp(len(used), [2, 10], [5.0, 4.0])
    x = from_normal(graph.inputs, mixture.place(u))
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
    return Batch(model, points[rows[[np.argmax(gap / (2 + _certainty(learner, boundaries, x[rows])))]]])


def approach(learner: Learner, boundary: Expression, x: Array) -> list[Batch]:
    """The sample most likely to cross a boundary that none has crossed yet."""
    x = x[: max(2048, 2**22 // len(learner.graph.outputs))]
    order = np.argsort(_certainty(learner, [boundary], x), kind="stable")[:200]
    batches = []
    for call in dict.fromkeys(output.args[0] for output in outputs_in([boundary])):
        points = learner.points(call, x[order])
        batches.append(Batch(call.payload, points[learner.designs[call.payload].untried(points)[:1]]))
    return batches


def _certainty(learner: Learner, boundaries: Sequence[Expression], x: Array) -> Array:
    """The paper's U: standard deviations to the nearest boundary."""
    outputs = outputs_in(boundaries)
    known = learner.values(x, outputs)
    mean, variance = evaluate(boundaries, known, len(x)), 0.0
    for site in learner.sites(outputs):
        sds = learner.fits[site.key].predict(evaluate(site.call.args, known, len(x)))[1]
        sds = sds[None] if site.positions is None else sds[site.positions]
        moved = {output: known[output] + sd for output, sd in zip(site.outputs, sds, strict=True)}
        variance += (evaluate(boundaries, known | moved, len(x)) - mean) ** 2
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(mean) / np.sqrt(variance), nan=1e6, posinf=1e6).min(axis=1)


def visit(
    learner: Learner, signals: Sequence[Expression], spread: Spread, rng: np.random.Generator
) -> list[Batch]:
    """The point that best stands for the usual states that no run is near, among those at which the
    signals are closest to a threshold."""
    x = spread.x[rng.choice(len(spread.x), 2000, p=spread.weights)]
    states = [margin(n) for n in walk(signals) if n.op in INEQUALITIES and n in learner.graph.modelled]
    if states:
        gaps = np.abs(evaluate(states, learner.values(x, outputs_in(states)), len(x)))
        x = x[np.argsort((gaps / (gaps.mean(axis=0) + 1e-300)).min(axis=1))]
    calls = list(dict.fromkeys(output.args[0] for output in outputs_in(signals)))
    call = calls[rng.integers(len(calls))]
    points, design = learner.points(call, x[:_CANDIDATES]), learner.designs[call.payload]
    if not len(points := points[design.untried(points)]):
        return []
    z = learner.locate(call.payload, points)
    nearest = squared_distances(z, learner.locate(call.payload, design.points)).min(axis=1)
    left = np.sqrt(np.minimum(squared_distances(z, z), nearest)).sum(axis=1)
    return [Batch(call.payload, points[[np.argmin(left)]])]
