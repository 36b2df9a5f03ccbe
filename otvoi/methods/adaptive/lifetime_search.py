"""Training a surrogate for a lifetime plan, until the costs of the plans are known well enough.

The search for the plans themselves is outlined in `otvoi.planning.lifetime`.
"""

import math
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
from otvoi.methods.lifetime_simulator import LifetimeSimulator, Policies
from otvoi.methods.objectives import LifetimePlan
from otvoi.methods.protocol import Context, Finding, Steps, without_runs
from otvoi.methods.unseen import FEWEST_HITS
from otvoi.planning.lifetime import rollout
from otvoi.planning.lifetime.trajectories import Controller, strata
from otvoi.planning.steps import BEST, FIXED, WITHOUT
from otvoi.problem.evaluation import Values, at_age, evaluate, walk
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

    def _oracle(self, x: Array) -> Steps[Values]:
        yield from ()
        return self.learner.values(x, responses=self._typical)

    def _trial(self, samples: int, pairs: int) -> Trial:
        """Roll coarse plans out under each draw of the surrogate, renewing from the same trajectories."""
        simulator, learner, mixture = self.simulator, self.learner, self.mixture.parts[0]
        self._typical = learner.typical()
        if learner.runs >= 1.4 * self._planned or self._plans is None:
            self._plans = without_runs(
                simulator.search_policies(
                    mixture, 2**13, self._oracle, self.context.rng("lives"), coarse=True
                )
            )
            self._planned = learner.runs
        idle = dict.fromkeys((WITHOUT, FIXED, BEST), Controller.idle(simulator.calendar, []))
        plans = self._plans.controllers if self._plans else idle
        count = min(samples, 2 ** max(10, int(math.log2(_MOST_POINTS / self.learner.row_width))))
        u, log_weights, paths = self._draw_paths(count, pairs, mixture)
        table = evaluate(simulator.roots, paths.mean, count)
        usual, prior = simulator.trajectories(table, paths.mean), normalise(log_weights)
        groups = [
            strata(usual, u[:, ~is_renewed], bool(is_renewed.any())) for is_renewed in simulator.renewed
        ]
        past = log_weights + without_runs(
            simulator.earlier_log_likelihood(u, log_weights, self._oracle, self.context.rng("lives"))
        )

        def analyse(known: Values) -> Estimates:
            drawn = evaluate(simulator.roots, known, count)
            parts = simulator.trajectories(drawn := np.where(np.isfinite(drawn), drawn, table), known)
            start = past + simulator.service_log_likelihood(
                len(simulator.services) - 1, parts, drawn, log_weights
            )
            weights = normalise(start) if np.isfinite(start.max()) else prior
            supply, values, shares = rollout.pool_renewal_sampler(parts, prior, groups), {}, {}
            for estimand, plan in plans.items():
                record = without_runs(
                    rollout.roll_out(plan, simulator.calendar, parts, np.arange(count), weights, supply, 0)
                )
                values[estimand] = float(weights @ np.nan_to_num(record.costs))
                shares[estimand] = np.nan_to_num(record.cost_by_trajectory) - weights * values[estimand]
            savings = {Estimand("saving", f.name): values[WITHOUT] - values[f] for f in (FIXED, BEST)}
            return values | savings, shares

        failing = np.count_nonzero((usual.fails > 0) & (usual.fails <= simulator.lifetime.years))
        return Trial(paths, prior, analyse, self._final if failing < FEWEST_HITS else [])

    def _is_sampled(self, estimates: dict[Estimand, Estimate], widths: dict[Estimand, float]) -> bool:
        """A life costs a prediction for every year, so with a model it is enough that the whole interval
        will do, or that more lives would hardly narrow it."""
        if (ample := self._excess(estimates, tuning.SAMPLING_SHARE) <= 1) or not widths:
            return ample
        allowed = self._allowed({estimand: estimate.value for estimand, estimate in estimates.items()})
        return all(
            estimates[f].half_width <= max(0.7 * max(w**2 - widths[f] ** 2, 0) ** 0.5, widths[f] / 3)
            for f, w in allowed.items()
        )

    def _conclude(self, uncertainty: Uncertainty | None, most: int = _MOST_LIVES) -> Finding:
        """Search for the plans on the surrogate, evaluate them on fresh lives, and add its error."""
        simulator, mixture, rng = self.simulator, self.mixture.parts[0], self.context.rng("lives")
        simulator.reset_history()
        self._typical, widths = self.learner.typical(), uncertainty.widths if uncertainty else {}
        plans = without_runs(simulator.search_policies(mixture, 2**15, self._oracle, rng))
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
        estimates = {f: e.widened(*[widths.get(f, 0.0)] * 2) for f, e in finding.life.estimates.items()}
        finding.life = replace(finding.life, estimates=estimates)
        finding.includes_surrogate_error, finding.surrogates = True, self.learner.metamodels()
        review_runs(finding, self.learner, self.safe_side)
        if finding.converged and self._excess(estimates) > 1:
            finding.doubt(wide_interval(evaluation.count), trusted=True)
        return finding
