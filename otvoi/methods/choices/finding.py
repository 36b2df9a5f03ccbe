"""From a solution and a fresh sample to the finding of a study with choices, with its warnings."""

import math
from dataclasses import fields, replace

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.assessment import VOPI, Assessment, Estimand
from otvoi.decision.choices.curve import CurvePolicy
from otvoi.decision.choices.policies import Solution
from otvoi.decision.choices.policy_gap import policy_gap
from otvoi.decision.choices.search import FEW_DESIGNS, best
from otvoi.decision.choices.valuation import ChoiceAssessment, SampleAtChoices, Valuer
from otvoi.decision.estimate import Estimate, mean
from otvoi.decision.sample import Sample
from otvoi.errors import StudyError
from otvoi.methods.accumulator import SampleAccumulator
from otvoi.methods.choices.states import UNCHANGED, ChoiceProblem, ChoiceStates, Respond
from otvoi.methods.objectives import Decision, PosteriorAnalysis
from otvoi.methods.protocol import Finding, Options
from otvoi.notices import Notice
from otvoi.problem.evaluation import Values, evaluate
from otvoi.problem.noise import reading_count

_NOTABLE_CHANCE = 0.02  # of the readings after which a choice is at the end of its range
_HEAVIEST_SHARE = 0.02  # of one state in an expected disutility, past which its tail is not sampled
_FAILED_SEARCH = 0.1  # of the VoPI, by which a policy does worse than no reading


class ChoiceEvaluation:
    """Values a solution on fresh blocks of states.

    With each action at its best choices the study is one of listed actions, whose costs and events are
    estimated as any other's. After a reading, `earlier_design` is the one that was best before it.
    """

    def __init__(
        self,
        problem: ChoiceProblem,
        objective: Decision,
        solution: Solution,
        earlier_design: Array | None,
        predicted: bool,
        options: Options,
    ) -> None:
        self._problem, self._objective, self._solution, self._earlier = (
            problem,
            objective,
            solution,
            earlier_design,
        )
        designs = dict(zip(problem.study.actions, (each.design for each in solution.by_action), strict=True))
        designs |= {} if earlier_design is None else {UNCHANGED: earlier_design}
        listed = problem.listed(designs, design_for_events(solution))
        self.listed_objective = PosteriorAnalysis(listed, objective.observation)
        self.accumulator = SampleAccumulator(listed, predicted)
        channels = {name: measurement.channels for name, measurement in objective.valued.items()}
        self._valuer, self._options = Valuer(solution, channels, options.seed), options
        self._prices: list[Array] = []

    def add(
        self, x: Array, log_weights: Array, known: Values, respond: Respond | None, u: Array | None = None
    ) -> None:
        """`known` has the outputs of the listed study, and those that depend on no choice."""
        self.accumulator.add(x, log_weights, known, u)
        self._valuer.add(ChoiceStates.of(self._problem, np.full(len(x), 1 / len(x)), known, respond))
        self._prices.append(evaluate(list(self._problem.study.prices.values()), known, len(x)))

    def assessment(self, listed: Assessment) -> ChoiceAssessment:
        """From that of the listed study, whose sample is conditioned on all that is given."""
        study, solution, weights = self._problem.study, self._solution, listed.sample.weights
        estimates = listed.estimates | self._valuer.estimates(weights)
        if solution.prior.shadow_prices.any():
            of_best = Estimand("expected", list(study.actions)[int(solution.prior.design[-1])])
            estimates[of_best] = self._valuer.covering_optimum(estimates[of_best], weights)
        if unchanged := estimates.pop(Estimand("expected", UNCHANGED), None):
            estimates[Estimand("unchanged")] = unchanged
        for name, prices in zip(study.prices, np.vstack(self._prices).T, strict=True):
            estimates[Estimand("price", name)] = mean(prices, weights)
        at_choices = {each.name: getattr(listed.sample, each.name) for each in fields(Sample)}
        at_choices |= {
            "costs": listed.sample.costs[:, : len(study.actions)],
            "requirements": solution.space.requirements,
        }
        sample = SampleAtChoices(**at_choices, action=int(solution.prior.design[-1]))
        return ChoiceAssessment(sample, estimates, {}, solution=solution, earlier_design=self._earlier)

    def review(self, finding: Finding) -> None:
        """Give the finding its rules, its prior action and the warnings about its choices."""
        assessment, study = finding.assessment, self._problem.study
        if not isinstance(assessment, ChoiceAssessment):
            return
        weights, valuer, valued = assessment.sample.weights, self._valuer, self._objective.valued
        before = self._solution.prior.design if self._earlier is None else self._earlier
        finding.prior_action = int(before[-1])
        self._refuse_unmet()
        estimates, uncovered = dict(assessment.estimates), []
        for name in self._inexact_searches():
            if reaching := self._reaching_best_policy(name, estimates[Estimand("voi", name)]):
                estimates[Estimand("voi", name)] = reaching
            else:
                uncovered.append(name)
        finding.notices += self._range_notices(weights) + _search_notices(uncovered)
        withheld = [name for name in valued if not valuer.keeps_requirements(name, weights)]
        for name in withheld:
            text = f"the sample is too thin to be sure that the choices after {name} keep the requirements"
            finding.doubt(
                Notice("requirement_in_tail", f"{text}, so no rule is given; use update on a reading")
            )
        for name in valued:
            if (
                valuer.loss_against_prior(name, weights)
                > _FAILED_SEARCH * assessment.estimates[VOPI].value
                > 0
            ):
                text = f"the search found no sound policy after {name}, so its VoI is unknown"
                finding.doubt(Notice("searched_choices", f"{text}; list a few values of the choices"))
            if (chance := valuer.chance(name, "is_unmet", weights).value) > 1e-4:
                text = (
                    f"after {chance:.2%} of the readings of {name}, no choice meets the requirements. "
                    "The VoI takes the one that comes nearest; widen the range, or add an action such as "
                    "closing"
                )
                finding.notices.append(Notice("requirement_unmet", text))
        if valuer.heaviest_share(weights) > _HEAVIEST_SHARE:
            text = "under this risk tolerance, the costs of the best choices rest on a few extreme states"
            finding.doubt(Notice("risk_in_tail", f"{text}; cap the losses, or raise risk_tolerance"))
        rules = {
            name: valuer.rule(name, list(study.actions), weights, estimates[Estimand("voi", name)].value)
            for name in valued
        }
        finding.assessment = replace(assessment, estimates=estimates, rules=rules, withheld=withheld)

    def _reaching_best_policy(self, name: str, voi: Estimate) -> Estimate | None:
        """The VoI with what its policy gives up. None if that is unknown, or its bound too loose for use."""
        solution, channels = self._solution, self._objective.valued[name].channels
        gap = policy_gap(solution, solution.policies[name].best, solution.states.signals[name], channels)
        if gap is None:
            return None
        reaching = gap.added_to(voi)
        is_tight = reaching.half_width <= max(self._options.tolerance * reaching.value, 1.2 * voi.half_width)
        return reaching if is_tight else None

    def _refuse_unmet(self) -> None:
        space = self._solution.space
        if self._solution.prior.violation:
            prior = best(
                [each for each, used in zip(self._solution.by_action, space.used, strict=True) if used]
            )
            action, event, limit = space.requirements[int(np.argmax(prior.excess))]
            least = self._solution.states.weights @ self._solution.states.outcome(prior.design).hits
            stems = dict.fromkeys(space.choices[j].stem for j in space.used[action])
            name, found = list(self._problem.study.actions)[action], least[int(np.argmax(prior.excess))]
            raise StudyError(
                f"requirements.{name}: no value of {' and '.join(stems)} brings the probability of {event} "
                f"within {limit:g}; the least that was found is {found:.3g}. Widen the range, or add an "
                "action such as closing"
            )

    def _range_notices(self, weights: Array) -> list[Notice]:
        space, design, notices = self._solution.space, self._solution.prior.design, []
        for j in space.used[int(design[-1])]:
            choice = space.choices[j]
            if not choice.values and min(design[j] - choice.low, choice.high - design[j]) < 2e-3 * (
                choice.high - choice.low
            ):
                text = f"the best {choice.stem} is at an end of its range, {choice.low:g} to {choice.high:g}"
                notices.append(Notice("choice_at_end", f"{text}; a better value may lie beyond it"))
        for name in self._objective.valued if not notices else ():
            if (chance := self._valuer.chance(name, "is_at_end", weights).value) > _NOTABLE_CHANCE:
                text = f"after {chance:.0%} of the readings of {name}, a choice is at an end of its range"
                notices.append(Notice("choice_at_end", f"{text}; a wider one may make it worth more"))
        return list(dict.fromkeys(notices))

    def _inexact_searches(self) -> list[str]:
        """The search is exact only for a few designs, or continuous choices, along one noisy reading."""
        space, inexact = self._solution.space, []
        designs = math.prod(len(choice.values) or 1 for choice in space.choices)
        for name, measurement in self._objective.valued.items():
            policy = self._solution.policies[name].best
            is_listed = isinstance(policy, CurvePolicy) and policy.outcomes is not None
            is_smoothed = isinstance(policy, CurvePolicy) and policy.is_smoothed
            if (
                designs > FEW_DESIGNS
                or is_smoothed
                or not (is_listed or reading_count(measurement.channels) == 1)
            ):
                inexact.append(name)
        return inexact


def _search_notices(inexact: list[str]) -> list[Notice]:
    if not inexact:
        return []
    names = ", ".join(inexact[:5]) + ", ..." * (len(inexact) > 5)
    text = f"the choices after {names} come from a search, which may miss a better policy"
    return [Notice("searched_choices", f"{text}, so the VoI errs low")]


def design_for_events(solution: Solution) -> Array:
    """The best design, with the choices that its action does not use as in the best action that does."""
    design = solution.prior.design.copy()
    for each in sorted(solution.by_action, key=lambda each: each.rank, reverse=True):
        used = list(solution.space.used[int(each.design[-1])])
        design[used] = each.design[used]
    return design
