"""Training a surrogate for a lifetime plan, until the costs of the plans are known well enough.

The search for the plans themselves is outlined in `otvoi.planning.lifetime`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otvoi import tuning
from otvoi.arrays import Array
from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import Estimate
from otvoi.decision.sample import normalise
from otvoi.methods.adaptive.learner import Responses
from otvoi.methods.adaptive.review import review_runs, wide_interval
from otvoi.methods.adaptive.search import Search, Settings
from otvoi.methods.adaptive.uncertainty import Estimates, Trial, Uncertainty
from otvoi.methods.importance.targets import Targets
from otvoi.methods.lifetime_evaluation import PolicyEvaluation
from otvoi.methods.lifetime_simulator import LifetimeSimulator
from otvoi.methods.objectives import LifetimePlan
from otvoi.methods.protocol import Context, Finding, Steps, without_runs
from otvoi.methods.unseen import FEWEST_HITS
from otvoi.planning.lifetime import rollout
from otvoi.planning.lifetime.controller import Controller, PolicyGraph
from otvoi.planning.lifetime.search import Policies
from otvoi.planning.lifetime.trajectories import Trajectories, strata
from otvoi.planning.steps import BEST, FIXED, RISK, WITHOUT
from otvoi.problem.evaluation import Values, at_age, evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.places import thresholds

_MOST_LIVES, _MOST_POINTS = 2**20, 2**19  # in the end; and of a model, in one trial


class LifetimeSearch(Search):
    def __init__(self, context: Context, objective: LifetimePlan, settings: Settings) -> None:
        self.simulator = LifetimeSimulator(objective, predicted=bool(context.graph.calls))
        lifetime = self.simulator.lifetime
        super().__init__(context, objective, settings, Targets.of_lifetime(lifetime, context.graph), {})
        at_the_end = set(walk(at_age([lifetime.failure], lifetime.years)))
        self._final = [node for node in thresholds(self.targets) if node in at_the_end]
        self._plans: Policies | None = None
        self._typical: Responses = {}
        self._planned = 0  # the runs that those were chosen on

    def _oracle(self, x: Array, outputs: Sequence[Expression] | None) -> Steps[Values]:
        yield from ()
        return self.learner.values(x, outputs, self._typical)

    def _trial(self, samples: int, pairs: int) -> Trial:
        """Roll coarse plans out under each draw of the surrogate, renewing from the same trajectories."""
        simulator, learner, mixture = self.simulator, self.learner, self.mixture.parts[0]
        builder, calendar, rng = simulator.builder, simulator.calendar, self.context.rng("lives")
        self._typical = learner.typical()
        if learner.runs >= 1.4 * self._planned or self._plans is None:
            search = simulator.search_policies(
                simulator.of_components(mixture), 2**13, self._oracle, rng, coarse=True
            )
            self._plans, self._planned = without_runs(search), learner.runs
        idle = dict.fromkeys((WITHOUT, FIXED, BEST), Controller.of(PolicyGraph.idle(calendar), []))
        plans = self._plans.controllers if self._plans else idle
        count = min(samples, 2 ** max(10, int(math.log2(_MOST_POINTS / self.learner.row_width))))
        u, log_weights, paths = self._draw_paths(count, pairs, mixture)
        table, prior = evaluate(simulator.roots, paths.mean, count), normalise(log_weights)
        # With yearly inputs, each row has one draw of them. The hazards stay the mean's, and the failures
        # that a path adds or removes at those draws count to first order.
        integrated = None
        if simulator.lifetime.yearly:
            integrated = np.nan_to_num(
                without_runs(simulator.table(u, self._oracle, self.context.rng("lives")))[0]
            )

        def trajectories_in(drawn: Array, known: Values) -> Trajectories:
            for view in (builder.hazards, builder.failure_costs) if integrated is not None else ():
                view(drawn)[:] = view(integrated)  # type: ignore[arg-type]
            return builder.build(drawn, known)

        usual = trajectories_in(table.copy(), paths.mean)
        groups = [strata(calendar, usual, u[:, ~mask], bool(mask.any())) for mask in simulator.renewed]
        earlier = simulator.earlier_log_likelihood(u, log_weights, self._oracle, self.context.rng("lives"))
        past = log_weights + without_runs(earlier)

        def analyse(known: Values) -> Estimates:
            drawn = evaluate(simulator.roots, known, count)
            drawn = np.where(np.isfinite(drawn), drawn, table)
            added = (
                None if integrated is None else np.nan_to_num(builder.hazards(drawn) - builder.hazards(table))
            )
            components = trajectories_in(drawn, known)
            last = len(simulator.services) - 1
            start = past + simulator.service_log_likelihood(last, components, drawn, log_weights)
            weights = normalise(start) if np.isfinite(start.max()) else prior
            renew = rollout.pool_renewal_sampler(components, prior, groups)
            return self._plan_costs(plans, components, weights, renew, added)

        failing = np.count_nonzero((builder.hazards(table) == 1).any(axis=1))
        return Trial(paths, prior, analyse, self._final if failing < FEWEST_HITS else [])

    def _plan_costs(
        self,
        plans: dict[Estimand, Controller],
        components: Trajectories,
        weights: Array,
        renew: rollout.RenewalSampler,
        added_hazards: Array | None,
    ) -> Estimates:
        """Each plan's cost and saving, with each trajectory's share. Under a cap, the best one's risk too."""
        calendar, rows, values, shares = self.simulator.calendar, np.arange(len(weights)), {}, {}
        with_exposure = added_hazards is not None or bool(calendar.cap)
        rollouts = {
            plan: without_runs(
                rollout.roll_out(plan, calendar, components, rows, weights, renew, 0, with_exposure)
            )
            for plan in dict.fromkeys(plans.values())
        }
        for estimand, lives in ((estimand, rollouts[plan]) for estimand, plan in plans.items()):
            added = np.zeros(len(weights))
            if added_hazards is not None:
                added = np.sum(lives.exposure * added_hazards * components.failure_costs, axis=1)
            values[estimand] = float(weights @ np.nan_to_num(lives.costs) + added.sum())
            shares[estimand] = np.nan_to_num(lives.cost_by_trajectory) + added - weights * values[estimand]
        values |= {Estimand("saving", plan.name): values[WITHOUT] - values[plan] for plan in (FIXED, BEST)}
        if calendar.cap:
            hazards = components.hazards + (0 if added_hazards is None else added_hazards)
            shares[RISK] = np.sum(rollouts[plans[BEST]].exposure * hazards, axis=1)
            values[RISK] = float(shares[RISK].sum())
        return values, shares

    def _is_sampled(self, estimates: dict[Estimand, Estimate], widths: dict[Estimand, float]) -> bool:
        """A life costs a prediction for every year, so with a model or yearly inputs it is enough that
        the whole interval will do, or that more lives would hardly narrow it."""
        if (ample := self._excess(estimates, tuning.SAMPLING_SHARE) <= 1) or not (
            widths or self.simulator.lifetime.yearly
        ):
            return ample
        allowed = self._allowed({estimand: estimate.value for estimand, estimate in estimates.items()})
        widths = widths or dict.fromkeys(allowed, 0.0)
        return all(
            estimates[f].half_width <= max(0.7 * max(w**2 - widths[f] ** 2, 0) ** 0.5, widths[f] / 3)
            for f, w in allowed.items()
        )

    def _conclude(self, uncertainty: Uncertainty | None, most: int = _MOST_LIVES) -> Finding:
        """Search for the plans on the surrogate, evaluate them on fresh lives, and add its error."""
        simulator, rng = self.simulator, self.context.rng("lives")
        mixture = simulator.of_components(self.mixture.parts[0])
        simulator.reset_history()
        self._typical, widths = self.learner.typical(), uncertainty.widths if uncertainty else {}
        plans = without_runs(
            simulator.search_policies(mixture, 2**16 if simulator.calendar.cap else 2**15, self._oracle, rng)
        )
        evaluation = PolicyEvaluation(simulator, plans, mixture, self._oracle)
        asked = self.context.options.samples
        for u, log_weights in simulator.draw(
            mixture, asked or min(most, _MOST_LIVES), self.context.rng("samples")
        ):
            without_runs(evaluation.add(u, log_weights, rng))
            # A Sobol' sequence is most even after a power of two.
            whole = evaluation.count >= 2**15 and evaluation.count.bit_count() == 1
            if whole and not asked and self._is_sampled(evaluation.estimates(), widths):
                break
        finding = evaluation.finding()
        assert finding.life is not None
        estimates = finding.life.estimates
        # What the trials do not price has the largest relative error of those that they do.
        share = max(
            widths.get(plan, 0.0) / (abs(estimates[plan].value) or math.inf)
            for plan in (WITHOUT, FIXED, BEST)
        )
        errors = {key: widths.get(key, share * abs(estimate.value)) for key, estimate in estimates.items()}
        estimates = {
            key: estimates[key].widened(*[np.nan_to_num(error)] * 2) for key, error in errors.items()
        }
        if uncertainty and finding.life.failures:
            costs = {plan.name: estimates[plan] for plan in (WITHOUT, FIXED, BEST)}
            self.context.report("pricing", estimates=costs)
        finding.life = replace(finding.life, estimates=estimates)
        finding.includes_surrogate_error, finding.surrogates = True, self.learner.metamodels()
        review_runs(finding, self.learner, self.safe_side)
        if finding.converged and self._excess(estimates) > 1:
            finding.doubt(wide_interval(evaluation.count), trusted=True)
        return finding
