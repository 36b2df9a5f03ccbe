"""Run the model until the interval of the VoI itself, surrogate error included, is narrow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otvoi import limits
from otvoi.decision.assessment import VOPI, Estimand, as_stated, clip_to_range
from otvoi.decision.estimate import Estimate
from otvoi.errors import StudyError, whole
from otvoi.methods.adaptive import forecast, tails
from otvoi.methods.adaptive.batches import Batcher
from otvoi.methods.adaptive.failed_region_search import locate_failed_regions
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.paired_runs import choose_pairs
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.methods.adaptive.spread import Spread
from otvoi.methods.adaptive.stopping import State, StoppingRule, width_ratios
from otvoi.methods.adaptive.targets import Targets
from otvoi.methods.objectives import Probability, StudyObjective
from otvoi.methods.protocol import Batch, Context, Finding, Steps
from otvoi.methods.schedules import results_per_step
from otvoi.notices import Notice
from otvoi.problem.evaluation import outputs_in
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import states_of
from otvoi.problem.study import Study
from otvoi.sampling.mixture import Blend, Mixture

BUDGET = 400
_ROUND = 12  # of checks on the safe side, after which the surrogate may learn from them
_PATIENCE = 30  # further runs spent looking for a limit state that nothing crosses
SAMPLES = (2**16, 2**22)
_TRIAL_SAMPLES = (2**13, 2**15)  # on which the surrogate's error is measured
HELD = 2**23  # values of outputs at once
_GRAIN = 0.45  # of the allowed half-width: more error than this from single samples calls for more
SAMPLING_SHARE = 0.3  # of the allowed half-width: samples are cheap, so the runs get nearly all of it
FAR_OUT = 6.0  # standard deviations between prior and posterior past which samples are wasted on a reading


@dataclass(frozen=True)
class Settings:
    """Each safeguard can be switched off, to measure what it is worth."""

    checks: int = 8  # runs after the starting design that must test the predictions before any stop
    transforms: bool = True  # choose coordinates, response transform and kernel
    calibrate: bool = True  # widen by the errors of past predictions, and by the figure's drift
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
        boundaries = [node for node in tails.boundaries(targets) if outputs_in([node])]
        self.learner = Learner(context, boundaries, settings.transforms, settings.calibrate, settings.share)
        self.mixture = Blend((Mixture.nominal(self.graph.width),), np.ones(1))
        self.rng = context.rng("choices")
        readings = {name: signals for name, signals in readings.items() if outputs_in(signals)}
        self.batcher = Batcher(
            self.learner, boundaries, self.rng, settings.checks, settings.explore, readings
        )
        self.safe_side = SafeSide(self.learner, context.rng("safe_side"))
        self.ratios: list[tuple[int, float]] = []  # runs, and the largest half-width over what is allowed

    @property
    def study(self) -> Study:
        assert isinstance(self.objective, StudyObjective)
        return self.objective.study

    def run(self) -> Steps[Finding]:
        learner, context = self.learner, self.context
        if not self.graph.calls:
            self._aim()
            return self._conclude(None)
        yield from learner.start(BUDGET)
        aimed, confirmations, trials = 0, 3, _TRIAL_SAMPLES[0] // (2 if len(self.graph.outputs) > 512 else 1)
        rule = StoppingRule(self.settings.confirm, self._tails_were_tried())
        located = False  # the regions in which runs fail
        while True:
            learner.require_levels()
            eager = rule.state is not State.LEARNING or not rule.confirm
            eager |= any(fit.resting for fit in learner.fits.values())  # a plateau's edge moves
            if learner.runs >= 1.3 * aimed or (eager and learner.runs > aimed):
                self._aim()
                aimed = learner.runs
            self.safe_side.review()
            spread = self._measure(self.settings.calibrate, trials)
            allowed = self._allowed(spread.values)
            ratios = width_ratios(spread.widths, allowed)
            if max(ratios.values()) < 4 and max(width_ratios(spread.grain, allowed).values()) > _GRAIN:
                trials = min(
                    2 * trials, _TRIAL_SAMPLES[1], max(_TRIAL_SAMPLES[0], HELD // len(self.graph.outputs))
                )
            self._report(spread, allowed, ratios)
            if spread.suspects and confirmations and context.remaining(BUDGET) >= len(self.graph.calls):
                confirmations -= 1
                yield from learner.confirm(self.study, spread.suspects[:1])
                learner.refit()
                continue
            state = rule.observe(
                spread.widths, max(ratios.values()), self._still_looking(spread), self._checked()
            )
            if state is State.FINISHED and not located and not context.running:
                located = True
                if (yield from locate_failed_regions(learner, self.mixture, BUDGET)):
                    learner.refit()
                    continue
            if state is State.FINISHED:
                finding = self._conclude(replace(spread, widths=rule.widths))
                if context.running and not (yield from self._survives_the_rest(spread, rule.widths, trials)):
                    continue
                finding.surrogates = learner.metamodels()
                worst = max(width_ratios(rule.widths, allowed).values())
                if finding.converged or worst <= SAMPLING_SHARE or self._uncrossed(spread) or learner.flat():
                    return finding
                rule.tighten(worst)
            settled = state is not State.LEARNING
            if settled:
                self.safe_side.settle()
            count = min(
                self.batcher.size(settled and self._checked(), max(ratios.values())),
                context.remaining(BUDGET),
            )
            batches = self._checks(count, spread, settled)
            room = context.remaining(BUDGET) - len(batches)
            if settled and self.pacing.is_replayable:
                # Checks say little of the fit, so they come on top of the runs that confirm it.
                count = len(batches) + min(count, room)
            batches += choose_pairs(learner, spread, allowed, count, room, self.rng)
            batches += self.batcher.choose(
                max(0, count - len(batches)), spread, ratios, self._uncrossed(spread), self.mixture, settled
            )
            hopeless = self._distance() > 2 * FAR_OUT or learner.unresolved_ties()
            if (hopeless or not batches) and not context.running:
                return self._conclude_early(spread)
            if hopeless:
                yield from learner.finish_running()
            else:
                yield from learner.extend(batches, self.pacing.wait_for(results_per_step(learner.runs)))
            learner.refit()

    def _checks(self, count: int, spread: Spread, settled: bool) -> list[Batch]:
        """The next batch's checks on the safe side. They come once the search has settled, or before the
        budget runs out. A contradiction keeps a third of each batch for them."""
        if not (self._checks_safe_side() and self.safe_side.responses()):
            return []
        due, left = self.safe_side.due(), self.context.remaining(BUDGET)
        if settled:
            count = min(due, self.pacing.independent_size(_ROUND, count), left)
        elif left <= min(2 * due, (self.context.calls + left) // 2):
            count = min(due, math.ceil(0.6 * count))
        else:
            count = math.ceil(count / 3) * bool(self.safe_side.unexplained())
        return self.safe_side.choose(count, spread.x, spread.weights)

    def _checks_safe_side(self) -> bool:
        return self.settings.confirm and bool(self.settings.checks)

    def _survives_the_rest(self, spread: Spread, widths: dict[Estimand, float], trials: int) -> Steps[bool]:
        """The runs that are under way at the end are paid for, so they are one more test."""
        yield from self.learner.finish_running()
        self.learner.refit()
        after = self._measure(False, trials)
        allowed = self._allowed(after.values)
        return all(
            abs(after.values[f] - spread.values[f]) <= max(widths[f], allowed[f] / 10) / 2 for f in allowed
        )

    @abstractmethod
    def _aim(self) -> None:
        """Fit the sampling density to the surrogate as it now is."""

    @abstractmethod
    def _measure(self, drift: bool, trials: int) -> Spread:
        """The estimates on `trials` samples, and how far the surrogate's error can move them."""

    @abstractmethod
    def _conclude(self, spread: Spread | None, most: int = SAMPLES[1]) -> Finding:
        """The answer, on at most `most` samples of the surrogates."""

    def _allowed(self, values: dict[Estimand, float]) -> dict[Estimand, float]:
        return self.objective.allowed_widths(values, self.context.options)

    def _distance(self) -> float:
        """From the prior's centre to the posterior's, in standard deviations. A rare state is not far."""
        if (frame := self.mixture.parts[0].frame) is None:
            return 0.0
        return float(np.linalg.norm(np.delete(frame[0], [s.column for s in states_of(self.graph.inputs)])))

    def _extra_runs(self) -> int:
        """Runs beyond the starting design and the checks on the safe side, of the model that has fewest."""
        learner = self.learner
        counts = []
        for model, design in learner.designs.items():
            is_back, _ = design.look_up(learner.checked[model])
            counts.append(len(design) - learner.initial[model] - int(is_back.sum()))
        return min(counts)

    def _checked(self) -> bool:
        """A large starting design is only just enough for the slopes, so it takes more runs to test."""
        due = max(self.settings.checks, max(self.learner.initial.values()) // 2 * bool(self.settings.checks))
        if self._checks_safe_side() and (self.safe_side.due() or self.safe_side.waiting()):
            return False
        return not self.settings.confirm or self._extra_runs() >= due

    def _tails_were_tried(self) -> bool:
        """Whether earlier runs have already done the exploring that a confirming batch would."""
        learner = self.learner
        far = {m: np.abs(learner.locate(m, d.points)).max(axis=1) > 2.5 for m, d in learner.designs.items()}
        tried = all(far[model].sum() >= size / 2 for model, size in learner.initial.items())
        return tried and self._extra_runs() >= self.settings.checks

    def _uncrossed(self, spread: Spread) -> list[Expression]:
        if not self.objective.needs_crossings:
            return []
        return [node for node in spread.scarce if node in self.graph.modelled]

    def _still_looking(self, spread: Spread) -> bool:
        learner = self.learner
        spent = learner.runs - sum(learner.initial.values())
        return (
            bool(self._uncrossed(spread) or learner.flat() or self.batcher.unvisited(spread))
            and spent < self.settings.checks + _PATIENCE
        )

    def _progress(self, spread: Spread) -> dict[Estimand, Estimate]:
        """The estimates to show while the search goes on."""
        floor = -math.inf if self.study.requirements else 0.0
        shown = {}
        for estimand, value in spread.values.items():
            if estimand.kind in ("voi", "plan"):
                estimate = Estimate(value, value - spread.widths[estimand], value + spread.widths[estimand])
                shown[estimand] = as_stated(
                    estimand, clip_to_range(estimand, estimate, floor), self.study.goal
                )
        return shown

    def _report(self, spread: Spread, allowed: dict[Estimand, float], ratios: dict[Estimand, float]) -> None:
        shown = self._progress(spread)
        estimates = {estimand.name: estimate for estimand, estimate in shown.items()}
        targets = {estimand.name: width for estimand, width in allowed.items() if estimand in shown}
        worst = max(ratios, key=lambda figure: ratios[figure])
        self.ratios.append((self.learner.runs, ratios[worst]))
        outlook = forecast.forecast(self.learner, spread, worst, self.ratios)
        errors = {"half-width over allowed": ratios[worst]}
        self.context.report("learning", errors, estimates=estimates, targets=targets, forecast=outlook)

    def _excess(self, estimates: dict[Estimand, Estimate], share: float = 1.0) -> float:
        """The largest ratio of a half-width to `share` of what is allowed."""
        values = {figure: estimate.value for figure, estimate in estimates.items()}
        allowed = self._allowed(values)
        return (
            max(estimates[f].half_width / (share * w) if w else 0.0 for f, w in allowed.items())
            if allowed
            else 0.0
        )

    def _doubt_never_crossed(self, finding: Finding, node: Expression, trusted: bool) -> None:
        text = (
            f"limit state {self.graph.name(node)} was never crossed, though the search reached probabilities "
            "near 1e-12; check its threshold, its units and the direction of its inequality"
        )
        if node in self.graph.modelled:
            finding.doubt(Notice("never_crossed", text), trusted=trusted)
        else:  # no surrogate stands between this search and the truth
            finding.notices.append(Notice("never_crossed", text))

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

    def _review_runs(self, finding: Finding) -> None:
        finding.notices += self.safe_side.notices() + self.learner.scatter.notices()
        for notice in self.learner.unresolved_ties():
            finding.doubt(notice)
        for key in self.learner.flat():
            name, y = self.learner.output_map.name(key), self.learner.responses(key)
            same = f"{name} = {y[0]:g}" if y.ndim == 1 else f"the same {name}"
            text = f"every run gave {same}, so it is taken as constant"
            if np.ptp(y, axis=0).any():
                text = f"too few runs gave a different {name} to learn where it changes"
                finding.doubt(Notice("flat_response", text))
            elif finding.assessment and not finding.assessment.estimates[VOPI].value:
                text += "; check that the right output is read, and that it cannot change"
                finding.doubt(Notice("constant_response", text))
            else:
                finding.notices.append(Notice("constant_response", text))

    def _conclude_early(self, spread: Spread) -> Finding:
        """With no budget left, or no point left to run."""
        exhausted = self.context.remaining(BUDGET) > 0
        finding = self._conclude(
            spread, SAMPLES[1] if exhausted and not self.learner.unresolved_ties() else 2**18
        )
        if not exhausted:
            # The surrogate's error is in the intervals, but it means little until runs have tested it.
            finding.notices = [notice for notice in finding.notices if notice.code != "wide_interval"]
            notice, outlook = self.context.out_of_runs(), self.context.history[-1].forecast
            if outlook and not (self.context.halted or self._uncrossed(spread) or self.learner.flat()):
                finding.forecast = outlook
                remedies = forecast.remedies(outlook, self._is_decided(finding))
                notice = Notice(notice.code, ". ".join([notice.text, forecast.in_words(outlook), *remedies]))
            finding.doubt(notice, trusted=self._extra_runs() >= self.settings.checks)
        return finding


def wide_interval(samples: int) -> Notice:
    return Notice("wide_interval", f"an interval is still wider than asked for after {samples:,} samples")
