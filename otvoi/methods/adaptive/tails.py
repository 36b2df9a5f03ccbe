"""Where to sample: a mixture that covers every rare region of the surrogate, found by subset simulation."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.posterior import Observation
from otvoi.decision.sample import normalise
from otvoi.methods.adaptive.learner import Learner
from otvoi.problem.evaluation import evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression, apply, fold, margin
from otvoi.problem.inputs import from_normal
from otvoi.problem.places import thresholds
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Mixture
from otvoi.sampling.standard_space import REACH
from otvoi.sampling.subset import PARTICLES, climb, clusters

_COMMON = 0.1  # a region this likely needs no help
_NOMINAL, _WIDE = 0.25, 0.1  # shares of the mixture that bound the weights, and that look far afield


def boundaries(study: Study) -> list[Expression]:
    """Margins whose sign matters: of inequalities, and of the kinks of costs such as max(0, excess)."""
    kinks = [n.args[0] - n.args[1] for n in walk(study.actions.values()) if n.op in ("min", "max")]
    return list(dict.fromkeys([*map(margin, thresholds(study)), *kinks]))


def predict(learner: Learner, nodes: Sequence[Expression], u: Array, uncut: bool = False) -> Array:
    x = from_normal(learner.graph.inputs, u)
    slopes = {key: fit.slope for key, fit in learner.fits.items()} if uncut else None
    return evaluate(nodes, learner.values(x, outputs_in(nodes), slopes), len(u))


def cover(
    study: Study, learner: Learner, frame: tuple[Array, Array] | None, rng: np.random.Generator
) -> Mixture:
    width = len(study.graph.inputs)
    plain = replace(Mixture.nominal(width), frame=frame)
    start = rng.standard_normal((PARTICLES, width))
    found: list[tuple[Array, Array]] = []

    def search(rise: Callable[[Array], Array], keep_closest: bool) -> None:
        particles, reached = climb(lambda v: np.nan_to_num(rise(plain.place(v)), nan=-np.inf), start, rng)
        if reached or (keep_closest and particles is not start):
            found.append(clusters(particles, rng))

    def along(node: Expression) -> Callable[[Array], Array]:
        return lambda u: predict(learner, [node], u, uncut=True)[:, 0]

    def mixture() -> Mixture:
        rest = (1 - _NOMINAL - _WIDE) / max(len(found), 1)
        centres = np.vstack([np.zeros((2, width)), *(centres for centres, _ in found)])
        shares = np.concatenate(
            [[_NOMINAL, _WIDE if found else 0.1 * _NOMINAL], *(rest * s for _, s in found)]
        )
        sds = np.ones(len(shares))
        sds[1] = 1 + 1.6 / np.sqrt(width)
        return Mixture(centres, shares / shares.sum(), sds, frame)

    margins = boundaries(study)
    pilot = np.nan_to_num(predict(learner, margins, plain.place(start)))
    for node, share in zip(margins, np.mean(pilot > 0, axis=0), strict=True):
        if min(share, 1 - share) < _COMMON:
            # The closest approach to an uncrossed limit state is where the next runs should go.
            search(along(node if share < 0.5 else -node), keep_closest=bool(outputs_in([node])))

    for output in study.graph.outputs:
        edges = _edge(learner, output, slice(None), 1, plain.place(start))
        for column, share in enumerate(np.mean(edges > 0, axis=0)):
            if min(share, 1 - share) < _COMMON:
                search(functools.partial(_edge, learner, output, column, 1 if share < 0.5 else -1), True)

    # Two unlikely events together, or one action overtaking another, can be rarer than any one boundary.
    scales = dict(zip(margins, pilot.std(axis=0), strict=True))
    joint = [*_conjunctions(study, scales), _regret(study, learner, plain.place(start))]
    u, _ = next(mixture().draw(4096, rng))
    for node, hits in zip(joint, np.count_nonzero(predict(learner, joint, u) > 0, axis=0), strict=True):
        if hits < 100:
            search(along(node), keep_closest=False)
    return mixture()


def _edge(learner: Learner, output: Expression, columns: int | slice, sign: int, u: Array) -> Array:
    points = learner.points(output.args[0], from_normal(learner.graph.inputs, u))
    return sign * learner.fit(output).edges(points)[:, columns]


def _conjunctions(study: Study, scales: dict[Expression, float]) -> list[Expression]:
    """For each conjunction in the costs, a margin that is positive where it holds."""
    soft: dict[Expression, Expression] = {}
    outer: dict[Expression, None] = {}
    for node in walk(study.actions.values()):
        parts = [soft[arg] for arg in node.args if arg in soft]
        if node.op in INEQUALITIES and scales.get(margin(node), 0) > 0:
            soft[node] = margin(node) / scales[margin(node)]
        elif node.op == "not":
            soft[node] = -parts[0]
        elif node.op == "or":
            soft[node] = fold("max", parts)
        elif node.op in ("and", "*") and parts:  # a product of events is their conjunction
            soft[node] = fold("min", parts)
            if len(parts) == 2 or any(arg in outer for arg in node.args):
                outer = {key: None for key in outer if key not in set(node.args)} | {node: None}
        elif node.is_event:
            soft[node] = 100 * (node - 0.5)
    return [soft[node] for node in outer]


def _regret(study: Study, learner: Learner, u: Array) -> Expression:
    """Positive where the action that is usually best is not."""
    costs = [-node if study.goal == "maximize" else node for node in study.actions.values()]
    usual = int(np.argmin(np.nan_to_num(predict(learner, costs, u)).mean(axis=0)))
    return apply("-", costs[usual], fold("min", costs[:usual] + costs[usual + 1 :]))


def posterior_frame(
    study: Study, learner: Learner, observation: Observation, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A normal approximation of the posterior in standard space, by tempered importance sampling."""
    width, signals = len(study.graph.inputs), study.measurements[observation.name].signals
    origin, axes = np.zeros(width), np.eye(width)
    for _ in range(40):
        v = rng.standard_normal((4096 + 100 * width, width))
        u = origin + v @ axes.T
        fit = np.nan_to_num(
            observation.log_likelihood(predict(learner, signals, u)), nan=-np.inf, neginf=-np.inf
        )
        ratio = fit - 0.5 * np.sum(u**2, axis=1) + 0.5 * np.sum(v**2, axis=1)
        possible = np.count_nonzero(np.isfinite(ratio))
        if possible < 5 * width:
            break
        temper = 1.0
        while 1 / np.sum((weights := normalise(temper * ratio)) ** 2) < 0.15 * possible and temper > 1e-12:
            temper /= 1.5
        origin = weights @ u
        variances, directions = np.linalg.eigh((u - origin).T @ ((u - origin) * weights[:, None]))
        # Too narrow a density is the dangerous mistake, so only clear narrowing is followed, and loosely.
        axes = directions * np.sqrt(np.maximum(np.minimum(1.5 * variances, np.maximum(variances, 1)), 1e-12))
        if temper == 1 or np.abs(origin).max() > REACH:
            break
    return origin, axes
