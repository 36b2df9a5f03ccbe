"""The least or the greatest of several smooth modes, as a collapse load is the least of its mechanisms.

Each mode is a process of its own. A run gives the value of one mode, and a bound on all the others.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from otvoi.arrays import Array
from otvoi.gp.covariance import NEARLY_FLAT, Prior
from otvoi.gp.expectation_propagation import fit_between
from otvoi.gp.gp_posterior import Process
from otvoi.surrogates.composite import Composite
from otvoi.surrogates.coordinates import Coordinates, Response
from otvoi.surrogates.latent import Latent
from otvoi.surrogates.planes import least_of_planes
from otvoi.surrogates.protocol import Form, TrainingSet

_MOST_MODES = 8
_ODDS = 2.0  # against each mode, in logarithms


class _Frame(NamedTuple):
    coordinates: Coordinates
    logarithmic: bool
    side: int  # 1 for the least

    def link(self, y: Array) -> Response:
        """Under which the response is the least of its modes."""
        link = Response.of(y, self.logarithmic)
        return replace(link, scale=self.side * (link.sign or 1) * link.scale)


def _hazards(t: Array, predictions: Sequence[tuple[Array, Array]]) -> Array:
    """(modes, runs) log odds that a mode is the one at `t`, and not above it."""
    mean, sd = np.swapaxes(predictions, 0, 1)
    u = np.clip((t - mean) / sd, -1e3, 1e3)
    return -0.5 * u**2 - np.log(sd) - log_ndtr(-u)


@dataclass(eq=False)
class _Envelope(Composite):
    frame: _Frame
    parts: Sequence[Latent]
    labels: Array  # each run's mode
    evidence: float

    def join(self, values: Sequence[Array]) -> Array:
        return functools.reduce(np.minimum if self.frame.side > 0 else np.maximum, values)

    def sources(self, points: Array) -> tuple[Array, Array]:
        means, sds = np.swapaxes([part.predict(points) for part in self.parts], 0, 1)
        order, rows = np.argsort(self.frame.side * means, axis=0), np.arange(len(points))
        rival = np.where(np.arange(len(means))[:, None] == order[0], order[1], order[0])
        lead = self.frame.side * (means[rival, rows] - means) / (np.hypot(sds, sds[rival, rows]) + 1e-300)
        return means[order[0], rows], np.sqrt(ndtr(lead)) * sds

    def label(self, points: Array, y: Array) -> Array:
        z = self.frame.coordinates(points)
        t = np.nan_to_num(self.parts[0].link.forward(y))
        return _hazards(t, [part.process.predict(z) for part in self.parts]).argmax(axis=0)

    def surprises(self, points: Array, y: Array) -> Array:
        return np.choose(self.label(points, y), [part.surprises(points, y) for part in self.parts])

    def leave_one_out(self) -> tuple[Array, Array]:
        mean, sd = np.swapaxes([part.leave_one_out() for part in self.parts], 0, 1)
        return np.choose(self.labels, mean), np.choose(self.labels, sd)

    def traits(self) -> dict[str, float]:
        return {"least_of" if self.frame.side > 0 else "greatest_of": len(self.parts)}


def _settle(
    runs: TrainingSet, frame: _Frame, labels: Array, earlier: Sequence[Process] = (), rounds: int = 3
) -> _Envelope | None:
    """Fit the modes to their runs and the runs to their modes, in turn."""
    link = frame.link(runs.y)
    z, t = frame.coordinates(runs.points), link.forward(runs.y)
    prior = Prior.vague(runs.kernels[1], z.shape[1], NEARLY_FLAT, sparse=True)
    modes, before, best = dict(enumerate(earlier)), np.full(len(t), -1), None
    for _ in range(rounds):
        used = np.unique(labels)
        if len(used) < 2:
            break
        for k in (k for k in used.tolist() if np.any((labels == k) != (before == k))):
            modes[k] = fit_between(prior, z, t, np.where(labels == k, t, np.inf), modes.get(k))
        hazards = _hazards(t, [modes[k].leave_one_out() for k in used])
        own = np.searchsorted(used, labels)
        # Other labels would have done nearly as well for runs near a kink, and they add to the evidence.
        others = np.minimum(logsumexp(hazards, axis=0) - np.choose(own, hazards), np.log(2)).sum()
        evidence = sum(modes[k].evidence - _ODDS for k in used) + others + link.log_jacobian(runs.y)
        if best is None or evidence > best.evidence:
            best = _Envelope(
                frame, [Latent(frame.coordinates, link, modes[k], 0) for k in used], own, evidence
            )
        gain = hazards.max(axis=0) - np.choose(own, hazards)
        if gain.max() < 0.5 or evidence < runs.bar - 15 - gain.sum():
            break
        before, labels = (
            labels,
            np.where(gain > max(0.5, gain.max() / 4), used[hazards.argmax(axis=0)], labels),
        )
    return best


def _guesses(runs: TrainingSet) -> list[tuple[_Frame, Array]]:
    """The two best fits of planes, over all frames and counts, if they beat a single plane."""
    rng, found, single = np.random.default_rng(len(runs.y)), [], -np.inf
    for frame in itertools.starmap(_Frame, itertools.product(runs.coordinates, runs.transforms, (1, -1))):
        link, z, best = frame.link(runs.y), frame.coordinates(runs.points), -np.inf
        for count in range(1, min(_MOST_MODES, 1 + len(z) // (z.shape[1] + 2)) + 1):
            evidence, labels = least_of_planes(z, link.forward(runs.y), count, rng)
            evidence += link.log_jacobian(runs.y)
            if count == 1:
                single = max(single, evidence)
            elif evidence < best - 5:
                break
            else:
                found.append((evidence, frame, labels))
            best = max(best, evidence)
    return [(frame, labels) for e, frame, labels in sorted(found, key=lambda own: -own[0])[:2] if e > single]


@dataclass(frozen=True)
class _Form(Form):
    def fit(self, runs: TrainingSet, last: _Envelope | None, thorough: bool) -> _Envelope | None:
        found: list[_Envelope] = []

        def consider(frame: _Frame, labels: Array, start: _Envelope | None = None) -> None:
            bar = max([runs.bar, *(own.evidence for own in found)])
            earlier = [part.process for part in start.parts] if start else []
            found.extend(filter(None, [_settle(runs._replace(bar=bar), frame, labels, earlier)]))
            found.sort(key=lambda own: -own.evidence)

        if last is not None and last.frame.logarithmic in runs.transforms:
            new = slice(len(last.labels), None)
            consider(last.frame, np.append(last.labels, last.label(runs.points[new], runs.y[new])), last)
        if thorough or not found:
            for guess in _guesses(runs):
                consider(*guess)
        if found and (best := found[0]).evidence > runs.bar - 10:
            mean, sd = best.leave_one_out()
            dips = best.frame.side * (mean - runs.y) / sd
            if dips.max() > 3 and len(best.parts) < _MOST_MODES:  # the first sign of a further mode
                consider(best.frame, np.where(dips == dips.max(), len(best.parts), best.labels), best)
            if thorough:
                for own, log in itertools.product(runs.coordinates, runs.transforms):
                    if (frame := _Frame(own, log, best.frame.side)) != best.frame:
                        consider(frame, best.labels)
        return found[0] if found else None


def forms(runs: TrainingSet) -> list[Form]:
    return [_Form()] if runs.rough and len(runs.y) >= 2 * len(runs.coordinates[0].varying) + 6 else []
