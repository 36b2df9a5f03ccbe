"""Where to sample after a reading: around every mode of the posterior.

One search would follow the likeliest. So others are confined to each state of a discrete input, to each
joint event, to each side of each boundary, and to each half of each input that is read.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from otvoi.arrays import Array
from otvoi.decision.posterior import Observation
from otvoi.decision.sample import normalise
from otvoi.methods.importance.density import Predictions, boundaries, importance_density
from otvoi.methods.importance.kriged_frame import kriged_frame
from otvoi.methods.importance.targets import Targets
from otvoi.problem.evaluation import walk
from otvoi.problem.inputs import states_of
from otvoi.problem.places import joint_events
from otvoi.problem.study import Study
from otvoi.sampling.marginals import REACH
from otvoi.sampling.mixture import Blend, Mixture

_PILOT = 2**14
_STEPS, _MOST_REGIONS, _PATCHES = 16, 40, 6
_NEGLIGIBLE = 1e-12  # of the posterior
_MAIN, _PRIOR = 0.35, 0.1  # shares of the samples

Region = Callable[[Array], Array]


class _Mode(NamedTuple):
    density: Mixture
    log_mass: float
    settled: bool  # whether a normal density fits it


def posterior_density(
    study: Study, models: Predictions, observation: Observation, rng: np.random.Generator
) -> Blend:
    """The likeliest mode comes first."""
    signals, width = study.observed, study.graph.width

    def posterior(u: Array) -> Array:
        fit = observation.log_likelihood(models.predict(signals, u))
        fit[np.isnan(fit) | (np.abs(u).max(axis=1) > 2 * REACH)] = -np.inf
        return fit - 0.5 * np.sum(u**2, axis=1)

    frame, is_whole = kriged_frame(study, models, observation)
    prior = importance_density(Targets.of_decision(study), models, frame, rng)
    if is_whole:
        return Blend((prior,), np.ones(1))
    widened = replace(Mixture.nominal(width), sds=np.array([1 + 3 / width**0.5]), frame=frame)
    wide = Blend((prior, widened), np.array([0.7, 0.3]))
    u, _ = next(wide.draw(_PILOT, rng))
    heights = posterior(u) - wide.log_density(u)
    if (first := _fit(posterior, u, heights, rng)) is None:
        return Blend((prior,), np.ones(1))
    modes = [first]

    def search(within: Region, leader: _Mode, regions: Iterable[Region]) -> Iterator[tuple[Region, _Mode]]:
        """Fit each part of a region that its leading density does not cover already."""
        known = next(leader.density.draw(2048, rng))[0]
        ratio = _confined(posterior, within)(known) - leader.density.log_density(known)
        weights = normalise(np.maximum(ratio, -1e300))
        for region in regions:
            if len(modes) < _MOST_REGIONS and not (leader.settled and weights @ region(known) > 0.1):
                start = np.where(within(u) & region(u), heights, -np.inf)
                if mode := _fit(_confined(_confined(posterior, within), region), u, start, rng):
                    modes.append(mode)
                    yield region, mode

    states, halves = list(_states(study)), list(_halves(study))
    by_region = list(
        search(lambda v: np.ones(len(v), bool), first, [*states, *_events(study, models), *halves])
    )
    for region, mode in by_region:  # a state may have several modes
        if region in states and mode.log_mass > first.log_mass + np.log(_NEGLIGIBLE):
            list(search(region, mode, halves[:6]))
    modes.sort(key=lambda mode: (-round(mode.log_mass), not mode.settled))
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    kept = [mode.density for mode, mass in zip(modes, masses, strict=True) if mass > _NEGLIGIBLE]
    shares = masses[masses > _NEGLIGIBLE] ** 0.3 + 0.1
    main = importance_density(Targets.of_decision(study), models, modes[0].density.frame, rng)
    blend = Blend(
        (main, prior, *kept), np.array([_MAIN, _PRIOR, *shares / shares.sum() * (1 - _MAIN - _PRIOR)])
    )
    for region, mode in [(region, mode) for region, mode in by_region if region in states][:3]:
        if mode.log_mass > first.log_mass + np.log(_NEGLIGIBLE):
            blend = _patched(blend, _confined(posterior, region), rng, 0.03)
    return _patched(blend, posterior, rng, 0.1)


def _confined(posterior: Region, region: Region) -> Region:
    return lambda u: np.where(region(u), posterior(u), -np.inf)


def _states(study: Study) -> Iterator[Region]:
    used, nodes = set(study.graph.nodes), study.graph.variables
    for state in sorted(states_of(study.graph.inputs), key=lambda state: state.chance):
        if any(nodes[j] in used for j in state.inputs):
            yield state.holds


def _events(study: Study, models: Predictions) -> Iterator[Region]:
    sides = [side for node in boundaries(Targets.of_decision(study)) for side in (node, -node)]
    for node in (*joint_events(study.stakes), *sides):
        yield lambda u, node=node: models.predict([node], u)[:, 0] > 0  # type: ignore[misc]


def _halves(study: Study) -> Iterator[Region]:
    read = set(walk(study.observed))
    listed = {state.column for state in states_of(study.graph.inputs)}
    for column in [j for j, node in enumerate(study.graph.variables) if node in read and j not in listed][:8]:
        for sign in (1, -1):
            yield lambda u, column=column, sign=sign: sign * u[:, column] > 0  # type: ignore[misc]


def _fit(target: Region, u: Array, ratio: Array, rng: np.random.Generator) -> _Mode | None:
    """A normal density for `target`, by tempered importance sampling from rows with these log ratios."""
    width, mode = u.shape[1], None
    for _ in range(_STEPS):
        if not (possible := np.count_nonzero(np.isfinite(ratio))):
            break
        temper, wanted = 1.0, min(0.15 * possible, 100 + 15 * width)
        while 1 / np.sum((weights := normalise(temper * ratio)) ** 2) < wanted and temper > 1e-15:
            temper /= 1.5
        origin = weights @ u
        variances, directions = np.linalg.eigh((u - origin).T @ ((u - origin) * weights[:, None]))
        # Too narrow a density is the dangerous mistake, so only clear narrowing is followed, and loosely.
        variances = np.maximum(np.minimum(1.5 * variances, np.maximum(variances, 1)), 1e-12)
        few = 1 / np.sum(weights**2) < 5 * width
        axes = directions * np.sqrt(np.maximum(variances, 0.3 * few))
        density = replace(Mixture.nominal(width), frame=(origin, axes))
        settled = temper == 1 and not few and mode is not None
        mode = _Mode(density, float(logsumexp(ratio)) - np.log(len(u)), settled)
        if settled or np.abs(origin).max() > 1.5 * REACH:
            break
        u = density.place(rng.standard_normal((1500 + 100 * width, width)))
        ratio = target(u) - density.log_density(u)
    return mode


def _patched(blend: Blend, posterior: Region, rng: np.random.Generator, share: float) -> Blend:
    """With more densities wherever single samples still outweigh the rest, as along a curved ridge."""
    for _ in range(_PATCHES):
        u, _ = next(blend.draw(_PILOT // 2, rng))
        ratio = posterior(u) - blend.log_density(u)
        if not np.isfinite(ratio.max()) or (weights := normalise(ratio)).max() < 0.0005 / share:
            break
        near = np.sum((u - u[np.argmax(weights)]) ** 2, axis=1)
        centre, radius = u[np.argmax(weights)], max(0.5, float(np.quantile(near, 0.05)))
        ball = _confined(posterior, lambda v, c=centre, r=radius: np.sum((v - c) ** 2, axis=1) <= r)  # type: ignore[misc]
        if mode := _fit(ball, u, np.where(near <= radius, ratio, -np.inf), rng):
            blend = Blend((*blend.parts, mode.density), np.append((1 - share) * blend.shares, share))
    return blend
