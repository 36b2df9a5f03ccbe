"""Many responses of one model, as a few principal components.

Components of like size make a tier, and share one covariance and its fit (Gu and Berger, 2016). What the
components of the other runs leave of each run is the error of the reduction, and is drawn with the rest.

Runs are the rows of `y`. Predictions are (responses, points), so that each response is contiguous.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from otvoi.arrays import Array, blocks, row_keys
from otvoi.gp.covariance import EXACT, NOISY, Data, Prior, tuned
from otvoi.gp.gp_posterior import Process
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates.coordinates import Coordinates
from otvoi.surrogates.latent import SLIGHT
from otvoi.surrogates.protocol import Form, Surrogate, TrainingSet
from otvoi.surrogates.smooth import MANY_INPUTS

_TIERS = (0.5, 0.1, 0.01, 1e-4)  # the least size of a component in each, over the largest
_MOST = 128
_FLOOR = 0.02  # of the largest sd: a smaller element is not blown up, since it may be rounding alone
Which = Array | slice
Plausible = Callable[[int, int, slice, Which], Array]  # by pair, side, points and responses
ALL = slice(None)


class Scaling(NamedTuple):
    """Each is a column with an entry for each response. A logarithm is taken where `sign` is not 0."""

    sign: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, y: Array, logarithmic: bool, alike: bool) -> "Scaling":
        varies = np.ptp(y, axis=0)[:, None] > 0
        sign = np.sign(y[:1].T) * varies * logarithmic
        t = cls(sign, np.zeros(1), np.ones(1)).forward(y.T)
        sd = t.std(axis=1, keepdims=True)
        scale = np.maximum(sd, alike * _FLOOR * sd.max()) * varies
        return cls(sign, np.where(varies, t.mean(axis=1, keepdims=True), t[:, :1]), scale)

    def forward(self, y: Array) -> Array:
        t = np.where(self.sign, np.log(np.where(self.sign, self.sign * y, 1)), y)
        return (t - self.centre) / np.where(self.scale, self.scale, np.inf)

    def inverse(self, t: Array, which: Which = ALL) -> Array:
        """Overwrites `t`."""
        t *= self.scale[which]
        t += self.centre[which]
        return self.unlogged(t, which)

    def unlogged(self, t: Array, which: Which) -> Array:
        if (sign := self.sign[which]).any():
            where = True if sign.all() else sign != 0
            np.exp(np.minimum(t, 300, out=t, where=where), out=t, where=where)
            t *= np.where(sign, sign, 1) if (sign < 0).any() else 1
        return t


class _Tier(NamedTuple):
    level: int
    process: Process  # of the first component, which has the errors' covariance of all
    scores: Array  # (runs, components), of unit variance
    weights: Array  # the same shape: the inverse covariance times the scores
    loadings: Array  # (responses, components)

    def mean(self, z: Array) -> Array:
        prior, (runs, _, _, gates) = self.process.prior, self.process.data
        overlap = None if gates is None else gates[:, [self.process.branch]]
        parts = (prior(runs, z[rows], overlap) for rows in blocks(max(len(z), 1), 1024))
        return np.hstack([self.weights.T @ own for own in parts])

    def jitter(self, hashes: list[tuple[float, Array]]) -> Array | float:
        """The solver's scatter, from the weights and random bits of its independent terms."""
        if self.process.noise <= SLIGHT**2:
            return 0.0
        table = np.random.default_rng(self.level).standard_normal((self.scores.shape[1], 2**13))
        noise = sum(weight * table[:, bits % np.uint64(2**13)] for weight, bits in hashes)
        return np.sqrt(self.process.noise) * noise


class Shared(Surrogate):
    """A surrogate of many responses, which gives those at the positions `which`."""

    def mean(self, points: Array, which: Which = ALL) -> Array:
        raise NotImplementedError

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        raise NotImplementedError

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        raise NotImplementedError

    def mistaken(self, points: Array, which: Which = ALL) -> Array:
        """As if it missed each point in the way that it missed the nearest run when that was left out.

        Draws spread their error over all responses. A true one may sit at a peak, and always on one side.
        """
        raise NotImplementedError

    def plausible(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Plausible:
        """Like `draw`, but each pair and side is put together only when it is asked for, over the last."""
        raise NotImplementedError

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        respond = self.plausible(points, focus, pairs, rng)
        return np.array([[respond(pair, side, ALL, ALL).copy() for side in (0, 1)] for pair in range(pairs)])


@dataclass(eq=False)
class Components(Shared):
    coordinates: Coordinates
    scaling: Scaling
    tiers: list[_Tier]
    left: Array  # (responses, runs): the reduction's errors
    y: Array
    evidence: float = 0.0

    @cached_property
    def _loadings(self) -> Array:
        """In the responses' units or their logarithms, with a last column for the centre."""
        own = [tier.loadings * self.scaling.scale for tier in self.tiers]
        return np.hstack([*own, self.scaling.centre])

    def _scores(self, points: Array, z: Array, rough: bool) -> Array:
        hashes: list[tuple[float, Array]] = []
        if rough:
            hashes = list(self.scatter.hashes(points)) if self.scatter else [(1.0, row_keys(z))]
        return np.vstack([*(tier.mean(z) + tier.jitter(hashes) for tier in self.tiers), np.ones(len(z))])

    def scatters(self) -> bool:
        sizes = [np.sum(tier.loadings**2) for tier in self.tiers]
        noises = [tier.process.noise for tier in self.tiers]
        return bool(np.dot(sizes, noises) > SLIGHT**2 * sum(sizes))

    def mean(self, points: Array, which: Which = ALL, rough: bool = False) -> Array:
        scores = self._scores(points, self.coordinates(points), rough)
        return self.scaling.unlogged(self._loadings[which] @ scores, which)

    slope = mean

    def typical(self, focus: Array) -> Callable[..., Array]:
        return lambda points, which=ALL: self.mean(points, which, rough=True)

    def mistaken(self, points: Array, which: Which = ALL) -> Array:
        z = np.nan_to_num(self.coordinates(points))
        scores, nearest = [], np.zeros(len(z), dtype=int)
        for tier in self.tiers:
            prior, (runs, *_) = tier.process.prior, tier.process.data
            nearest = KDTree(prior.place(runs)).query(prior.place(z))[1]
            misses = tier.weights.T / np.linalg.norm(tier.process.whiten, axis=0)
            scores.append(tier.mean(z) + misses[:, nearest] * tier.process.predict(z)[1])
        t = self._loadings[which] @ np.vstack([*scores, np.ones(len(z))])
        t += (self.scaling.scale * self.left)[which][:, nearest]
        return self.scaling.unlogged(t, which)

    def _scaled(self, z: Array, which: Which) -> tuple[Array, Array]:
        """The mean and the variance of the standardised responses."""
        mean = np.zeros((len(self.left[which]), len(z)))
        variance = mean + np.mean(self.left[which] ** 2, axis=1, keepdims=True)
        for tier in self.tiers:
            mean += tier.loadings[which] @ tier.mean(z)
            variance += np.outer(np.sum(tier.loadings[which] ** 2, axis=1), tier.process.predict(z)[1] ** 2)
        return mean, variance

    def _in_model_units(self, mean: Array, variance: Array, which: Which = ALL) -> tuple[Array, Array]:
        sd = self.inflation * np.sqrt(variance)
        low, middle, high = (self.scaling.inverse(mean + k * sd, which) for k in (-1, 0, 1))
        return middle, np.abs(high - low) / 2

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(*self._scaled(self.coordinates(points), which), which)

    @cached_property
    def _held_out(self) -> tuple[Array, Array]:
        mean = self.scaling.forward(self.y.T) - self.left
        variance = np.zeros_like(mean) + np.mean(self.left**2, axis=1, keepdims=True)
        for tier in self.tiers:
            precision = np.sum(tier.process.whiten**2, axis=0)
            mean -= tier.loadings @ (tier.weights.T / precision)
            variance += np.outer(np.sum(tier.loadings**2, axis=1), 1 / precision)
        return mean, variance

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_model_units(self._held_out[0][which], self._held_out[1][which], which)

    def surprises(self, points: Array, y: Array) -> Array:
        mean, variance = self._scaled(self.coordinates(points), ALL)
        varies = self.scaling.scale[:, 0] > 0
        misses = ((self.scaling.forward(y.T) - mean) ** 2 / (variance + 1e-20))[varies]
        return np.sqrt(misses.sum(axis=0) / max(len(misses), 1))

    def correlation(self, points: Array) -> Array:
        """That of the tiers' errors taken together."""
        z, covariance = self.coordinates(points), 1e-30 * np.eye(len(points))
        noise = 0.0
        for tier in self.tiers:
            covariance += (size := np.sum(tier.loadings**2)) * tier.process.covariance(z)
            noise += size * tier.process.noise
        variance = np.diag(covariance)
        return covariance / np.sqrt(np.outer(variance, variance)) + np.diag(noise / variance)

    def plausible(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Plausible:
        """The components of a tier take their errors from one pool of draws, with random signs. The
        reduction's error is taken as the same at all points, which moves a figure the most.
        """
        z, runs = np.nan_to_num(self.coordinates(points)), self.left.shape[1]
        scores, pools, picks = self._scores(points, z, rough=True), [np.zeros((1, len(z)), np.float32)], []
        for tier in self.tiers:
            count = tier.scores.shape[1]
            errors = tier.process.errors(z, self.coordinates(focus), pairs + count - 1, rng)[1]
            picks.append(sum(map(len, pools)) + np.arange(pairs)[:, None] + np.arange(count))
            pools.append(errors.astype(np.float32))
        pool, rows = np.vstack(pools), np.hstack([*picks, np.zeros((pairs, 1), int)])
        signs = self.inflation * rng.choice([-1.0, 1.0], rows.shape)
        shifts = (
            self.inflation * self.scaling.scale * self.left @ rng.standard_normal((runs, pairs)) / runs**0.5
        )

        rooms: dict[int, Array] = {}  # fresh memory for each would cost more than the product

        def respond(pair: int, side: int, part: slice, which: Which) -> Array:
            loadings, way = self._loadings[which].copy(), 1 - 2 * side
            loadings[:, -1] += way * shifts[which, pair]
            moved = scores[:, part] + way * signs[pair, :, None] * pool[rows[pair], part]
            shape = len(loadings), moved.shape[1]
            if (room := rooms.get(part.start)) is None or room.shape != shape:
                room = rooms[part.start] = np.empty(shape)
            return self.scaling.unlogged(np.matmul(loadings, moved, out=room), which)

        return respond

    def on_branch(self, branch: int) -> "Components":
        tiers = [tier._replace(process=replace(tier.process, branch=branch)) for tier in self.tiers]
        return replace(self, tiers=tiers)

    def traits(self) -> dict[str, float]:
        return {"components": sum(tier.scores.shape[1] for tier in self.tiers)}


@dataclass(eq=False)
class Element(Surrogate):
    """One of the responses, as a surrogate of its own."""

    whole: Shared
    position: int
    evidence: float = 0.0

    def mean(self, points: Array) -> Array:
        return self.whole.mean(points, np.array([self.position]))[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, sd = self.whole.predict(points, np.array([self.position]))
        return mean[0], sd[0]

    def leave_one_out(self) -> tuple[Array, Array]:
        mean, sd = self.whole.leave_one_out(np.array([self.position]))
        return mean[0], sd[0]

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        return self.whole.draw(points, focus, pairs, rng)[:, :, self.position]

    def correlation(self, points: Array) -> Array:
        return self.whole.correlation(points)

    def traits(self) -> dict[str, float]:
        return self.whole.traits()


@dataclass(frozen=True)
class ComponentsForm(Form):
    coordinates: Coordinates
    logarithmic: bool
    kernel: Kernel
    alike: bool

    def fit(self, runs: TrainingSet, last: Any, thorough: bool, gates: Array | None = None) -> Components:
        scaling, z, count = (
            Scaling.of(runs.y, self.logarithmic, self.alike),
            self.coordinates(runs.points),
            len(runs.y),
        )
        t = scaling.forward(runs.y.T)
        axes, sizes, scores = np.linalg.svd(t, full_matrices=False)
        levels = np.searchsorted(-sizes[0] * np.array(_TIERS), -sizes, side="right")
        levels[_MOST:] = len(_TIERS)
        tiers, earlier = [], {tier.level: tier.process.prior for tier in last.tiers} if last else {}
        for level in np.unique(levels[levels < len(_TIERS)]).tolist():
            own = levels == level
            data = Data(z, scores[own].T * count**0.5, 0.0, gates)
            prior = self._prior(data, earlier.get(level), thorough, runs.rough and level > 0)
            process = Process(prior, data._replace(t=data.t[:, 0]))
            weights = process.whiten.T @ (process.whiten @ data.t)
            tiers.append(_Tier(level, process, data.t, weights, axes[:, own] * sizes[own] / count**0.5))
        fit = Components(
            self.coordinates,
            scaling,
            tiers,
            _left_out(axes, sizes, scores, int(np.sum(levels < len(_TIERS)))),
            runs.y,
        )
        return replace(fit, evidence=evidence_of(fit, runs.y, self.alike))

    def _prior(self, data: Data, last: Prior | None, thorough: bool, noisy: bool) -> Prior:
        found = [tuned(last, data, 25)] if last else []
        for variances in (EXACT, NOISY)[: 1 + noisy] if thorough or not last else ():
            width = data.z.shape[1]
            found.append(tuned(Prior.vague(self.kernel, width, variances, width >= MANY_INPUTS), data, 60))
        return max(found, key=lambda own: own[1])[0]


def evidence_of(fit: Shared, y: Array, alike: bool) -> float:
    """Each form has other components, so their densities do not compare. Their errors do."""
    misses = (fit.leave_one_out()[0] - y.T) / (Scaling.of(y, False, alike).scale + 1e-300)
    return -float(np.log(np.mean(misses**2, axis=0) + 1e-16).sum()) / 2


def _left_out(axes: Array, sizes: Array, scores: Array, kept: int) -> Array:
    """What ridge regression on the other runs leaves of each, from the SVD of all when centred. The ridge
    stands for the components that are not `kept`."""
    real = sizes > 1e-9 * sizes[0]
    ridge = max(sizes[kept:].max(initial=0), 1e-6 * sizes[0], 1e-150) ** 2
    shrunk, scores = ridge / (sizes[real] ** 2 + ridge), scores[real]
    spare = 1 - 1 / scores.shape[1] - np.sum(scores**2, axis=0)
    return (
        (axes[:, real] * sizes[real] * shrunk)
        @ scores
        / (spare * (spare > 1e-9) + shrunk @ scores**2 + 1e-300)
    )


def forms(runs: TrainingSet, alike: bool) -> list[ComponentsForm]:
    """The responses are `alike` if they are in one unit."""
    y = runs.y[:, np.ptp(runs.y, axis=0) > 0]
    logs = (False, True) if runs.may_log and (y * y[0] > 0).all() else (False,)
    return [
        ComponentsForm(*own, alike) for own in itertools.product(runs.coordinates, logs, runs.kernels[:2])
    ]
