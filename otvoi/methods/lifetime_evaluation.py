"""Policy evaluation for a lifetime: rollouts of the chosen plans on fresh components, and their finding."""

from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, effective_size
from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import UNKNOWN, Estimate, mean
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.sample import normalise
from otvoi.errors import StudyError
from otvoi.methods.lifetime_hazards import Oracle
from otvoi.methods.lifetime_simulator import LifetimeSimulator, TrajectorySample
from otvoi.methods.protocol import Finding, LifetimePolicyResult, Steps
from otvoi.methods.unseen import FEWEST_HITS
from otvoi.notices import Notice
from otvoi.planning.lifetime.policy_steps import policy_steps
from otvoi.planning.lifetime.rollout import Rollout, roll_out
from otvoi.planning.lifetime.search import Policies
from otvoi.planning.steps import BEST, BOUND, FIXED, WITHOUT, FixedPlan
from otvoi.problem.history import GIVEN_IS_OF_NEW
from otvoi.sampling.mixture import Mixture

_PLANS = (WITHOUT, FIXED, BEST)
_SIMPLE_LIVES = 2**15  # on which the other simple plans, which are only shown, are priced
_ALLOWED_BREACH = 1.2  # times the cap, which the fresh lives may not surely pass at any node
_NOTABLE_BREACH = 1e-3  # the chance of a branch on which a cap that cannot be kept is an error


class _Block(NamedTuple):
    """The rollouts of every plan on one block of lives."""

    log_weights: Array  # (n,)
    log_scale: float  # the rollouts' weights are exp(log_weights - log_scale), which cannot overflow
    rollouts: dict[Estimand, Rollout]


class _Costs(NamedTuple):
    """The lives whose costs are defined under every plan."""

    by_plan: dict[Estimand, Array]  # each (n,)
    weights: Array  # (n,), summing to one
    undefined_share: float  # of the weight of all lives, that of those left out


class PolicyEvaluation:
    """Accumulates rollouts of the plans, a block of lives at a time.

    All plans meet the same components and the same seed, so that their differences are estimated well.
    `policies` is None if no component can have had the history.
    """

    def __init__(
        self, simulator: LifetimeSimulator, policies: Policies | None, mixture: Mixture, oracle: Oracle
    ) -> None:
        self.count = 0  # of the lives drawn so far
        self._failing_count = 0  # of those whose first component would fail if left alone
        self._simulator = simulator
        self._policies = policies
        self._oracle = oracle
        self._renew = simulator.renewal_sampler(mixture, oracle)
        self._blocks: list[_Block] = []

    def add(self, u: Array, log_weights: Array, rng: np.random.Generator) -> Steps[None]:
        """Add the lives that start from (n, dimension) standard normal points with (n,) log weights."""
        sample = yield from self._simulator.sample(u, log_weights, self._oracle, rng)
        if self._policies is not None and np.isfinite(sample.log_posterior.max()):
            block = yield from self._roll_out(self._policies, sample, log_weights, int(rng.integers(2**40)))
            self._blocks.append(block)
        self.count += len(u)
        self._failing_count += int(np.count_nonzero(sample.trajectories.hazards.max(axis=1) > 1e-12))

    def _roll_out(
        self, policies: Policies, sample: TrajectorySample, log_weights: Array, seed: int
    ) -> Steps[_Block]:
        log_scale = sample.log_posterior.max()
        weights = np.exp(sample.log_posterior - log_scale)
        calendar = self._simulator.calendar
        rollouts, by_controller = {}, {}
        for plan, controller in policies.controllers.items():
            if controller not in by_controller and (plan in _PLANS or self.count < _SIMPLE_LIVES):
                by_controller[controller] = yield from roll_out(
                    controller, calendar, sample.trajectories, sample.u, weights, self._renew, seed
                )
            if controller in by_controller:
                rollouts[plan] = by_controller[controller]
        # An undefined trajectory keeps its importance weight, so that the share left out can be reported.
        life_log_weights = np.where(sample.trajectories.is_defined, sample.log_posterior, log_weights)
        return _Block(life_log_weights, log_scale, rollouts)

    def _costs(self) -> _Costs:
        costs = {
            plan: np.concatenate([block.rollouts[plan].costs for block in self._blocks]) for plan in _PLANS
        }
        weights = normalise(np.concatenate([block.log_weights for block in self._blocks]))
        is_defined = np.isfinite(list(costs.values())).all(axis=0)
        return _Costs(
            by_plan={plan: plan_costs[is_defined] for plan, plan_costs in costs.items()},
            weights=weights[is_defined] / weights[is_defined].sum(),
            undefined_share=weights[~is_defined].sum(),
        )

    def estimates(self) -> dict[Estimand, Estimate]:
        """Each plan's expected cost, and its saving against doing nothing, as means over the lives."""
        if not self._blocks:
            return dict.fromkeys(_PLANS, UNKNOWN)
        costs, weights, _ = self._costs()
        savings = {Estimand("saving", plan.name): costs[WITHOUT] - costs[plan] for plan in (FIXED, BEST)}
        return {estimand: mean(values, weights) for estimand, values in (costs | savings).items()}

    def _mean(self, by_block: list[Array]) -> Estimate:
        """Of the lives in the first blocks, where they are defined."""
        values = np.concatenate(by_block)
        log_weights = np.concatenate([block.log_weights for block in self._blocks[: len(by_block)]])
        is_defined = np.isfinite(values)
        return mean(values[is_defined], normalise(log_weights[is_defined]))

    def _further_estimates(self, policies: Policies) -> dict[Estimand, Estimate]:
        """The bound, the cost of each simple plan, and what the best plan spends on each measurement."""
        estimates, best = {BOUND: policies.bound}, self.estimates()[BEST]
        for plan in (plan for plan in policies.controllers if plan not in _PLANS):
            # It has met fewer lives, so it is measured from the best plan on those.
            rollouts = [block.rollouts for block in self._blocks if plan in block.rollouts]
            if rollouts:
                extra = self._mean([each[plan].costs - each[BEST].costs for each in rollouts])
                estimates[plan] = best.scaled(1, extra.value).widened(extra.half_width, extra.half_width)
        for k, name in enumerate(self._simulator.study.measurements):
            spending = [block.rollouts[BEST].spending[k] for block in self._blocks]
            estimates[Estimand("price", name)] = self._mean(spending)
        return estimates

    def finding(self) -> Finding:
        """The result so far, with a notice for each reason to doubt it."""
        finding, simulator, policies = Finding(None, 0), self._simulator, self._policies
        if policies is None or not self._blocks:
            finding.life = LifetimePolicyResult(self.estimates(), [], FixedPlan(), {}, self.count)
            self._doubt_model(finding)
            return finding
        failures = {plan.name: self._by_year(policies, plan, "failures")[1:].tolist() for plan in _PLANS}
        steps, after_failure = policy_steps(
            policies.controllers[BEST],
            simulator.calendar,
            self._pooled([block.rollouts[BEST].visits for block in self._blocks]),
            list(simulator.study.measurements),
            list(simulator.lifetime.repairs),
        )
        finding.life = LifetimePolicyResult(
            self.estimates() | self._further_estimates(policies),
            steps,
            policies.descriptions[FIXED],
            failures,
            self.count,
            after_failure,
            simple={plan.name: each for plan, each in policies.descriptions.items() if plan not in _PLANS},
            cap_broken_in=self._years_over_cap(policies),
        )
        self._doubt_weights(finding, failure_probability=sum(failures[BEST.name]))
        self._doubt_model(finding)
        self._review_cap(finding, policies)
        return finding

    def _by_node(self, plan: Estimand, name: str, power: int = 1) -> Array:
        """One of a `Rollout`'s sums of weights, or of their squares, over all blocks."""
        return self._pooled([getattr(block.rollouts[plan], name) for block in self._blocks], power)

    def _by_year(self, policies: Policies, plan: Estimand, name: str, power: int = 1) -> Array:
        years = policies.controllers[plan].year
        return np.bincount(years, self._by_node(plan, name, power), self._simulator.calendar.years + 1)

    def _years_over_cap(self, policies: Policies) -> dict[str, int]:
        """For the two plans that may break it on average, the first year in which they plainly do."""
        years = {}
        for plan, margin in ((WITHOUT, 1.0), (FIXED, 1.1)) if (cap := self._simulator.calendar.cap) else ():
            failing, in_service = (self._by_year(policies, plan, name) for name in ("failures", "arrivals"))
            if (is_over := failing > margin * (cap or 0) * in_service).any():
                years[plan.name] = int(np.argmax(is_over))
        return years

    def _review_cap(self, finding: Finding, policies: Policies) -> None:
        """Refuse a cap that cannot be kept, and doubt a plan that the fresh lives show to break it."""
        if not (cap := self._simulator.calendar.cap):
            return
        for year, chance, risk in sorted(
            policies.breaches, key=lambda b: (b.chance < _NOTABLE_BREACH, b.year)
        )[:1]:
            text = f"in year {year}, the failure probability is {risk:.2g}, above the cap of {cap:g}"
            if chance >= _NOTABLE_BREACH and finding.trusted:
                raise StudyError(
                    f"lifetime.max_yearly_failure: no plan was found that keeps it: {text}, whatever is "
                    "repaired before. Add a repair that leaves the part safer, or raise the cap"
                )
            text = f"on a branch with a chance of {chance:.1g}, no repair is enough: {text}"
            finding.doubt(Notice("cap_not_kept", text), trusted=True)
            return
        least = self._by_node(BEST, "failures") - 4 * np.sqrt(self._by_node(BEST, "squared_failures", 2))
        if (is_over := least > _ALLOWED_BREACH * cap * self._by_node(BEST, "arrivals")).any():
            year = policies.controllers[BEST].year[np.argmax(is_over)]
            text = f"on fresh parts, a branch of the best plan breaks max_yearly_failure in year {year}"
            finding.doubt(
                Notice("cap_not_kept", f"{text}; after each reading, plan again with --history"), trusted=True
            )

    def _pooled(self, weight_sums: list[Array], power: int = 1) -> Array:
        """Probabilities over all lives, from sums of weights in each block's own scale."""
        log_scales = np.array([block.log_scale for block in self._blocks])
        largest = log_scales.max()
        total_weight = sum(np.exp(block.log_weights - largest).sum() for block in self._blocks)
        factors = (np.exp(log_scales - largest) / total_weight) ** power
        return np.sum([factor * sums for factor, sums in zip(factors, weight_sums, strict=True)], axis=0)

    def _doubt_weights(self, finding: Finding, failure_probability: float) -> None:
        """Doubt the finding if too many lives were left out, or too few carry the weight."""
        _, weights, undefined_share = self._costs()
        if self._simulator.predicted and undefined_share > 0.01 * failure_probability:
            text = f"{undefined_share:.2g} of the lives were left out: the surrogate leaves them undefined"
            finding.doubt(Notice("undefined_cost", text))
        if (size := effective_size(weights)) < LEAST_EFFECTIVE_SIZE:
            text = f"only {size:.0f} samples, in effect, explain the history; use more --samples"
            finding.doubt(Notice("unlikely_reading", text))

    def _doubt_model(self, finding: Finding) -> None:
        """Doubt the finding if the model does not give the history, or hardly ever fails."""
        if not (self._simulator.explains_history and self._blocks):
            text = "the model cannot explain the history: no plausible part gives it. Check its values"
            text += f". {GIVEN_IS_OF_NEW}" if self._simulator.study.given else ""
            finding.doubt(Notice("unexplained_reading", text))
        elif self._simulator.is_given_idle:
            finding.notices.append(
                Notice("given_at_age_zero", f"what is given tells nothing: {GIVEN_IS_OF_NEW}")
            )
        if self._failing_count < FEWEST_HITS:
            text = (
                f"only {self._failing_count} of {self.count:,} parts ever fail, so the risk is unknown, "
                "not zero; check the failure event and its units"
            )
            finding.doubt(Notice("rarely_crossed", text))
