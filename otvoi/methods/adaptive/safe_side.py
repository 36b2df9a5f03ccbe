"""Checks on the safe side: random runs where the surrogate is sure that nothing happens.

On a plateau, with a flag or short of a jump, a run says next to nothing of how near another way to fail is.
Predictions that pass there prove nothing, so the stopping rule also demands runs that are drawn at random
from beyond the surrogate's doubts. Those that contradict it give a Horvitz-Thompson estimate of the
probability that it misses, whose upper bound enters every interval until a model predicts them.

Of a surrogate this needs only its traits, edges, rare runs, predictions and draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from otvoi.arrays import Array, describe_point, squared_distances
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.output_map import Key, Site
from otvoi.methods.protocol import Batch
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate
from otvoi.problem.model import Model
from otvoi.surrogates.protocol import Surrogate

_UNINFORMATIVE = {"floor", "ceiling", "levels", "branches"}  # traits of a response that needs checks
# For a response in one scenario, and in several. A second mode that is a fifth of the first fills a tenth of
# the near band, so the 24 runs there find it nine times in ten.
_CHECKS = (36, 54)
_LEAST_SHARE = 0.25  # of the runs: the longer the search, the smaller the mode that could spoil it
_REACH = 0.5  # of checks around a rare run, in standard deviations of the inputs
_BAND = 2.0  # the probability of the near band, in probabilities of what lies past the edge
_MOST_DOUBTED = 0.3  # in the same measure: wider doubts say that the surrogate is poor, and are checked too
_FAR_EVERY = 3  # of so many checks, one goes beyond the near band
_MOST_GROUPS = 3  # of scenarios, each with bands of its own
_SURPRISE = 4.0  # the standardised residual that contradicts a surrogate
_DOUBT = 0.02  # the share of its draws on another side, at which a surrogate has doubts of its own


class Stratum(NamedTuple):
    key: Key
    group: int  # of the response's scenarios
    place: Literal["edge", "rare runs", "far"]  # what it lies beside

    @property
    def is_near(self) -> bool:
        return self.place != "far"


class Band(NamedTuple):
    """The rows of a sample, in each scenario of a group, that lie in one stratum."""

    stratum: Stratum
    sites: list[Site]
    points: Array  # (scenarios * rows, inputs)
    masses: Array  # the probability that each stands for; 0 outside the stratum
    chances: Array  # of being drawn for a check


@dataclass(eq=False)
class Check:
    stratum: Stratum
    point: Array  # (1, inputs)
    weight: float  # the probability that it stands for, were it the stratum's only check
    predicted: float
    allowed: float  # the largest residual that is no contradiction
    observed: float | None = None  # until its run is back; NaN if that failed
    is_explained: bool = False  # whether a later model predicts it from the other runs

    @property
    def contradicts(self) -> bool:
        return self.observed is not None and abs(self.observed - self.predicted) > self.allowed


@dataclass(eq=False)
class SafeSide:
    learner: Learner
    rng: np.random.Generator
    checks: list[Check] = field(default_factory=list)
    _runs_when_settled: dict[Model, int] = field(default_factory=dict)

    def responses(self) -> list[Key]:
        """Those that need checks. A model whose few possible points have all been run needs none."""
        learner = self.learner
        return [
            key
            for key, fit in learner.fits.items()
            if key not in learner.output_map.groups
            and _UNINFORMATIVE & fit.traits().keys()
            and not learner.is_exhausted(key[0])
        ]

    def settle(self) -> None:
        """Fix the number of checks, which would otherwise grow with the runs that confirm the answer."""
        for model, design in self.learner.designs.items():
            self._runs_when_settled.setdefault(model, len(design))

    def due(self) -> int:
        """The checks still to make. After a contradiction, the count starts again from half."""
        total = 0
        for key in self.responses():
            made = [check for check in self.checks if check.stratum.key == key]
            least = _CHECKS[len(self._sites(key)) > 1]
            runs = self._runs_when_settled.get(key[0], len(self.learner.designs[key[0]]))
            wanted = max(least, int(_LEAST_SHARE * runs))
            failed_at = [k for k, check in enumerate(made) if check.contradicts]
            if failed_at:
                wanted = max(wanted, failed_at[-1] + 1 + least // 2)
            total += max(0, wanted - len(made))
        return total

    def waiting(self) -> bool:
        return any(check.observed is None for check in self.checks)

    def unexplained(self) -> list[Check]:
        return [check for check in self.checks if check.contradicts and not check.is_explained]

    def choose(self, count: int, x: Array, weights: Array) -> list[Batch]:
        """Up to `count` checks, drawn from a weighted sample `x` of the inputs."""
        known = self.learner.values(x)
        bands = [band for key in self.responses() for band in self._bands(key, known, weights)]
        batches = []
        for _ in range(count if bands else 0):
            band = min(bands, key=self._share_made)
            key, design = band.stratum.key, self.learner.designs[band.stratum.key[0]]
            row = self.rng.choice(len(band.chances), p=band.chances)
            point = band.points[[row]]
            mean, sd = self.learner.fits[key].predict(point)
            allowed = _SURPRISE * sd[0] + 1e-3 * np.ptp(self.learner.responses(key))
            allowed *= mean[0] not in self.learner.fits[key].resting  # any step off a plateau counts
            weight = band.masses[row] / band.chances[row] / len(band.sites)
            self.checks.append(Check(band.stratum, point, float(weight), float(mean[0]), float(allowed)))
            checked = self.learner.checked[key[0]]
            if len(design.untried(point)) and not (checked == point).all(axis=1).any():
                self.learner.checked[key[0]] = np.vstack([checked, point])
                batches.append(Batch(key[0], point))
        return batches

    def review(self) -> None:
        """Take in the checks that are back, and see whether the contradictions are predicted by now."""
        learner = self.learner
        for check in (check for check in self.checks if check.observed is None):
            design = learner.designs[check.stratum.key[0]]
            is_back, outputs = design.look_up(check.point)
            if is_back[0]:
                check.observed = float(learner.output_map.responses(check.stratum.key, outputs)[0])
            elif not len(design.running) or (design.failed == check.point).all(axis=1).any():
                check.observed = np.nan
        for key in {check.stratum.key for check in self.checks if check.contradicts} & learner.fits.keys():
            contradictions = [
                check for check in self.checks if check.contradicts and check.stratum.key == key
            ]
            points = np.vstack([check.point for check in contradictions])
            if (fit := learner.fit_without(key, points)) is not None:
                for check, mean in zip(contradictions, fit.mean(points), strict=True):
                    assert check.observed is not None
                    check.is_explained = (
                        abs(mean - check.observed) < abs(check.predicted - check.observed) / 2
                    )

    def alternatives(self, known: Values, weights: Array) -> Iterator[Values]:
        """The outputs at a sample, if the surrogates miss as much as the contradictions allow: once in the
        states nearest to those, and once in random states of their strata."""
        keys = dict.fromkeys(check.stratum.key for check in self.unexplained())
        bands = [
            band for key in keys if key in self.learner.fits for band in self._bands(key, known, weights)
        ]
        for nearest in (True, False) if bands else ():
            changed = dict(known)
            for band in bands:
                shifts = self._missed(band, nearest).reshape(len(band.sites), -1)
                for site, shift in zip(band.sites, shifts, strict=True):
                    changed[site.outputs[0]] = changed[site.outputs[0]] + shift
            yield changed

    def notices(self) -> list[Notice]:
        notices = []
        for key in dict.fromkeys(check.stratum.key for check in self.unexplained()):
            made = [check for check in self.checks if check.stratum.key == key]
            contradictions = [check for check in made if check.contradicts]
            name = self.learner.output_map.name(key)
            first = next(check for check in contradictions if not check.is_explained)
            text = (
                f"{len(contradictions)} of {len(made)} runs drawn at random where the surrogate was sure "
                f"of {name} contradicted it: at {describe_point(key[0].inputs, first.point[0])} it is "
                f"{first.observed:g}, not {first.predicted:g}. There may be another way to fail, and the "
                "intervals allow for that. To cure it, have the model return the smooth margin of each way "
                "to fail as an output of its own, and leave max(0, ..) and thresholds to the study"
            )
            notices.append(Notice("missed_mode", text))
        return notices

    def _sites(self, key: Key) -> list[Site]:
        return [site for site in self.learner.sites() if site.key == key]

    def _share_made(self, band: Band) -> float:
        made = sum(check.stratum == band.stratum for check in self.checks)
        return (made + 1) / (_FAR_EVERY - 1 if band.stratum.place == "edge" else 1)

    def _bands(self, key: Key, known: Values, weights: Array) -> Iterator[Band]:
        learner, fit, sites = self.learner, self.learner.fits[key], self._sites(key)
        for group, indices in enumerate(np.array_split(np.arange(len(sites)), min(len(sites), _MOST_GROUPS))):
            members = [sites[k] for k in indices]
            points = np.vstack([evaluate(site.call.args, known, len(weights)) for site in members])
            masses = np.tile(weights, len(members)) * np.isfinite(points).all(axis=1)
            points = np.nan_to_num(points)
            distance = _distance_from_edges(fit, points, masses, self._is_sure(key, points))
            z = learner.locate(key[0], points)
            # Another way to fail lies in some tail, so far checks come from a density with wider tails.
            widening = 1 - (1 + 1.6 / np.sqrt(z.shape[1])) ** -2
            tilt = np.exp(np.minimum(widening * np.sum(z**2, axis=1), 30) / 2)
            is_safe = np.isfinite(distance)
            closeness = self._closeness_to_rare_runs(key, z, is_safe & (masses > 0))
            is_far = is_safe & (distance > _BAND)
            preferences = {
                Stratum(key, group, "rare runs"): closeness,
                Stratum(key, group, "edge"): (distance <= _BAND) * (closeness == 0),
                Stratum(key, group, "far"): is_far
                * (closeness == 0)
                * tilt
                / np.sqrt(np.maximum(distance, 1)),
            }
            for stratum, preference in preferences.items():
                if (chances := masses * preference).any():
                    yield Band(stratum, members, points, masses * (preference > 0), chances / chances.sum())

    def _closeness_to_rare_runs(self, key: Key, z: Array, is_safe: Array) -> Array:
        """(rows,) a normal kernel about the runs of any branch that has too few to fix a plane.

        Such a branch may reach far into the safe side. The kernel is zero well beyond the nearest safe row.
        """
        rare = self.learner.fits[key].rare_runs(z.shape[1] + 2)
        if not (len(rare) and is_safe.any()):
            return np.zeros(len(z))
        runs = self.learner.locate(key[0], self.learner.designs[key[0]].points[rare])
        exponents = np.where(is_safe, squared_distances(z, runs).min(axis=1), np.inf) / (2 * _REACH**2)
        exponents -= exponents.min()
        return np.exp(-exponents) * (exponents < 8)

    def _is_sure(self, key: Key, points: Array) -> Array:
        """Whether nearly all of the surrogate's draws stay within what would be no contradiction."""
        fit, rng = self.learner.fits[key], self.learner.context.rng("draws")
        draws = fit.draw(points, self.learner.focus[key], 25, rng).reshape(-1, len(points))
        mean, sd = fit.predict(points)
        if fit.resting:
            strays = (draws != mean) & (np.isin(mean, fit.resting) | np.isin(draws, fit.resting))
        else:
            strays = np.abs(draws - mean) > _SURPRISE * sd
        return strays.mean(axis=0) <= _DOUBT

    def _upper_bound(self, band: Band) -> tuple[list[Check], float]:
        """The contradictions that speak for a band, and the most probability that it may hold of their like.

        A way to fail that was found in one scenario is there in the others too. So a near band without a
        contradiction gets the rate of all near bands together.
        """
        back = [check for check in self.checks if check.observed is not None]
        made = [check for check in back if check.stratum == band.stratum]
        unexplained = self.unexplained()
        if contradictions := [check for check in made if check in unexplained]:
            estimate = sum(check.weight for check in contradictions) / len(made)
            return contradictions, estimate * _poisson_bound(len(contradictions)) / len(contradictions)
        pooled = [check for check in back if check.stratum.key == band.stratum.key and check.stratum.is_near]
        contradictions = [check for check in pooled if check in unexplained and band.stratum.is_near]
        rate = min(
            _poisson_bound(len(contradictions)) / max(len(pooled), 1), _poisson_bound(0) / max(len(made), 3)
        )
        return contradictions, rate * band.masses.sum() / len(band.sites)

    def _missed(self, band: Band, nearest: bool) -> Array:
        """What to add to the response at each of the band's rows."""
        shifts = np.zeros(len(band.masses))
        contradictions, upper = self._upper_bound(band)
        if not contradictions:
            return shifts
        model = band.stratum.key[0]
        z = self.learner.locate(model, band.points)
        z_checks = self.learner.locate(model, np.vstack([check.point for check in contradictions]))
        distances = squared_distances(z, z_checks)
        order = np.argsort(distances.min(axis=1)) if nearest else np.random.default_rng(0).permutation(len(z))
        order = order[band.masses[order] > 0]
        rows = order[np.cumsum(band.masses[order]) - band.masses[order] / 2 <= upper * len(band.sites)]
        residuals = np.array([(check.observed or 0.0) - check.predicted for check in contradictions])
        shifts[rows] = residuals[distances[rows].argmin(axis=1)]
        return shifts


def _poisson_bound(count: int) -> float:
    """The upper 95% confidence bound on the mean of a Poisson count."""
    return float(gammaincinv(count + 1, 0.95))


def _distance_from_edges(fit: Surrogate, points: Array, masses: Array, sure: Array) -> Array:
    """For each row beyond the surrogate's doubts: the probability of such rows between it and the nearest
    edge, over the probability past that edge. It is infinite for the others, and past every edge."""
    distances = np.full(len(points), np.inf)
    for heights in fit.edges(points).T:
        if masses @ (heights > 0) >= masses.sum() / 2:
            heights = -heights  # positive on the rare side
        rows = np.flatnonzero(heights <= 0)
        rows = rows[np.argsort(-heights[rows])]
        if past := masses @ (heights > 0):
            rows = rows[sure[rows] | (np.cumsum(masses[rows]) > _MOST_DOUBTED * past)]
            distances[rows] = np.minimum(distances[rows], np.cumsum(masses[rows]) / past)
    return distances
