"""From a lifetime study's inputs and outputs to planning's arrays, and on to a finding."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision.assessment import Estimand
from otvoi.decision.estimate import UNKNOWN, Estimate, mean
from otvoi.decision.posterior import LEAST_EFFECTIVE_SIZE, Observation
from otvoi.decision.sample import Sample, normalise
from otvoi.methods.objectives import LifetimePlan
from otvoi.methods.protocol import Finding, LifetimePolicyResult, Steps
from otvoi.methods.undefined import refuse_chances, refuse_undefined
from otvoi.methods.unseen import FEWEST
from otvoi.notices import Notice
from otvoi.planning.lifetime import rollout
from otvoi.planning.lifetime.particles import particles
from otvoi.planning.lifetime.periodic import best_periodic
from otvoi.planning.lifetime.policy_steps import policy_steps
from otvoi.planning.lifetime.trajectories import Calendar, Controller, Trajectories
from otvoi.planning.lifetime.value_iteration import best_plan
from otvoi.planning.steps import BEST, FIXED, WITHOUT, FixedPlan
from otvoi.problem.evaluation import Values, at_age, evaluate
from otvoi.problem.history import Service
from otvoi.problem.inputs import from_normal
from otvoi.problem.lifetime import renewed_columns
from otvoi.problem.noise import Detection, columns
from otvoi.sampling.mixture import Mixture

Oracle = Callable[[Array], Steps[Values]]  # the known values at rows of inputs, by runs or by surrogates
_EFFORT = {
    True: (1024, 12, 2, 32),
    False: (3072, 24, 4, 192),
}  # coarse or not: particles, ranges, rounds, walks


class TrajectorySample(NamedTuple):
    """A sample of parts, with the log weights of a new one and of the one in service."""

    u: Array
    parts: Trajectories
    prior: Array
    start: Array


class Policies(NamedTuple):
    controllers: dict[Estimand, Controller]
    fixed: FixedPlan


class LifetimeSimulator:
    """`predicted` says that surrogates give the outputs, so that an undefined value may be their fault."""

    def __init__(self, objective: LifetimePlan, predicted: bool) -> None:
        study = self.study = objective.study
        assert study.lifetime is not None
        self.lifetime, self.graph, self.predicted = study.lifetime, study.graph, predicted
        self.services, self._given = objective.services or [Service()], objective.observation
        self.renewed = [renewed_columns(self.graph, own) for own in self.lifetime.repairs.values()]
        self._places, nodes = zip(*study.yearly(), strict=True)
        self.ages = range(1, self.lifetime.years + 1)
        self.roots = [*(node for age in self.ages for node in at_age(nodes, age)), *at_age(study.observed, 0)]
        self.forget()
        part = self.services[-1]
        now, pending = part.born + part.age, part.age > 0  # a year is open until its repair is made
        discounts = (1 + self.lifetime.discount) ** -(np.arange(self.lifetime.years + 1.0) - now)
        inspected = any(age == part.age for age, *_ in part.readings)
        self.calendar = Calendar(discounts, now - pending, part.age - pending, inspected)
        self.block = 2 ** min(14, max(8, int(math.log2(2**23 / (len(self.roots) + len(self.graph.outputs))))))

    def forget(self) -> None:
        """What was found of the history, since the surrogates have changed."""
        self._blurred: dict[tuple[int, int], Observation] = {}
        self.explained = True  # whether its readings are ones that a plausible part gives

    def parts(self, table: Array, known: Values) -> Trajectories:
        """From the values of `roots`. What comes after a failure is never used, and may be undefined."""
        count, years, study = len(table), self.lifetime.years, self.study
        yearly = table.T[: years * len(self._places)].reshape(years, -1, count).copy()
        failed = yearly[:, 0] == 1
        fails = np.where(failed.any(axis=0), failed.argmax(axis=0), years) + 1
        for age, own in enumerate(yearly, 1):
            costs_then = np.where(fails == age, own[1], 0.0)
            own[:, fails <= age], own[1] = 0.0, costs_then
        yearly = yearly.transpose(2, 0, 1)
        ran = np.ones(count, dtype=bool)
        for output in () if self.predicted else self.graph.outputs:
            ran &= np.isfinite(known[output])
        sound = ran & np.isfinite(yearly).all(axis=(1, 2))
        if not self.predicted and (ran & ~sound).any():
            named = [f"{place}, at age {age}" for age in self.ages for place in self._places]
            own = np.where(ran[:, None], yearly.reshape(count, -1), 0)
            refuse_undefined(study, list(zip(named, self.roots, strict=False)), own, known)
        yearly[~sound] = 0
        start = 2 + len(self.renewed) + len(study.measurements)
        costs, signals = list(np.moveaxis(yearly[:, :, 2:start], 2, 0)), []
        for name, measurement in study.measurements.items():
            signals.append(yearly[:, :, start : start + len(measurement.signals)])
            start += len(measurement.signals)
            for span in (s for channel, s in columns(measurement.channels) if isinstance(channel, Detection)):
                chances = signals[-1][:, :, span.start]
                if not self.predicted:
                    worst = chances[np.arange(count), np.argmax(np.abs(chances - 0.5), axis=1)]
                    refuse_chances(study, f"measurements.{name}", worst, known)
                np.clip(chances, 0, 1, out=chances)
        repairs = len(self.renewed)
        return Trajectories(
            fails * sound, yearly[:, :, 1].sum(axis=1), signals, costs[repairs:], costs[:repairs]
        )

    def fit(self, index: int, parts: Trajectories, table: Array, log_weights: Array) -> Array:
        """The log-likelihood of one part's service so far."""
        service, names = self.services[index], list(self.study.measurements)
        seen = [
            (
                Observation(own.measurement.channels, own.readings),
                parts.signals[names.index(name)][:, age - 1],
            )
            for age, name, own in service.readings
        ]
        if index == 0 and self._given is not None:
            seen.append((self._given, table[:, -len(self.study.observed) :]))
        alive = parts.fails > service.age
        fit, first = np.where(alive, 0.0, -np.inf), (index, 0) not in self._blurred
        for k, (own, signals) in enumerate(seen if alive.any() else ()):
            if (index, k) not in self._blurred:
                weights = normalise(log_weights[alive])
                self._blurred[index, k] = own.smoothed(np.nan_to_num(signals[alive]), weights)
            fit += np.nan_to_num(self._blurred[index, k].log_likelihood(signals), nan=-np.inf, neginf=-np.inf)
        if first and np.isfinite((log_weights + fit).max()):
            weights = normalise(log_weights + fit)
            posteriors = (Sample(weights, table[:, :0], observed=signals) for _, signals in seen)
            self.explained &= all(
                self._blurred[index, k].is_explained_by(own, 0) for k, own in enumerate(posteriors)
            )
        return fit

    def tabulate(self, u: Array, oracle: Oracle) -> Steps[tuple[Trajectories, Array]]:
        known = yield from oracle(from_normal(self.graph.inputs, u))
        table = evaluate(self.roots, known, len(u))
        return self.parts(table, known), table

    def past(self, u: Array, log_weights: Array, oracle: Oracle, rng: np.random.Generator) -> Steps[Array]:
        """The log-likelihood of the earlier parts' service, which tells of what their repairs kept."""
        fit, repairs = np.zeros(len(u)), list(self.lifetime.repairs)
        for index in reversed(range(len(self.services) - 1)):
            if (fresh := self.renewed[repairs.index(str(self.services[index].repair))]).all():
                break
            u = np.where(fresh, rng.standard_normal(u.shape), u)
            fit += self.fit(index, *(yield from self.tabulate(u, oracle)), log_weights)
        return fit

    def stock(
        self, u: Array, log_weights: Array, oracle: Oracle, rng: np.random.Generator
    ) -> Steps[TrajectorySample]:
        parts, table = yield from self.tabulate(u, oracle)
        start = log_weights + self.fit(len(self.services) - 1, parts, table, log_weights)
        start += yield from self.past(u, log_weights, oracle, rng)
        return TrajectorySample(u, parts, np.where(parts.fails > 0, log_weights, -np.inf), start)

    def draw(self, mixture: Mixture, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        for u, log_weights in mixture.draw(count, rng):
            yield from ((u[rows], log_weights[rows]) for rows in blocks(len(u), self.block))

    def choose(
        self, mixture: Mixture, count: int, oracle: Oracle, rng: np.random.Generator, coarse: bool = False
    ) -> Steps[Policies | None]:
        """None if no part can have had the history."""
        stocks = []
        for u, log_weights in self.draw(mixture, count, rng):
            stocks.append((yield from self.stock(u, log_weights, oracle, rng)))
        u, prior, start = (
            np.concatenate([getattr(own, key) for own in stocks]) for key in ("u", "prior", "start")
        )
        if not np.isfinite(start.max()):
            return None
        parts, measurements = Trajectories.joined([own.parts for own in stocks]), self.study.measurements
        size, ranges, rounds, walks = _EFFORT[coarse]
        channels = [own.channels for own in measurements.values()]
        weights = normalise(prior), normalise(start)
        world = particles(self.calendar, parts, weights, u, self.renewed, channels, size, ranges, rng)
        periodic, cost, fixed = best_periodic(world, list(measurements), list(self.lifetime.repairs))
        best, least = best_plan(world, rounds, walks, rng)
        idle = Controller.idle(self.calendar, world.outcomes)
        return Policies({WITHOUT: idle, FIXED: periodic, BEST: best if least < cost else periodic}, fixed)

    def supply(self, mixture: Mixture, oracle: Oracle) -> rollout.RenewalSampler:
        """True renewals. Origins are rows of standard normal space."""

        def renew(origins: Array, repairs: Array, _: Array, seed: int) -> Steps[rollout.Renewal]:
            rng, u, weights = np.random.default_rng(seed), np.array([origins, origins]), np.ones(len(origins))
            for repair, fresh in enumerate(self.renewed):
                if len(rows := np.flatnonzero(repairs == repair)) and fresh.any():
                    marginal = Mixture(mixture.centres[:, fresh], mixture.shares, mixture.sds)
                    tilted, log_weights = next(marginal.draw(len(rows), rng))
                    order = rng.permutation(len(rows))  # two Sobol' sequences in step would be dependent
                    u[0][np.ix_(rows, fresh)] = rng.standard_normal(tilted.shape)
                    u[1][np.ix_(rows, fresh)], weights[rows] = tilted[order], np.exp(log_weights[order])
            parts, _ = yield from self.tabulate(np.vstack(list(u)), oracle)
            return rollout.Renewal(parts, np.arange(2 * len(origins)), weights, u[0])

        return renew


class PolicyEvaluation:
    """The plans lived on fresh parts, a block at a time."""

    def __init__(
        self, life: LifetimeSimulator, plans: Policies | None, mixture: Mixture, oracle: Oracle
    ) -> None:
        self.life, self.plans, self._oracle, self._supply = life, plans, oracle, life.supply(mixture, oracle)
        self._blocks: list[tuple[Array, float, dict[Estimand, rollout.Rollout]]] = []
        self.count = self.failing = 0

    def add(self, u: Array, log_weights: Array, rng: np.random.Generator) -> Steps[None]:
        life = self.life
        stock = yield from life.stock(u, log_weights, self._oracle, rng)
        if self.plans is not None and np.isfinite(top := stock.start.max()):
            weights, records, seed = np.exp(stock.start - top), {}, int(rng.integers(2**40))
            for figure, plan in self.plans.controllers.items():
                records[figure] = yield from rollout.roll_out(
                    plan, life.calendar, stock.parts, u, weights, self._supply, seed
                )
            self._blocks.append((np.where(stock.parts.fails > 0, stock.start, log_weights), top, records))
        self.count += len(u)
        self.failing += int(
            np.count_nonzero((stock.parts.fails > 0) & (stock.parts.fails <= life.lifetime.years))
        )

    def _costs(self) -> tuple[dict[Estimand, Array], Array, float]:
        """Each life's costs and weight, and the share of the weight that was not known."""
        costs = {
            f: np.concatenate([own[f].costs for *_, own in self._blocks]) for f in (WITHOUT, FIXED, BEST)
        }
        weights = normalise(np.concatenate([own[0] for own in self._blocks]))
        known = np.isfinite(list(costs.values())).all(axis=0)
        return (
            {f: own[known] for f, own in costs.items()},
            weights[known] / weights[known].sum(),
            weights[~known].sum(),
        )

    def estimates(self) -> dict[Estimand, Estimate]:
        if not self._blocks:
            return dict.fromkeys((WITHOUT, FIXED, BEST), UNKNOWN)
        costs, weights, _ = self._costs()
        savings = {Estimand("saving", f.name): costs[WITHOUT] - costs[f] for f in (FIXED, BEST)}
        return {figure: mean(own, weights) for figure, own in (costs | savings).items()}

    def finding(self) -> Finding:
        life, finding = self.life, Finding(None, 0)
        if self.plans is None or not self._blocks:
            finding.life = LifetimePolicyResult(self.estimates(), [], FixedPlan(), {}, self.count)
        else:
            tops = np.array([top for _, top, _ in self._blocks])
            total = sum(np.exp(own - tops.max()).sum() for own, *_ in self._blocks)
            scaled = list(
                zip(np.exp(tops - tops.max()) / total, (own for *_, own in self._blocks), strict=True)
            )
            failures = {
                f.name: np.sum([s * own[f].failures for s, own in scaled], axis=0)[1:].tolist()
                for f in (WITHOUT, FIXED, BEST)
            }
            visits = np.sum([s * own[BEST].visits for s, own in scaled], axis=0)
            names = list(life.study.measurements), list(life.lifetime.repairs)
            steps = policy_steps(self.plans.controllers[BEST], visits, *names)
            finding.life = LifetimePolicyResult(
                self.estimates(), steps, self.plans.fixed, failures, self.count
            )
            _, weights, unknown = self._costs()
            if life.predicted and unknown > 0.01 * sum(failures[BEST.name]):
                text = f"{unknown:.2g} of the lives were left out: the surrogate leaves them undefined"
                finding.doubt(Notice("undefined_cost", text))
            if (size := 1 / np.sum(weights**2)) < LEAST_EFFECTIVE_SIZE:
                text = f"only {size:.0f} samples, in effect, explain the history; use more --samples"
                finding.doubt(Notice("unlikely_reading", text))
        if not (life.explained and self._blocks):
            text = "the model cannot explain the history: no plausible part gives it. Check its values"
            finding.doubt(Notice("unexplained_reading", text))
        if self.failing < FEWEST:
            text = f"only {self.failing} of {self.count:,} parts ever fail, so the risk is unknown, "
            finding.doubt(Notice("rarely_crossed", text + "not zero; check the failure event and its units"))
        return finding
