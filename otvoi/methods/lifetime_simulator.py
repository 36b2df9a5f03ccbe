"""Sampling a lifetime study's components, weighting them by the history, and choosing plans on them.

The searches themselves are in `otvoi.planning.lifetime`. `lifetime_evaluation.py` estimates what the chosen
plans cost.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.decision.posterior import Observation
from otvoi.decision.sample import Sample, normalise
from otvoi.methods.lifetime_hazards import HazardIntegrator, Oracle
from otvoi.methods.lifetime_trajectories import TrajectoryBuilder
from otvoi.methods.objectives import LifetimePlan
from otvoi.methods.protocol import Steps
from otvoi.planning.lifetime.particles import TrainingSample
from otvoi.planning.lifetime.rollout import Renewal, RenewalSampler
from otvoi.planning.lifetime.search import Policies, search_policies
from otvoi.planning.lifetime.trajectories import Calendar, Trajectories
from otvoi.problem.evaluation import Values, at_age, evaluate, outputs_in
from otvoi.problem.history import Service
from otvoi.problem.lifetime import Lifetime, renewed_columns
from otvoi.sampling.mixture import Mixture

_MOST_TRAINING_VALUES = 2**25
_IDLE_EVIDENCE = 0.05  # the sd of a log-likelihood among the components, below which it tells nothing


class TrajectorySample(NamedTuple):
    """An importance sample of n components."""

    u: Array  # (n, dimension), in standard normal space
    trajectories: Trajectories
    log_prior: Array  # (n,) log weights of a new component
    log_posterior: Array  # (n,) log weights of the component in service, given the history


class LifetimeSimulator:
    """Draws the components of a lifetime study, and chooses plans for it.

    `predicted` says that surrogates give the outputs, so that an undefined value may be their fault. In the
    methods, `u` are (n, dimension) points of standard normal space, `log_weights` are their (n,) log
    importance weights, and a `table` has the (n, roots) values of `roots` at them.
    """

    def __init__(self, objective: LifetimePlan, predicted: bool) -> None:
        study = objective.study
        assert study.lifetime is not None
        self.study = study
        self.lifetime = study.lifetime
        self.graph = study.graph
        self.predicted = predicted
        self.services = objective.services or [Service()]  # of each component so far, the present one last
        self._given = objective.observation
        self.builder = TrajectoryBuilder(study, predicted)
        self.calendar = _calendar(self.lifetime, self.builder.columns, self.services[-1])
        self._integrator = None
        self._yearly = np.zeros(self.graph.width, dtype=bool)
        if self.lifetime.yearly:
            self._integrator = HazardIntegrator(self.graph, self.lifetime, self.builder.by_column, predicted)
            self._yearly = self._integrator.columns
        # By repair, a mask of the columns of u that it draws afresh.
        masks = (
            renewed_columns(self.graph, repair, self.lifetime) for repair in self.lifetime.repairs.values()
        )
        self.renewed = [mask | (self._yearly & mask.any()) for mask in masks]
        # The expressions to evaluate: those of every age, and then the signals of what the study gives.
        self.roots = [*self.builder.expressions, *at_age(study.observed, 0)]
        # The rows to evaluate at a time: a power of two that holds about 2^23 values.
        values_per_row = len(self.roots) + len(self.graph.outputs) + len(self.graph.field_values)
        self.block = 2 ** min(14, max(8, int(math.log2(2**23 / values_per_row))))
        self.reset_history()

    def reset_history(self) -> None:
        """Drop what was derived from the history. Call this when the surrogates have changed."""
        self._smoothed: dict[int, list[Observation]] = {}  # by the index of the service
        self.explains_history = True  # whether some plausible component gives the history's readings
        self.is_given_idle = False  # whether the study's [given] tells nothing of a new component
        if self._integrator:
            self._integrator.reset()

    def of_components(self, mixture: Mixture) -> Mixture:
        """The importance density without its shifts of the yearly inputs, which are integrated out."""
        return replace(mixture, centres=mixture.centres * ~self._yearly)

    def draw(self, mixture: Mixture, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """`count` points from an importance density with their log weights, a block at a time."""
        for u, log_weights in mixture.draw(count, rng):
            for rows in blocks(len(u), self.block):
                yield u[rows], log_weights[rows]

    def table(self, u: Array, oracle: Oracle, rng: np.random.Generator) -> Steps[tuple[Array, Values]]:
        """The table at these points, with hazards in place of failures, and the inputs and outputs."""
        x = self.graph.from_normal(u)
        if self._integrator is None:
            known = yield from oracle(x, None)
            return evaluate(self.roots, known, len(u)), known
        given = self.roots[len(self.builder.expressions) :]
        known = yield from oracle(
            x, list(dict.fromkeys([*self._integrator.lasting_outputs, *outputs_in(given)]))
        )
        of_given = evaluate(given, known, len(u))
        return np.hstack([(yield from self._integrator.table(x, known, oracle, rng)), of_given]), known

    def _simulate(
        self, u: Array, oracle: Oracle, rng: np.random.Generator
    ) -> Steps[tuple[Trajectories, Array]]:
        """The trajectories at these points, and their table."""
        table, known = yield from self.table(u, oracle, rng)
        return self.builder.build(table, known), table

    def sample(
        self, u: Array, log_weights: Array, oracle: Oracle, rng: np.random.Generator
    ) -> Steps[TrajectorySample]:
        """The components at these points, weighted both as new ones and as the one in service."""
        trajectories, table = yield from self._simulate(u, oracle, rng)
        log_posterior = log_weights + self.service_log_likelihood(
            len(self.services) - 1, trajectories, table, log_weights
        )
        log_posterior += yield from self.earlier_log_likelihood(u, log_weights, oracle, rng)
        log_prior = np.where(trajectories.is_defined, log_weights, -np.inf)
        return TrajectorySample(u, trajectories, log_prior, log_posterior)

    def service_log_likelihood(
        self, index: int, trajectories: Trajectories, table: Array, log_weights: Array
    ) -> Array:
        """(n,): the log-likelihood of `services[index]`, which is that of its survival and its readings.

        The first call for a service fixes how its exact readings are smoothed, and checks that some
        plausible component gives them.
        """
        service = self.services[index]
        ages = np.arange(service.first_age, service.age) + 1
        chances = 1 - trajectories.hazards[:, self.calendar.columns[service.born + ages, ages]]
        if service.has_failed:
            chances[:, -1] = 1 - chances[:, -1]
        with np.errstate(divide="ignore"):
            log_likelihood = np.log(trajectories.is_defined * chances.prod(axis=1))
        survives = np.isfinite(log_likelihood)
        evidence = self._evidence(index, trajectories, table)
        if not (evidence and survives.any()):
            return log_likelihood

        is_first_call = index not in self._smoothed
        if is_first_call:
            weights = normalise(log_weights[survives])
            self._smoothed[index] = [
                observation.smoothed(np.nan_to_num(signals[survives]), weights)
                for observation, signals in evidence
            ]
        smoothed = list(zip(self._smoothed[index], (signals for _, signals in evidence), strict=True))
        for observation, signals in smoothed:
            log_likelihood += np.nan_to_num(observation.log_likelihood(signals), nan=-np.inf, neginf=-np.inf)
        if is_first_call:
            self._check_explained(smoothed, log_weights + log_likelihood)
        if is_first_call and index == 0 and self._given is not None:
            observation, signals = smoothed[-1]
            fits = observation.log_likelihood(signals[survives])
            self.is_given_idle = bool(np.isfinite(fits).all() and fits.std() < _IDLE_EVIDENCE)
        return log_likelihood

    def _evidence(
        self, index: int, trajectories: Trajectories, table: Array
    ) -> list[tuple[Observation, Array]]:
        """Each observation of `services[index]`, with the (n, readings) signals that would be behind it."""
        names = list(self.study.measurements)
        evidence = []
        for age, name, reading in self.services[index].readings:
            observation = Observation(reading.measurement.channels, reading.readings)
            column = self.calendar.columns[self.services[index].born + age, age]
            evidence.append((observation, trajectories.signals[names.index(name)][:, column]))
        if index == 0 and self._given is not None:  # what the study gives is about the first component
            evidence.append((self._given, table[:, -len(self.study.observed) :]))
        return evidence

    def _check_explained(self, evidence: list[tuple[Observation, Array]], log_posterior: Array) -> None:
        if not np.isfinite(log_posterior.max()):
            return
        weights = normalise(log_posterior)
        no_costs = np.empty((len(weights), 0))
        self.explains_history &= all(
            observation.is_explained_by(Sample(weights, no_costs, observed=signals), 0)
            for observation, signals in evidence
        )

    def earlier_log_likelihood(
        self, u: Array, log_weights: Array, oracle: Oracle, rng: np.random.Generator
    ) -> Steps[Array]:
        """(n,): the log-likelihood of the earlier services, which tell of the inputs that repairs kept.

        Going back in time, each earlier component is its successor with the renewed inputs drawn afresh.
        """
        log_likelihood = np.zeros(len(u))
        repairs = list(self.lifetime.repairs)
        for index in reversed(range(len(self.services) - 1)):
            renewed = self.renewed[repairs.index(str(self.services[index].repair))]
            if renewed.all():  # nothing before a full renewal tells of the present component
                break
            u = np.where(renewed, rng.standard_normal(u.shape), u)
            trajectories, table = yield from self._simulate(u, oracle, rng)
            log_likelihood += self.service_log_likelihood(index, trajectories, table, log_weights)
        return log_likelihood

    def search_policies(
        self, mixture: Mixture, count: int, oracle: Oracle, rng: np.random.Generator, coarse: bool = False
    ) -> Steps[Policies | None]:
        """Search for the plans on `count` components. The result is None if none can have had the history."""
        samples, count = [], min(count, 2 ** int(math.log2(_MOST_TRAINING_VALUES / len(self.roots))))
        for u, log_weights in self.draw(mixture, count, rng):
            samples.append((yield from self.sample(u, log_weights, oracle, rng)))
        log_prior = np.concatenate([sample.log_prior for sample in samples])
        log_posterior = np.concatenate([sample.log_posterior for sample in samples])
        if not np.isfinite(log_posterior.max()):
            return None

        training = TrainingSample.of(
            self.calendar,
            Trajectories.joined([sample.trajectories for sample in samples]),
            weights=(normalise(log_prior), normalise(log_posterior)),
            u=np.concatenate([sample.u for sample in samples]),
            renewed_columns=self.renewed,
        )
        channels = {name: measurement.channels for name, measurement in self.study.measurements.items()}
        return search_policies(training, channels, list(self.lifetime.repairs), rng, coarse)

    def renewal_sampler(self, mixture: Mixture, oracle: Oracle) -> RenewalSampler:
        """A sampler of true renewals, which keep the repaired component's other inputs exactly.

        A component's origin is its point in standard normal space. The scored components' renewed inputs
        come from the marginal of the importance density `mixture`.
        """

        def renew(origins: Array, repairs: Array, _lives: Array, seed: int) -> Steps[Renewal]:
            rng = np.random.default_rng(seed)
            continuing = origins.copy()
            scored = origins.copy()
            weights = np.ones(len(origins))
            for repair, renewed in enumerate(self.renewed):
                rows = np.flatnonzero(repairs == repair)
                if not (len(rows) and renewed.any()):
                    continue
                marginal = Mixture(mixture.centres[:, renewed], mixture.shares, mixture.sds)
                draws, log_weights = next(marginal.draw(len(rows), rng))
                order = rng.permutation(len(rows))  # two Sobol' sequences in step would be dependent
                continuing[np.ix_(rows, renewed)] = rng.standard_normal(draws.shape)
                scored[np.ix_(rows, renewed)] = draws[order]
                weights[rows] = np.exp(log_weights[order])
            trajectories, _ = yield from self._simulate(np.vstack([continuing, scored]), oracle, rng)
            return Renewal(trajectories, np.arange(2 * len(origins)), weights, continuing)

        return renew


def _calendar(lifetime: Lifetime, columns: Array, present: Service) -> Calendar:
    """The years that are left after the service so far, with costs discounted to the present year."""
    now = present.born + present.age
    discounts = (1 + lifetime.discount) ** -(np.arange(lifetime.years + 1.0) - now)
    inspected = any(age == present.age for age, *_ in present.readings)
    # A year stays open until its repair is made, so the plan starts with it unless the component is new.
    open_years = 1 if present.age > present.first_age else 0
    return Calendar(
        discounts,
        columns,
        resets_age=[repair.resets_age for repair in lifetime.repairs.values()],
        on_failure=-1 if lifetime.on_failure is None else list(lifetime.repairs).index(lifetime.on_failure),
        cap=lifetime.max_yearly_failure,
        year=now - open_years,
        age=present.age - open_years,
        survived=now,
        inspected=inspected,
    )
