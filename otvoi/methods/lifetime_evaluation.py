"""Policy evaluation for a lifetime: rollouts of the chosen plans on fresh components, and their finding."""

from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import UNKNOWN, Estimate, mean
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE
from otvoi.decision.sample import normalise
from otvoi.methods.lifetime_simulator import LifetimeSimulator, Oracle, Policies, TrajectorySample
from otvoi.methods.protocol import Finding, LifetimePolicyResult, Steps
from otvoi.methods.unseen import FEWEST_HITS
from otvoi.notices import Notice
from otvoi.planning.lifetime.policy_steps import policy_steps
from otvoi.planning.lifetime.rollout import Rollout, roll_out
from otvoi.planning.steps import BEST, FIXED, WITHOUT, FixedPlan
from otvoi.sampling.mixture import Mixture

_PLANS = (WITHOUT, FIXED, BEST)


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
        trajectories = sample.trajectories
        failing = trajectories.is_defined & (trajectories.fails <= self._simulator.lifetime.years)
        self.count += len(u)
        self._failing_count += int(np.count_nonzero(failing))

    def _roll_out(
        self, policies: Policies, sample: TrajectorySample, log_weights: Array, seed: int
    ) -> Steps[_Block]:
        log_scale = sample.log_posterior.max()
        weights = np.exp(sample.log_posterior - log_scale)
        calendar = self._simulator.calendar
        rollouts = {}
        for plan, controller in policies.controllers.items():
            rollouts[plan] = yield from roll_out(
                controller, calendar, sample.trajectories, sample.u, weights, self._renew, seed
            )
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

    def finding(self) -> Finding:
        """The result so far, with a notice for each reason to doubt it."""
        finding = Finding(None, 0)
        if self._policies is None or not self._blocks:
            finding.life = LifetimePolicyResult(self.estimates(), [], FixedPlan(), {}, self.count)
        else:
            failures = self._failure_probabilities()
            steps = policy_steps(
                self._policies.controllers[BEST],
                self._pooled([block.rollouts[BEST].visits for block in self._blocks]),
                list(self._simulator.study.measurements),
                list(self._simulator.lifetime.repairs),
            )
            finding.life = LifetimePolicyResult(
                self.estimates(), steps, self._policies.fixed, failures, self.count
            )
            self._doubt_weights(finding, failure_probability=sum(failures[BEST.name]))
        self._doubt_model(finding)
        return finding

    def _failure_probabilities(self) -> dict[str, list[float]]:
        """By the plan's name, the probability of failing in each year from year 1."""
        return {
            plan.name: self._pooled([block.rollouts[plan].failures for block in self._blocks])[1:].tolist()
            for plan in _PLANS
        }

    def _pooled(self, weight_sums: list[Array]) -> Array:
        """Probabilities over all lives, from sums of weights in each block's own scale."""
        log_scales = np.array([block.log_scale for block in self._blocks])
        largest = log_scales.max()
        total_weight = sum(np.exp(block.log_weights - largest).sum() for block in self._blocks)
        factors = np.exp(log_scales - largest) / total_weight
        return np.sum([factor * sums for factor, sums in zip(factors, weight_sums, strict=True)], axis=0)

    def _doubt_weights(self, finding: Finding, failure_probability: float) -> None:
        """Doubt the finding if too many lives were left out, or too few carry the weight."""
        _, weights, undefined_share = self._costs()
        if self._simulator.predicted and undefined_share > 0.01 * failure_probability:
            text = f"{undefined_share:.2g} of the lives were left out: the surrogate leaves them undefined"
            finding.doubt(Notice("undefined_cost", text))
        effective_size = 1 / np.sum(weights**2)
        if effective_size < LEAST_EFFECTIVE_SIZE:
            text = f"only {effective_size:.0f} samples, in effect, explain the history; use more --samples"
            finding.doubt(Notice("unlikely_reading", text))

    def _doubt_model(self, finding: Finding) -> None:
        """Doubt the finding if the model does not give the history, or hardly ever fails."""
        if not (self._simulator.explains_history and self._blocks):
            text = "the model cannot explain the history: no plausible part gives it. Check its values"
            finding.doubt(Notice("unexplained_reading", text))
        if self._failing_count < FEWEST_HITS:
            text = (
                f"only {self._failing_count} of {self.count:,} parts ever fail, so the risk is unknown, "
                "not zero; check the failure event and its units"
            )
            finding.doubt(Notice("rarely_crossed", text))
