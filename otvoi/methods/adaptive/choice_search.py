"""The adaptive search for a study with choices. One surrogate serves all of their values."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array, blocks
from otvoi.decision.assessment import VOPI, Estimand, allowed_error, clip_to_range
from otvoi.decision.choices.policies import Solution
from otvoi.decision.choices.valuation import ChoiceAssessment
from otvoi.decision.posterior import Observation
from otvoi.decision.sample import normalise
from otvoi.methods.adaptive.choice_trial import ChoiceTrial
from otvoi.methods.adaptive.learner import Learner, Responses
from otvoi.methods.adaptive.review import doubt_never_crossed, review_runs, wide_interval
from otvoi.methods.adaptive.sample_paths import JointPaths
from otvoi.methods.adaptive.search import HELD, Search, Settings
from otvoi.methods.adaptive.uncertainty import Trial, Uncertainty
from otvoi.methods.choices.density import with_choice_columns, with_policies
from otvoi.methods.choices.finding import ChoiceEvaluation, design_for_events
from otvoi.methods.choices.states import ChoiceProblem, ChoiceStates
from otvoi.methods.findings import assess_objective, doubt_reading
from otvoi.methods.importance.density import importance_density
from otvoi.methods.importance.posterior_modes import posterior_density
from otvoi.methods.importance.targets import Targets
from otvoi.methods.objectives import Decision, PosteriorAnalysis
from otvoi.methods.protocol import Context, Finding
from otvoi.problem.evaluation import Values, evaluate, outputs_in
from otvoi.problem.expression import Expression
from otvoi.problem.inputs import from_normal, normal_width
from otvoi.sampling.mixture import Blend, Mixture
from otvoi.surrogates.protocol import Surrogate

_ROUGH_SAMPLES, _TRAINING_SAMPLES = 2**14, 2**17
_FIRST_ROUNDS = 3  # of search and density in turn, before either can be relied on


class _OfInputs:
    """The learner's predictions of expressions that have no choice left, from the inputs' own columns."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner

    def _padded(self, u: Array) -> Array:
        return np.pad(u, ((0, 0), (0, len(self._learner.graph.choices))))

    def predict(self, nodes: Sequence[Expression], u: Array, uncensored: bool = False) -> Array:
        return self._learner.predict(nodes, self._padded(u), uncensored)

    def edges(self, outputs: Sequence[Expression]) -> list[Callable[[Array], Array]]:
        return [lambda u, edges=edges: edges(self._padded(u)) for edges in self._learner.edges(outputs)]  # type: ignore[misc]


class ChoiceSearch(Search):
    objective: Decision

    def __init__(self, context: Context, objective: Decision, settings: Settings) -> None:
        study = objective.study
        targets = Targets(
            study.graph, study.stakes, list(study.actions.values()), list(study.events.values())
        )
        super().__init__(context, objective, settings, targets, {})
        self.problem, self.decision = ChoiceProblem(study), objective
        self._channels = {name: measurement.channels for name, measurement in objective.valued.items()}
        self._predictions = _OfInputs(self.learner)
        width = normal_width(self.graph.inputs)
        wide = Mixture(np.zeros((2, width)), np.array([0.5, 0.5]), np.array([1, 1 + 1.6 / width**0.5]))
        self._uninformed = Blend((wide,), np.ones(1))
        self.density = self._uninformed  # of the inputs alone
        self.solution: Solution | None = None

    def _known(self, x: Array, outputs: Sequence[Expression] = ()) -> Values:
        """At (n, inputs): the outputs that depend on no choice, and any others without one."""
        free = [output for site in self.learner.sites() for output in outputs_in(site.outputs)]
        needed = [output for output in (*free, *outputs) if output not in self.problem.dependent]
        padded = np.pad(x, ((0, 0), (0, len(self.graph.choices))))
        known = self.learner.values(padded, dict.fromkeys(needed), self.learner.typical())
        return {node: values for node, values in known.items() if node not in self.problem.dependent}

    def _respond(self, responses: Responses | None = None) -> Callable[[Expression, Array], Values]:
        return functools.partial(self.learner.respond, responses=responses or self.learner.typical())

    def _draw(
        self, density: Blend, count: int, observation: Observation | None, rng: np.random.Generator
    ) -> tuple[Array, Array, ChoiceStates]:
        """Standard normal points, their log weights under the prior, and the states given a reading."""
        u, log_weights = map(np.concatenate, zip(*density.draw(count, rng), strict=True))
        known, given = self._known(from_normal(self.graph.inputs, u)), log_weights
        if observation is not None:
            fits = observation.log_likelihood(evaluate(self.study.observed, known, len(u)))
            given = log_weights + np.maximum(np.nan_to_num(fits, nan=-np.inf), -1e300)
        return u, log_weights, ChoiceStates.of(self.problem, normalise(given), known, self._respond())

    def _affordable(self, count: int) -> int:
        row_width = len(self.problem.frontier) + self.learner.row_width + self.graph.width
        return max(2**12, min(count, self.context.options.samples or count, 2 * HELD // row_width))

    def _density_for(self, solution: Solution, observation: Observation | None) -> Blend:
        """Around the failures of each action's best design and, for members, of the extreme designs."""
        space = self.problem.space
        designs = [each.design for each in solution.by_action]
        for action, used in enumerate(space.used) if self.study.measurements else ():
            if any(space.choices[j].size for j in used):
                designs += [space.at_shares(action, share) for share in (0, 1)]
        named = {str(k): design for k, design in enumerate({d.tobytes(): d for d in designs}.values())}
        listed = self.problem.listed(named, design_for_events(solution))
        if observation is not None:
            return posterior_density(listed, self._predictions, observation, self.rng)
        targets = replace(Targets.of_decision(listed), facts=[], decision=replace(listed, given={}))
        return Blend((importance_density(targets, self._predictions, None, self.rng),), np.ones(1))

    def _improved(
        self, density: Blend, observation: Observation | None, with_policies_too: bool
    ) -> tuple[Solution, Blend]:
        """A rough solution on a sample of the density, and a density for that solution."""
        u, _, states = self._draw(density, self._affordable(_ROUGH_SAMPLES), observation, self.rng)
        solution = Solution(self.problem.space, states)
        solution.fit(self._channels if with_policies_too else {}, is_rough=True)
        return solution, with_policies(self._density_for(solution, observation), solution, u, self.rng)

    def _fit_density(self) -> None:
        if (observation := self.objective.observation) is not None:
            u = self.rng.standard_normal((8192, normal_width(self.graph.inputs)))
            u[::8] *= 2.5  # so that a reading that is nearly always the same shows its other values
            signals = np.nan_to_num(self._predictions.predict(self.study.observed, u))
            observation = observation.smoothed(signals, np.resize([1e-9, *[1] * 7], len(u)))
            self.decision = replace(self.decision, observation=observation)
        for rounds_left in reversed(range(_FIRST_ROUNDS + 1 if self.solution is None else 1)):
            self.solution, self.density = self._improved(self.density, observation, rounds_left < 2)
        self.mixture = with_choice_columns(self.density, len(self.graph.choices))

    def _update_density(self, is_settling: bool) -> None:
        """The search is the dear part, so it is repeated only as the runs grow."""
        if self.learner.runs > (1.1 if is_settling else 1.25) * self._density_runs:
            self._fit_density()
            self._density_runs = self.learner.runs

    def _trial(self, samples: int, pairs: int) -> Trial:
        assert self.solution is not None
        samples = max(2**11, min(samples, 4 * samples // (1 + len(self._channels))))
        rng = self.context.rng("spread")
        u, log_weights, states = self._draw(self.density, samples, self.decision.observation, rng)
        trial = ChoiceTrial(
            self.decision, self.solution, states, from_normal(self.graph.inputs, u), log_weights
        )
        return trial.trial(lambda x: JointPaths(self.learner, x, pairs))

    def _allowed(self, values: dict[Estimand, float]) -> dict[Estimand, float]:
        """The cost of the best design stands in for the VoPI. A continuous choice needs it more precisely."""
        assert self.solution is not None
        options, space, study = self.context.options, self.problem.space, self.study
        tolerance, vopi = options.tolerance, abs(values[VOPI])
        action = int(self.solution.prior.design[-1])
        cost = Estimand("expected", list(study.actions)[action])
        is_continuous = space.is_continuous[list(space.used[action])].any()
        allowed = {cost: tolerance * vopi * (1 if is_continuous or not self._channels else 4)}
        if isinstance(self.objective, PosteriorAnalysis):
            allowed[cost] = max(allowed[cost], tolerance * abs(values[cost]) / (5 if is_continuous else 1))
        for name, measurement in self.objective.valued.items():
            voi = Estimand("voi", name)
            allowed[voi] = allowed_error(values[voi], vopi, tolerance)
            if options.until == "decided":
                price = values.get(Estimand("price", name), measurement.cost)
                allowed[voi], allowed[cost] = (
                    max(allowed[voi], abs(values[voi] - price)),
                    max(allowed[cost], vopi / 2),
                )
        allowed = {estimand: max(width, 1e-6 * abs(values[cost])) for estimand, width in allowed.items()}
        for _, event, limit in space.requirements:
            width = max(abs(values[Estimand("event", event)] - limit), 4 * tolerance * limit)
            allowed[Estimand("event", event)] = width or 1.0
        return allowed

    def _final_solution(self, uncertainty: Uncertainty | None) -> Solution:
        """On a larger sample, with each required event's probability raised by the surrogate's error."""
        errors = [
            uncertainty.widths[Estimand("event", event)]
            / max(uncertainty.values[Estimand("event", event)], limit, 1e-300)
            for _, event, limit in self.problem.space.requirements
            if uncertainty
        ]
        count, rng = self._affordable(_TRAINING_SAMPLES), self.context.rng("candidates")
        _, _, states = self._draw(self.density, count, self.decision.observation, rng)
        solution = Solution(self.problem.space, states, safety_factor=1 + min(1.0, max(errors, default=0.0)))
        solution.fit(self._channels, is_rough=False)
        return solution

    def _earlier_design(self) -> Array | None:
        """In an update, the design that was best before its reading."""
        if not isinstance(self.decision, PosteriorAnalysis):
            return None
        observation, density = self.decision.earlier_observation, self._uninformed
        for _ in range(_FIRST_ROUNDS):
            _, density = self._improved(density, observation, with_policies_too=False)
        _, _, states = self._draw(density, self._affordable(_TRAINING_SAMPLES // 2), observation, self.rng)
        return Solution(self.problem.space, states).prior.design

    def _conclude(self, uncertainty: Uncertainty | None, most: int = tuning.FINAL_SAMPLES[1]) -> Finding:
        """Value the final solution on fresh samples until they add little, then add the surrogates' error."""
        options, self.solution = self.context.options, self._final_solution(uncertainty)
        is_predicted, respond = bool(self.graph.calls), self._respond()
        evaluation = ChoiceEvaluation(
            self.problem, self.decision, self.solution, self._earlier_design(), is_predicted, options
        )
        outputs, accumulator = evaluation.listed_objective.graph.outputs, evaluation.accumulator
        most = options.samples or min(most, tuning.QUICK_SAMPLES, 2**25 // (8 * len(self._channels) + 1))
        due, assessment = min(most, options.samples or tuning.FINAL_SAMPLES[0]), None
        for u, log_weights in self.density.draw(most, self.context.rng("samples")):
            x = from_normal(self.graph.inputs, u)
            for rows in blocks(
                len(x), max(self._affordable(len(x)) // 2, 2**15 * (self.learner.row_width < 256))
            ):
                evaluation.add(x[rows], log_weights[rows], self._known(x[rows], outputs), respond)
            if accumulator.count >= due:
                listed = assess_objective(evaluation.listed_objective, accumulator.sample(), options.seed)
                assessment = evaluation.assessment(listed) if listed else None
                if (
                    not assessment
                    or (excess := self._excess(assessment.estimates, tuning.SAMPLING_SHARE)) <= 1
                ):
                    break
                due = min(most, math.ceil(accumulator.count * min(excess, 4) ** 2))
        if assessment and uncertainty:
            assessment = self._with_surrogate_error(assessment, uncertainty)
        finding = Finding(assessment, 0, includes_surrogate_error=True, surrogates=self.learner.metamodels())
        doubt_reading(finding, self.decision, self._distance())
        for node in uncertainty.scarce if uncertainty else ():
            doubt_never_crossed(finding, self.graph, node, trusted=False)
        review_runs(finding, self.learner, self.safe_side)
        evaluation.review(finding)
        if finding.converged and finding.assessment and self._excess(finding.assessment.estimates) > 1:
            finding.doubt(wide_interval(accumulator.count), trusted=True)
        return finding

    def _with_surrogate_error(
        self, assessment: ChoiceAssessment, uncertainty: Uncertainty
    ) -> ChoiceAssessment:
        widths, actions = dict(uncertainty.widths), list(self.study.actions)
        of_best = widths[Estimand("expected", actions[assessment.sample.prior_action])]
        widths[VOPI] = math.hypot(of_best, self._perfect_cost_error(assessment.solution))
        widths[Estimand("unchanged")] = of_best
        estimates = {
            estimand: clip_to_range(
                estimand, estimate.widened(*[widths[estimand]] * 2), assessment.sample.floor
            )
            for estimand, estimate in assessment.estimates.items()
        }
        return replace(assessment, estimates=estimates)

    def _perfect_cost_error(self, solution: Solution) -> float:
        """How far the cost under perfect information moves if each response to a choice is two sd off.

        Those designs lie right on the limit states, where a sample path would make half of them fail.
        """
        states = solution.states.take(slice(2**11))
        assert isinstance(states, ChoiceStates)

        def cost_at(sds: float) -> float:
            def shifted(fit: Surrogate, points: Array, positions: Array) -> Array:
                mean, sd = fit.predict(points, positions)
                return mean + sds * sd

            responses = {key: functools.partial(shifted, fit.best) for key, fit in self.learner.fits.items()}
            moved = replace(states.take(slice(None)), respond=self._respond(responses))
            return solution.space.certain_equivalent(solution.best_by_state(moved)[1], states.weights)

        return abs(cost_at(2) - cost_at(-2)) / 2 if self.problem.columns_by_call else 0.0
