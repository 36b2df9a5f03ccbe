"""Run the model until the interval of the VoI itself, surrogate error included, is narrow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from otvoi import limits, tuning
from otvoi.arrays import Array
from otvoi.decision.assessment import Estimand, as_stated, clip_to_range
from otvoi.decision.estimate import Estimate
from otvoi.errors import StudyError, whole
from otvoi.methods.adaptive import forecast
from otvoi.methods.adaptive.batches import Batcher, Progress
from otvoi.methods.adaptive.failed_region_search import locate_failed_regions
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.methods.adaptive.sample_paths import JointPaths
from otvoi.methods.adaptive.stopping import State, StoppingRule, width_ratios
from otvoi.methods.adaptive.uncertainty import Trial, Uncertainty, propagate
from otvoi.methods.importance.density import boundaries, importance_density
from otvoi.methods.importance.targets import Targets
from otvoi.methods.objectives import Probability, StudyObjective
from otvoi.methods.protocol import Context, Finding, Steps
from otvoi.methods.schedules import results_per_step
from otvoi.notices import Notice
from otvoi.problem.evaluation import outputs_in
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import states_of
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Blend, Mixture

HELD = 2**23  # values of outputs in memory at once


@dataclass(frozen=True)
class Settings:
    """Each safeguard can be switched off, to measure what it is worth."""

    checks: int = 8  # runs after the starting design that must test the predictions before any stop
    transforms: bool = True  # choose coordinates, response transform and kernel
    calibrate: bool = True  # widen by the errors of past predictions, and by the estimand's drift
    explore: bool = True
    confirm: bool = True  # stop only if still settled after a further batch
    share: bool = True  # fit a vector, or many outputs, by their components

    def __post_init__(self) -> None:
        object.__setattr__(self, "checks", whole(self.checks, "checks", maximum=limits.TRAINING_POINTS))
        for name, value in vars(self).items():
            if name != "checks" and not isinstance(value, bool):
                raise StudyError(f"{name} must be true or false, not {value!r}")


class Search(ABC):
    """The loop of active learning. A subclass says how its objective is sampled and estimated.

    `readings` are the signals of the measurements to be valued, by name.
    """

    def __init__(
        self,
        context: Context,
        objective: StudyObjective | Probability,
        settings: Settings,
        targets: Targets,
        readings: Mapping[str, Sequence[Expression]],
    ) -> None:
        self.context, self.objective, self.settings, self.targets = context, objective, settings, targets
        self.graph, self.pacing = context.graph, context.options.pacing
        margins = [node for node in boundaries(targets) if outputs_in([node])]
        self.learner = Learner(context, margins, settings.transforms, settings.calibrate, settings.share)
        self.mixture = Blend((Mixture.nominal(self.graph.width),), np.ones(1))  # the importance density
        self.rng = context.rng("choices")
        self.safe_side = SafeSide(self.learner, context.rng("safe_side"), settings.confirm)
        readings = {name: signals for name, signals in readings.items() if outputs_in(signals)}
        self.batcher = Batcher(
            self.learner, self.safe_side, margins, self.rng, settings.checks, settings.explore, readings
        )
        self.ratios: list[tuple[int, float]] = []  # runs, and the largest half-width over what is allowed
        self._density_runs = 0  # when the density was last fitted
        self._trial_samples = tuning.TRIAL_SAMPLES[0] // (2 if self.learner.row_width > 512 else 1)

    @property
    def study(self) -> Study:
        assert isinstance(self.objective, StudyObjective)
        return self.objective.study

    def run(self) -> Steps[Finding]:
        learner, context = self.learner, self.context
        if not self.graph.calls:
            self._fit_density()
            return self._conclude(None)
        yield from learner.start(tuning.BUDGET)
        rule = StoppingRule(self.settings.confirm, self._tails_were_tried())
        suspects_to_run, has_located_failures = 3, False
        while True:
            learner.require_levels()
            was_settled = rule.state is not State.LEARNING
            self._update_density(is_settling=was_settled or not rule.confirm)
            self.safe_side.review()
            uncertainty = self._measure(self.settings.calibrate)
            allowed = self._allowed(uncertainty.values)
            ratios = width_ratios(uncertainty.widths, allowed)
            self._report(uncertainty, allowed, ratios)
            if (
                uncertainty.suspects
                and suspects_to_run
                and context.remaining(tuning.BUDGET) >= len(self.graph.calls)
            ):
                suspects_to_run -= 1
                yield from learner.confirm(self.study, uncertainty.suspects[:1])
                learner.refit()
                continue

            state = rule.observe(
                uncertainty.widths, max(ratios.values()), self._still_looking(uncertainty), self._checked()
            )
            if state is State.FINISHED and not has_located_failures and not context.running:
                has_located_failures = True
                if (yield from locate_failed_regions(learner, self.mixture, tuning.BUDGET)):
                    learner.refit()
                    continue
            if state is State.FINISHED:
                finding = self._conclude(replace(uncertainty, widths=rule.widths))
                if context.running and not (yield from self._survives_the_rest(uncertainty, rule.widths)):
                    continue
                finding.surrogates = learner.metamodels()
                worst = max(width_ratios(rule.widths, allowed).values())
                if (
                    finding.converged
                    or worst <= tuning.SAMPLING_SHARE
                    or self._uncrossed(uncertainty)
                    or learner.flat()
                ):
                    return finding
                rule.tighten(worst)

            if is_settled := state is not State.LEARNING:
                self.safe_side.settle()
            # Once a batch has confirmed the answer, no more runs are needed than are still due.
            due = self._tests_due() if is_settled and was_settled else None
            progress = Progress(
                allowed, ratios, self._uncrossed(uncertainty), is_settled, is_settled and self._checked(), due
            )
            batches = self.batcher.choose(uncertainty, progress, self.mixture)
            is_hopeless = self._distance() > 2 * tuning.FAR_OUT or learner.unresolved_ties()
            if (is_hopeless or not batches) and not context.running:
                return self._conclude_early(uncertainty)
            if is_hopeless:
                yield from learner.finish_running()
            else:
                yield from learner.extend(batches, self.pacing.wait_for(results_per_step(learner.runs)))
            learner.refit()

    def _update_density(self, is_settling: bool) -> None:
        """A rough one will do until the estimates settle. A plateau's edge moves more than most."""
        learner = self.learner
        growth = 1.0 if is_settling else 1.15 if any(map(learner.plateaus, learner.fits)) else 1.3
        if learner.runs > growth * self._density_runs:
            self._fit_density()
            self._density_runs = learner.runs

    def _fit_density(self) -> None:
        """To the surrogates as they now are."""
        self.mixture = Blend((importance_density(self.targets, self.learner, None, self.rng),), np.ones(1))

    def _measure(self, with_drift: bool) -> Uncertainty:
        """With more paths and samples as the search settles. A rough measure that passes is taken again."""
        last_ratio = self.ratios[-1][1] if self.ratios else 0.0
        if last_ratio > tuning.FAR_FROM_SETTLED:
            rough = propagate(
                self._trial(self._trial_samples // 2, tuning.FEW_PAIRS), self.safe_side, with_drift
            )
            if max(width_ratios(rough.widths, self._allowed(rough.values)).values()) > 1:
                return rough
        pairs = tuning.PAIRS * (2 if self.learner.runs >= 60 and last_ratio < 2 else 1)
        uncertainty = propagate(self._trial(self._trial_samples, pairs), self.safe_side, with_drift)
        allowed = self._allowed(uncertainty.values)
        is_near = max(width_ratios(uncertainty.widths, allowed).values()) < 4
        if (
            is_near
            and max(width_ratios(uncertainty.monte_carlo_errors, allowed).values()) > tuning.MONTE_CARLO_SHARE
        ):
            fewest, most = tuning.TRIAL_SAMPLES
            self._trial_samples = min(
                2 * self._trial_samples, most, max(fewest, HELD // self.learner.row_width)
            )
        return uncertainty

    def _draw_paths(
        self, samples: int, pairs: int, density: Mixture | None = None
    ) -> tuple[Array, Array, JointPaths]:
        """A sample of standard normal space, its log weights, and sample paths at it."""
        u, log_weights = next((density or self.mixture).draw(samples, self.context.rng("spread")))
        return u, log_weights, JointPaths(self.learner, self.graph.from_normal(u), pairs)

    def _survives_the_rest(self, before: Uncertainty, widths: dict[Estimand, float]) -> Steps[bool]:
        """The runs that are under way at the end are paid for, so they are one more test."""
        yield from self.learner.finish_running()
        self.learner.refit()
        after = self._measure(with_drift=False).values
        return all(
            abs(after[key] - before.values[key]) <= max(widths[key], allowed / 10) / 2
            for key, allowed in self._allowed(after).items()
            if key in before.values  # which lacks some if another action has become the best
        )

    @abstractmethod
    def _trial(self, samples: int, pairs: int) -> Trial:
        """The objective's analysis on so many samples, with so many pairs of sample paths."""

    @abstractmethod
    def _conclude(self, uncertainty: Uncertainty | None, most: int = tuning.FINAL_SAMPLES[1]) -> Finding:
        """The answer, on at most `most` samples of the surrogates."""

    def _allowed(self, values: dict[Estimand, float]) -> dict[Estimand, float]:
        return self.objective.allowed_widths(values, self.context.options)

    def _distance(self) -> float:
        """From the prior's centre to the posterior's, in standard deviations. A rare state is not far.

        Each direction that the readings pin down adds one to its square by chance. So it is the distance in
        one direction that is as unlikely.
        """
        if (frame := self.mixture.parts[0].frame) is None:
            return 0.0
        centre = np.delete(frame[0], [state.column for state in states_of(self.graph.inputs)])
        pinned = np.maximum(1 - np.linalg.svd(frame[1], compute_uv=False) ** 2, 0).sum()
        distance = stats.norm.isf(stats.chi2.sf(centre @ centre, max(pinned, 1)) / 2)
        return float(min(distance, np.linalg.norm(centre)))

    def _extra_runs(self) -> int:
        """Runs beyond the starting design and the checks on the safe side, of the model that has fewest."""
        learner = self.learner
        counts = []
        for model, design in learner.designs.items():
            is_back, _ = design.look_up(learner.checked[model])
            counts.append(len(design) - learner.initial[model] - int(is_back.sum()))
        return min(counts)

    def _tests_due(self) -> int:
        """How many more runs must test the surrogates. A large starting design is only just enough for the
        slopes. Until the runs outnumber the terms of a quadratic trend too, a fit can explain them all, even
        their scatter, and be far too sure. So more are due unless the half-widths have room for that."""
        inputs = max(len(frames[0].varying) for frames in self.learner.coordinates.values())
        has_room = self.ratios[-1][1] < 1 / tuning.EARLY_OVERCONFIDENCE
        checks = self.settings.checks
        due = max(checks, inputs // 2) if has_room else max(checks + tuning.FURTHER_TESTS, inputs)
        # Where one more mode or branch has just turned up, so may another.
        since = [len(fit.runs.y) - fit.restructured for fit in self.learner.fits.values() if fit.parts]
        return max(0, due - self._extra_runs(), *(checks - runs for runs in since))

    def _checked(self) -> bool:
        if self.safe_side.due() or self.safe_side.waiting():
            return False
        return not (self._tests_due() and self.settings.confirm)

    def _tails_were_tried(self) -> bool:
        """Whether earlier runs have already done the exploring that a confirming batch would."""
        learner = self.learner
        far = {m: np.abs(learner.locate(m, d.points)).max(axis=1) > 2.5 for m, d in learner.designs.items()}
        tried = all(far[model].sum() >= size / 2 for model, size in learner.initial.items())
        return tried and self._extra_runs() >= self.settings.checks

    def _uncrossed(self, uncertainty: Uncertainty) -> list[Expression]:
        if not self.objective.needs_crossings:
            return []
        return [node for node in uncertainty.scarce if node in self.graph.modelled]

    def _still_looking(self, uncertainty: Uncertainty) -> bool:
        learner = self.learner
        spent = learner.runs - sum(learner.initial.values())
        return (
            bool(self._uncrossed(uncertainty) or learner.flat() or self.batcher.unvisited(uncertainty))
            and spent < self.settings.checks + tuning.PATIENCE
        )

    def _progress(self, uncertainty: Uncertainty) -> dict[Estimand, Estimate]:
        """The estimates to show while the search goes on."""
        floor = -math.inf if self.study.requirements else 0.0
        shown = {}
        for estimand, value in uncertainty.values.items():
            if estimand.kind in ("voi", "plan"):
                estimate = Estimate(
                    value, value - uncertainty.widths[estimand], value + uncertainty.widths[estimand]
                )
                shown[estimand] = as_stated(
                    estimand, clip_to_range(estimand, estimate, floor), self.study.goal
                )
        return shown

    def _report(
        self, uncertainty: Uncertainty, allowed: dict[Estimand, float], ratios: dict[Estimand, float]
    ) -> None:
        shown = self._progress(uncertainty)
        estimates = {estimand.name: estimate for estimand, estimate in shown.items()}
        targets = {estimand.name: width for estimand, width in allowed.items() if estimand in shown}
        worst = max(ratios, key=ratios.__getitem__)
        self.ratios.append((self.learner.runs, ratios[worst]))
        outlook = forecast.forecast(self.learner, uncertainty, worst, self.ratios)
        errors = {"half-width over allowed": ratios[worst]}
        self.context.report("learning", errors, estimates=estimates, targets=targets, forecast=outlook)

    def _excess(self, estimates: dict[Estimand, Estimate], share: float = 1.0) -> float:
        """The largest ratio of a half-width to `share` of what is allowed."""
        values = {estimand: estimate.value for estimand, estimate in estimates.items()}
        allowed = self._allowed(values)
        return max(
            (estimates[key].half_width / (share * width) for key, width in allowed.items() if width),
            default=0.0,
        )

    def _is_decided(self, finding: Finding) -> bool:
        """Whether every measurement's verdict is clear, though more was asked for."""
        if self.context.options.until == "decided" or not (finding.trusted and finding.assessment):
            return False
        estimates, is_clear = finding.assessment.estimates, []
        for name, measurement in self.study.measurements.items():
            if Estimand("voi", name) in estimates:
                voi = estimates[Estimand("voi", name)]
                has_fixed_price = name not in self.study.prices
                net = (
                    voi.scaled(1, -measurement.cost) if has_fixed_price else estimates[Estimand("net", name)]
                )
                is_clear.append(not net.low <= 0 <= net.high)
        return bool(is_clear) and all(is_clear) and self._extra_runs() >= self.settings.checks

    def _conclude_early(self, uncertainty: Uncertainty) -> Finding:
        """With no budget left, or no point left to run."""
        exhausted = self.context.remaining(tuning.BUDGET) > 0
        finding = self._conclude(
            uncertainty,
            tuning.FINAL_SAMPLES[1] if exhausted and not self.learner.unresolved_ties() else 2**18,
        )
        if not exhausted:
            # The surrogate's error is in the intervals, but it means little until runs have tested it.
            finding.notices = [notice for notice in finding.notices if notice.code != "wide_interval"]
            notice, outlook = self.context.out_of_runs(), self.context.history[-1].forecast
            if outlook and not (self.context.halted or self._uncrossed(uncertainty) or self.learner.flat()):
                finding.forecast = outlook
                remedies = forecast.remedies(outlook, self._is_decided(finding))
                notice = Notice(notice.code, ". ".join([notice.text, forecast.in_words(outlook), *remedies]))
            finding.doubt(notice, trusted=self._extra_runs() >= self.settings.checks)
        return finding
