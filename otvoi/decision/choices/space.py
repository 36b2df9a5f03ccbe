"""The designs to choose from, and a sample of states in which any of them can be tried."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from otvoi.arrays import Array
from otvoi.decision import utility
from otvoi.decision.sample import Requirement
from otvoi.problem.choice import Choice


@dataclass(frozen=True, eq=False)
class DesignSpace:
    choices: tuple[Choice, ...]
    used: tuple[tuple[int, ...], ...]  # by action, the choices that it or its requirements depend on
    requirements: tuple[Requirement, ...] = ()
    tolerance: float = math.inf  # of risk

    @cached_property
    def is_continuous(self) -> Array:
        """For each column of a design, the action's too."""
        return np.array([*(not choice.values for choice in self.choices), False])

    @cached_property
    def limits(self) -> Array:
        return np.array([requirement.limit for requirement in self.requirements])

    @property
    def has_members(self) -> bool:
        return any(choice.size for choice in self.choices)

    def at_shares(self, action: int, shares: Array | float) -> Array:
        """The design with each choice at a share of its range."""
        shares = np.broadcast_to(shares, len(self.choices))
        values = (
            choice.at_share(np.array(share)) for choice, share in zip(self.choices, shares, strict=True)
        )
        return np.array([*values, action], dtype=float)

    def applies(self, designs: Array) -> Array:
        """(..., requirements): whether each one concerns the action of the (..., columns) designs."""
        return designs[..., -1:] == np.array([requirement.action for requirement in self.requirements])

    def equivalent_of_losses(self, losses: Array, origin: float, weights: Array) -> tuple[float, Array]:
        """The certain equivalent of (n,) losses about an origin, and its influence function."""
        value, influence = utility.certain_equivalent_of_losses(losses, weights, self.tolerance)
        return value if math.isinf(self.tolerance) else origin + value, influence

    def certain_equivalent(self, costs: Array, weights: Array) -> float:
        if math.isinf(self.tolerance):
            return float(weights @ costs)
        return utility.certain_equivalent_with_influence(costs, weights, self.tolerance)[0]


class Outcome(NamedTuple):
    costs: Array  # (n,)
    hits: Array  # (n, requirements): 1 where a requirement applies and its event occurs


class States(Protocol):
    """n weighted states of the inputs. Their signals cannot depend on the choices."""

    weights: Array

    @property
    def signals(self) -> Mapping[str, Array]:
        """By measurement, (n, signals)."""

    def outcome(self, designs: Array) -> Outcome:
        """Of one (columns,) design in every state, or of (n, columns) designs, one in each."""

    def take(self, rows: Array | slice, weights: Array | None = None) -> Self:
        """Some of the states, with these weights or else their own. Either are scaled to sum to one."""


def thinned_by(states: States, likelihood: Array, count: int) -> tuple[States, Array]:
    """The posterior on about `count` of the rows at most, and those rows.

    Rows are kept by the root of their likelihood, and not by their weight: the lightest are the failures
    that importance sampling has sought.
    """
    sizes = np.sqrt(likelihood / likelihood.max())
    chances = np.minimum(1, sizes * count / sizes.sum()) * (sizes > 1e-9)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    return states.take(rows, states.weights[rows] * likelihood[rows] / chances[rows]), rows
