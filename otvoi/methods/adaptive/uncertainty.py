"""How far the surrogates' error can move each estimate, and in which states that error acts.

The whole analysis is redone under each sample path, on one common sample of the inputs.
docs/theory/interval.md derives the interval.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive.half_widths import Analyses, ByEstimand
from otvoi.methods.adaptive.peak_bias import with_peak_bias
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.methods.adaptive.sample_paths import JointPaths
from otvoi.methods.adaptive.scatter_correlation import Unknown
from otvoi.problem.evaluation import Values
from otvoi.problem.expression import Expression

# The estimates, and each state's contribution to those on which runs may be spent.
Estimates = tuple[ByEstimand, dict[Estimand, Array]]


class Trial(NamedTuple):
    """An objective's analysis of one sample, ready to be redone for other values of the outputs."""

    paths: JointPaths
    weights: Array
    analyse: Callable[[Values], Estimates]
    scarce: Sequence[Expression] = ()  # limit states that hardly a state crosses
    suspects: Sequence[Array] = ()  # inputs at which the surrogates predict an undefined state
    actions: Sequence[str] = ()  # of which the one with the least expected cost is taken without information


@dataclass(frozen=True, eq=False)
class Uncertainty:
    x: Array
    weights: Array
    scarce: Sequence[Expression]
    suspects: Sequence[Array]
    values: ByEstimand  # by the surrogates' means
    widths: ByEstimand  # 95% half-widths
    influence: dict[Estimand, Values]  # by output: the signed error that each state brings to the estimate
    monte_carlo_errors: ByEstimand  # the part of a width that may come from single states changing sides
    scatter_widths: dict[Unknown, ByEstimand]  # the parts that come from correlations of scatter


def propagate(trial: Trial, safe_side: SafeSide, with_drift: bool) -> Uncertainty:
    paths, analyse = trial.paths, trial.analyse
    learner = paths.learner
    by_path, influence, squared_changes = _analyse_paths(trial)
    typical = learner.values(paths.x, responses=learner.typical())
    values, _ = analyse(typical)

    def analysed(alternatives: Iterable[Values]) -> list[ByEstimand]:
        return [analyse(known)[0] for known in alternatives]

    # Whatever the paths say, an estimate that the last runs have moved is not yet known better than that.
    earlier = learner.earlier_fits() if with_drift else None
    drifted = analysed([learner.values(paths.x, responses=learner.typical(earlier))] if earlier else [])
    missed = analysed(safe_side.alternatives(typical, trial.weights))
    biased = analysed(with_peak_bias(learner, typical))
    by_correlation = {}
    for unknown in learner.scatter.unknowns():
        ends = [learner.typical(noises=learner.scatter.noises(unknown, end)) for end in ("low", "high")]
        by_correlation[unknown] = analysed(learner.values(paths.x, responses=end) for end in ends)

    analyses = Analyses(values, by_path, drifted, [missed, biased, *by_correlation.values()])
    widths = {key: analyses.half_width(key, trial.actions) for key in values}
    scatter_widths = {
        unknown: {key: max(abs(end[key] - value) for end in ends) for key, value in values.items()}
        for unknown, ends in by_correlation.items()
    }
    monte_carlo_errors = {
        key: tuning.COVERAGE_FACTOR * float(np.sqrt(squares.sum() / (4 * paths.pairs)))
        for key, squares in squared_changes.items()
    }
    _refocus(paths, influence)
    return Uncertainty(
        paths.x,
        trial.weights,
        trial.scarce,
        trial.suspects,
        values,
        widths,
        influence,
        monte_carlo_errors,
        scatter_widths,
    )


def _analyse_paths(trial: Trial) -> tuple[list[ByEstimand], dict[Estimand, Values], dict[Estimand, Array]]:
    """Each path's estimates, the influence, and the sum over the pairs of each state's squared change.

    The covariance of a state's change with an output's error there tells how far that output was the cause.
    """
    paths, groups = trial.paths, trial.paths.learner.output_map.groups
    sites = paths.learner.sites()
    errors = {site.outputs[0]: paths.standardised_errors(site) for site in sites if site.key not in groups}
    by_path, influence, squared_changes = [], dict[Estimand, Values](), dict[Estimand, Array]()
    for pair in range(paths.pairs):
        (up, up_shares), (down, down_shares) = (trial.analyse(paths.values(pair, side)) for side in (0, 1))
        by_path += [up, down]
        for key in up_shares:
            change, by_output = up_shares[key] - down_shares[key], influence.setdefault(key, {})
            squared_changes[key] = squared_changes.get(key, 0.0) + change**2
            for output, error in errors.items():
                by_output[output] = by_output.get(output, 0.0) + change * error[pair]
    vectors = [site.outputs[0] for site in sites if site.key in groups]
    for key, by_output in influence.items():
        for output, covariance in by_output.items():  # less what an output that was no cause gets by chance
            by_output[output] = (
                covariance
                * np.maximum(0, covariance**2 - 3 * squared_changes[key])
                / (covariance**2 + 1e-300)
            )
        # A vector has too many errors to tell apart, so it is given what the others leave.
        unexplained = paths.pairs * squared_changes[key] - sum(part**2 for part in by_output.values())
        by_output |= dict.fromkeys(vectors, np.sqrt(np.maximum(unexplained, 0) / max(len(vectors), 1)))
    return by_path, influence, squared_changes


def _refocus(paths: JointPaths, influence: dict[Estimand, Values]) -> None:
    """Tell the learner where each response's error matters, so that the next paths are most exact there."""
    learner, rng = paths.learner, paths.learner.context.rng("draws")
    for key, points in paths.points.items():
        total = np.zeros(len(points))
        for by_output in influence.values():
            sizes = np.abs(np.concatenate([by_output[site.outputs[0]] for site in learner.sites_of(key)]))
            total += sizes / (sizes.sum() or 1) * np.isfinite(points).all(axis=1)
        count = max(tuning.INDUCING_POINTS)
        learner.focus[key] = (
            points[rng.choice(len(total), count, p=total / total.sum())] if total.sum() > 0 else points[:0]
        )
