"""A response that jumps, as a structure does when it snaps: a classifier, and an expert on each side.

All three are surrogates of any family, chosen as any other is. So a boundary may have kinks, and a branch may
be noisy, be one constant, have many outputs, or jump again. A flag is a piecewise response with constant
experts.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.surrogates import partitions
from otvoi.surrogates.ensemble import Ensemble, Member
from otvoi.surrogates.likelihoods import Likelihood
from otvoi.surrogates.protocol import ALL, PathRequest, SamplePaths, Surrogate, TrainingSet, Which
from otvoi.surrogates.scatter import Scatter
from otvoi.surrogates.transforms import Transform


@dataclass(eq=False)
class Constant(Surrogate):
    """A branch on which the response has one value, as a solver reports a collapse."""

    values: Array  # (responses, 1)
    runs: int
    log_score: float  # of each run
    penalty = 0.0

    @property
    def log_scores(self) -> Array:
        return np.full(self.runs, self.log_score)

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        mean = np.repeat(self.values[which], len(points), axis=1)
        return mean, np.zeros(mean.shape)

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        return self.predict(np.empty(self.runs), which)

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        return lambda pair, side, rows, which: self.values[which]  # the same at every row

    def correlation(self, points: Array) -> tuple[Array, Array]:
        return np.eye(len(points)), np.zeros(len(points))

    def residuals(self, points: Array, y: Array) -> Array:
        return np.full(np.count_nonzero((self.values != y.T).any(axis=0)), np.inf)


@dataclass(eq=False)
class PiecewiseModel(Surrogate):
    classifier: Ensemble
    experts: Sequence[Ensemble]
    side: Array  # of each run
    levels: tuple[float, ...]
    pooled: Ensemble | None = None  # the experts as one fit, if that is what they are

    @cached_property
    def _parts(self) -> list[Any]:
        return [part.best for part in (self.classifier, *self.experts)]

    @cached_property
    def log_scores(self) -> Array:
        return self.classifier.best.log_scores + self._by_run(
            [expert.best.log_scores for expert in self.experts]
        )

    @property
    def penalty(self) -> float:
        return sum(part.penalty for part in self._parts[: 2 if self.pooled else 3])

    def _by_run(self, by_expert: Sequence[Array]) -> Array:
        """From each expert's values at its own runs or, if they are pooled, at all."""
        if self.pooled:
            return np.where(self.side, by_expert[1], by_expert[0])
        values = np.empty((*by_expert[0].shape[:-1], len(self.side)))
        values[..., ~self.side], values[..., self.side] = by_expert
        return values

    def _by_side(self, points: Array, respond: Callable[[Surrogate, Array], Array]) -> Array:
        """Each expert is asked only of the rows on its side."""
        side = self.classifier.best.mean(np.nan_to_num(points))[0] == 1
        if side.all() or not side.any():
            return respond(self.experts[int(side.any())].best, points)
        by_expert = [respond(expert.best, points[side == k]) for k, expert in enumerate(self.experts)]
        values = np.empty((len(by_expert[0]), len(points)))
        values[:, ~side], values[:, side] = by_expert
        return values

    def mean(self, points: Array, which: Which = ALL, scatter: Scatter | None = None) -> Array:
        return self._by_side(points, lambda expert, rows: expert.mean(rows, which, scatter))

    def uncensored(self, points: Array, which: Which = ALL) -> Array:
        return self._by_side(points, lambda expert, rows: expert.uncensored(rows, which))

    def edges(self, points: Array) -> Array:
        return np.hstack([part.edges(points) for part in self._parts])

    def _sources(self, points: Array, which: Which) -> tuple[Array, Array]:
        """The mean, and the (3, responses, rows) sd that the classifier and each expert bring to it."""
        chance = self.classifier.best.chance_of(points, 1.0)
        (first, first_sd), (second, second_sd) = (
            expert.best.predict(points, which) for expert in self.experts
        )
        by_jump = (second - first) * np.sqrt(chance * (1 - chance))
        sds = np.array([by_jump, np.sqrt(1 - chance) * first_sd, np.sqrt(chance) * second_sd])
        return np.where(chance > 0.5, second, first), sds

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        mean, sds = self._sources(points, which)
        return mean, np.linalg.norm(sds, axis=0)

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        """A run that the classifier would put on the other side gets that expert's prediction."""
        mean, sd = self._by_run([np.array(expert.best.leave_one_out(which)) for expert in self.experts])
        (predicted_side,), _ = self.classifier.best.leave_one_out()
        for k, expert in enumerate(self.experts):
            if len(wrong := np.flatnonzero((predicted_side == k) & (self.side != k))):
                other = expert.best.mean(self.classifier.runs.points[wrong], which)
                sd[:, wrong], mean[:, wrong] = np.abs(other - mean[:, wrong]) / 2, other
        return mean, sd

    def leave_one_out_within_branches(self) -> Array:
        return self._by_run([expert.best.leave_one_out_within_branches() for expert in self.experts])

    def _shares(self, points: Array) -> Array:
        """(3, rows) of unit length: the sources' parts in the error, over all responses."""
        sds = self._sources(points, ALL)[1]
        sds = (sds[:, 0] if sds.shape[1] == 1 else np.linalg.norm(sds, axis=1)) + 1e-150
        return sds / np.linalg.norm(sds, axis=0)

    def correlation(self, points: Array) -> tuple[Array, Array]:
        correlation, noise = np.zeros((len(points), len(points))), np.zeros(len(points))
        for share, part in zip(self._shares(points), self._parts, strict=True):
            of_part, part_noise = part.correlation(points)
            correlation += np.outer(share, share) * of_part
            noise += share**2 * part_noise
        return correlation, noise

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        """An expert is drawn only at the rows that some path puts on its side."""
        points, focus, pairs = request.points, request.focus, request.pairs
        cause = np.abs(self._shares(focus)).argmax(axis=0)
        sides = self.classifier.sample_paths(request._replace(focus=focus[cause == 0], scatter=None))
        is_beyond = np.array(
            [[sides(pair, side, ALL, ALL)[0] == 1 for side in (0, 1)] for pair in range(pairs)]
        )
        by_expert = []
        for k, expert in enumerate(self.experts):
            if len(needed := np.flatnonzero((is_beyond == k).any(axis=(0, 1)))):
                paths = expert.sample_paths(
                    request._replace(points=points[needed], focus=focus[cause == k + 1])
                )
                by_expert.append((k, needed, paths))

        def path(pair: int, side: int, rows: slice, which: Which) -> Array:
            start, stop, _ = rows.indices(len(points))
            values = None
            for k, needed, paths in by_expert:
                among_needed = slice(*np.searchsorted(needed, [start, stop]))
                drawn, places = paths(pair, side, among_needed, which), needed[among_needed]
                if values is None:
                    values = np.empty((len(drawn), stop - start))
                    values[:, places - start] = drawn
                else:
                    is_taken = is_beyond[pair, side, places] == k
                    drawn = np.broadcast_to(drawn, (len(drawn), len(places)))
                    values[:, places[is_taken] - start] = drawn[:, is_taken]
            assert values is not None
            return values

        return path

    def sides_of(self, points: Array, y: Array) -> Array:
        """The likelier branch of each new run."""
        chance = self.classifier.best.chance_of(points, 1.0).clip(1e-3, 1 - 1e-3)
        log_odds = np.log(chance / (1 - chance))
        for sign, expert in zip((-1, 1), self.experts, strict=True):
            leaves = expert.best.leaves() if isinstance(expert.best, PiecewiseModel) else [(ALL, expert)]
            log_odds += sign * np.max([_log_density(leaf.best, points, y) for _, leaf in leaves], axis=0)
        return log_odds > 0

    def jumps(self) -> bool:
        """Whether the experts are well apart at the boundary. If they meet there, it is only a kink."""
        points, classifier = self.classifier.runs.points, self.classifier.best
        distances = np.abs(classifier.uncensored(points)[0])
        nearest = [np.flatnonzero(rows)[np.argsort(distances[rows])[:5]] for rows in (self.side, ~self.side)]
        (first, first_sd), (second, second_sd) = (
            expert.best.predict(points[np.concatenate(nearest)]) for expert in self.experts
        )
        gaps = (second - first) / (np.hypot(first_sd, second_sd) + 1e-300)
        return bool(np.max(np.mean([gaps > 1, gaps < -1], axis=-1)) > 0.6)

    def leaves(self) -> list[tuple[Array, Ensemble]]:
        """The experts that do not jump again, each with the indices of its runs."""
        leaves = []
        for k, expert in enumerate(self.experts):
            rows = np.flatnonzero(self.side == k)
            nested = expert.best.leaves() if isinstance(expert.best, PiecewiseModel) else [(ALL, expert)]
            leaves += [(rows[among], leaf) for among, leaf in nested]
        return leaves

    def residuals(self, points: Array, y: Array) -> Array:
        side = self.sides_of(points, y)
        of_experts = [
            self.experts[k].best.residuals(points[side == k], y[side == k]) for k in (0, 1) if k in side
        ]
        return np.concatenate([self.classifier.best.residuals(points, side * 1.0), *of_experts])

    def rare_runs(self, fewest: int) -> Array:
        rare = []
        for k, expert in enumerate(self.experts):
            rows = np.flatnonzero(self.side == k)
            rare.append(rows if len(rows) < fewest else rows[expert.best.rare_runs(fewest)])
        return np.concatenate(rare)

    def has_scatter(self) -> bool:
        return any(expert.has_scatter() for expert in self.experts)

    def traits(self) -> dict[str, float]:
        if self.levels:
            return {"levels": len(self.levels)}
        first, second = (expert.best.traits() for expert in self.experts)
        count = first.get("branches", 1) + second.get("branches", 1)
        return (first | second if self.side.mean() > 0.5 else second | first) | {"branches": count}


@dataclass(frozen=True)
class Piecewise:
    """The family's one specification. Its parts have their own, which `select` finds."""

    select: Callable[[TrainingSet, Ensemble | None], Ensemble]
    smooth: Any = field(compare=False)  # the best smooth fit at the last search, which a jump must beat
    modes: Any = field(compare=False)  # and that of several modes, if it is better: they may be branches

    def choices(self, runs: TrainingSet, is_rough: bool) -> list[Any]:
        return []

    def fit(self, runs: TrainingSet, start: PiecewiseModel | None, search: bool) -> PiecewiseModel | None:
        if levels := runs.likelihood.levels:
            return max(self._parted(runs, runs.y >= levels[-1], start, search=True), key=_score)
        fits, tried = list[PiecewiseModel](), list[Array]()
        if start is not None:
            known = len(start.side)
            tried.append(np.append(start.side, start.sides_of(runs.points[known:], runs.y[known:])))
            fits += self._parted(runs, tried[0], start, search)
        if search:
            for side in self._new_partitions(runs, max(fits, key=_score, default=None), tried):
                fits += self._parted(runs, side, None, search=True)
        return max((fit for fit in fits if not search or fit.jumps()), key=_score, default=None)

    def _new_partitions(
        self, runs: TrainingSet, best: PiecewiseModel | None, tried: list[Array]
    ) -> list[Array]:
        """Each is a side for every run, from the `best` fit's leaves, the modes, or the residuals."""
        leaves, guesses = best.leaves() if best else [], []
        if len(leaves) > 2:  # a first split between other leaves may make every boundary simpler
            z = runs.coordinates[self.smooth.specification.coordinates](runs.points)
            side = partitions.plainest_union(z, [rows for rows, _ in leaves])
            if partitions.is_new(side, tried):
                guesses.append(side)
        if self.modes and not runs.likelihood.limits and (not best or self.modes.score > best.score):
            governs = self.modes.governing(self.modes.tilted, runs.y) > 0.5
            side = governs[np.argmax(governs @ self.modes.log_scores / (governs.sum(axis=1) + 5))]
            if not side.all() and partitions.is_new(side, tried + guesses):
                guesses.append(side)
        if not leaves or any(leaf.is_rough for _, leaf in leaves):
            to_beat = max(self.smooth.score, best.score if best else -np.inf)
            guesses += _guesses(runs, self.smooth, tried + guesses, to_beat)
        return guesses

    def _parted(
        self, runs: TrainingSet, side: Array, start: PiecewiseModel | None, search: bool
    ) -> Iterator[PiecewiseModel]:
        """With experts that are fitted alone and together or, between searches, as they were before."""
        signs = runs._replace(y=side * 1.0, likelihood=Likelihood(is_sign=True), may_log=False)
        classifier, levels = self.select(signs, start.classifier if start else None), runs.likelihood.levels
        branches = [runs.take(side == k)._replace(splits=runs.splits + 1) for k in (False, True)]
        constants = [_constant(branch, runs) for branch in branches]
        fewest = 3 if runs.y.ndim == 1 else runs.dimension + 4  # a few runs flatter components of their own
        may_pool = not (levels or any(constants))
        may_be_alone = not may_pool or all(len(branch.y) >= fewest for branch in branches)
        pooled = start.pooled if start else None
        if may_be_alone and (search or not (pooled and may_pool)):
            experts = []
            for k, branch in enumerate(branches):
                earlier = start.experts[k] if start and not pooled and start.experts[k].searched else None
                experts.append(
                    constants[k]
                    or self.select(branch._replace(likelihood=runs.likelihood.within(branch.y)), earlier)
                )
            yield PiecewiseModel(classifier, experts, side, levels)
        # Pooling lends strength to a branch of few runs. One that has many needs none.
        is_small = min(len(branch.y) for branch in branches) < 3 * fewest + runs.dimension
        if may_pool and (pooled or not may_be_alone or (search and (is_small or not start))):
            pooled = self.select(runs._replace(branch=side), pooled)
            yield PiecewiseModel(
                classifier, [pooled.on_branch(k) for k in (False, True)], side, levels, pooled
            )


def _log_density(fit: Surrogate, points: Array, y: Array) -> Array:
    """(rows,), up to a constant, with Student's tails."""
    mean, sd = fit.predict(points)
    sd = sd + 1e-9 * (1e-100 + np.abs(mean))
    return -np.log(sd).mean(axis=0) - 2.5 * np.log1p(np.mean(((y.T - mean) / sd) ** 2, axis=0) / 4)


def _score(fit: Surrogate) -> float:
    return fit.score


def _constant(branch: TrainingSet, runs: TrainingSet) -> Ensemble | None:
    """If the branch is one. Its runs have a probability of one where the likelihood knows their value as a
    limit or a level. Elsewhere the other candidates give a density, and this gives that of a run known to
    nine digits."""
    is_known = runs.y.ndim == 1 and runs.likelihood.gives_exactly(branch.y[0])
    if np.ptp(branch.y, axis=0).any() or (len(branch.y) == 1 and not runs.likelihood.levels):
        return None
    log_score = 0.0 if is_known else -np.log(1e-9 * np.mean(np.std(runs.y, axis=0)))
    return Ensemble(
        branch, [Member(None, Constant(np.reshape(branch.y[0], (-1, 1)), len(branch.y), log_score))]
    )


def _guesses(runs: TrainingSet, smooth: Any, tried: list[Array], bar: float) -> list[Array]:
    """Ways to part the runs that are worth a full fit, if that is to beat the score `bar`."""
    if runs.likelihood.limits:
        sides = []
        for limit in runs.likelihood.limits:
            distances = np.abs(runs.y - limit)[runs.y != limit]
            leaves_gradually = np.count_nonzero(distances < 0.1 * np.median(distances)) >= 2
            if not leaves_gradually and partitions.is_new(runs.y == limit, tried):
                sides.append(runs.y == limit)
        return sides
    screened: list[tuple[float, Array]] = []
    for index in sorted({0, len(runs.coordinates) - 1}):
        for name in ("linear", "log") if runs.can_log else ("linear",):
            z, t = runs.coordinates[index](runs.points), Transform.named(name, runs.y.T).forward(runs.y.T).T
            t = t if t.ndim == 1 else t @ partitions.roughest(z, t)
            for side in partitions.guesses(z, t, tried + [side for _, side in screened]) if np.ptp(t) else ():
                plainest = smooth.specification.plainest(index, name)
                of_experts = plainest.fit(runs._replace(branch=side), None, False).score
                of_classifier = -partitions.disorder(z, side) / 2 - tuning.process_cost(0, runs.dimension)
                screened.append((of_experts + of_classifier, side))
    return [side for score, side in sorted(screened, key=lambda pair: -pair[0])[:2] if score > bar - 5]
