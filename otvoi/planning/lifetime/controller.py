"""A policy as a finite-state controller: nodes that say what to do at the end of a year."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.planning.discretised_reading import DiscretisedReading
from otvoi.planning.lifetime.trajectories import Calendar


class Node(NamedTuple):
    """Buy `measurement`, make the `repair` for its outcome, and go to the node `then` for the next year.

    Throughout, -1 means none. Without a measurement, the only outcome is 0.
    """

    year: int
    age: int  # that the component reaches at the end of that year
    measurement: int
    repair: Array  # by outcome
    then: Array  # by outcome
    after_failure: int  # the next year's node, if the component fails in this one


class PolicyGraph(NamedTuple):
    """Nodes as a search leaves them. Some cannot be reached from the `root`."""

    nodes: list[Node]
    root: int
    # By a year and the age at its start, the node for a component that has just been repaired.
    restarts: dict[tuple[int, int], int]

    @classmethod
    def of_schedule(cls, calendar: Calendar, step: Callable[[int, int], tuple[int, Array]]) -> "PolicyGraph":
        """With one node for each year and age, at whose end `step` gives the measurement and the repairs."""
        states = [(year, age) for year in calendar.coming_years for age in calendar.starting_ages(year)]
        index = {state: k for k, state in enumerate(states)}
        nodes = []
        for year, age in ((year, starting_age + 1) for year, starting_age in states):
            measurement, repairs = step(year, age)
            *then, after_failure = (
                index.get((year + 1, calendar.age_after(repair, age)), -1)
                for repair in (*repairs, calendar.on_failure)
            )
            after_failure = after_failure if calendar.on_failure >= 0 else -1
            nodes.append(Node(year, age, measurement, repairs, np.array(then), after_failure))
        return cls(nodes, 0, {})

    @classmethod
    def idle(cls, calendar: Calendar) -> "PolicyGraph":
        """It never inspects, and repairs only after a failure."""
        return cls.of_schedule(calendar, lambda _year, _age: (-1, np.array([-1])))


@dataclass(frozen=True, eq=False)
class Controller:
    """The nodes that a policy can reach, as tables of the fields of `Node`. It starts at node 0."""

    readings: Sequence[DiscretisedReading]  # by measurement
    year: Array  # (nodes,), rising
    age: Array  # (nodes,)
    measurement: Array  # (nodes,)
    repair: Array  # (nodes, outcomes)
    then: Array  # (nodes, outcomes)
    after_failure: Array  # (nodes,)

    @classmethod
    def of(cls, graph: PolicyGraph, readings: Sequence[DiscretisedReading]) -> "Controller":
        queue, new_index = [graph.root], {-1: -1, graph.root: 0}
        for node in (graph.nodes[index] for index in queue):  # breadth first, and so by year
            for then in (*node.then.tolist(), node.after_failure):
                if then not in new_index:
                    new_index[then] = len(queue)
                    queue.append(then)
        nodes = [graph.nodes[index] for index in queue]
        # In a lifetime, each measurement has a single axis.
        outcomes = max((reading.shape[0] for reading in readings), default=1)
        return cls(
            readings,
            np.array([node.year for node in nodes]),
            np.array([node.age for node in nodes]),
            np.array([node.measurement for node in nodes]),
            np.array([np.resize(node.repair, outcomes) for node in nodes]),
            np.array(
                [np.resize([new_index[then] for then in node.then.tolist()], outcomes) for node in nodes]
            ),
            np.array([new_index[node.after_failure] for node in nodes]),
        )

    def active_nodes(self) -> Array:
        """(nodes,): whether each node inspects or repairs."""
        return (self.measurement >= 0) | (self.repair[:, 0] >= 0)


def branches(repairs: Array, next_nodes: Array) -> dict[tuple[int, int], list[int]]:
    """By a repair and a next node, the outcomes that lead to them."""
    grouped: dict[tuple[int, int], list[int]] = {}
    for outcome, response in enumerate(zip(repairs.tolist(), next_nodes.tolist(), strict=False)):
        grouped.setdefault(response, []).append(outcome)
    return grouped
