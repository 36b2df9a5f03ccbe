"""Which surrogate gives each output."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.methods.adaptive.output_groups import Extreme, Group, Peak, extremes, groups, peaks
from otvoi.methods.calls import response_of
from otvoi.methods.surrogate_set import depends_on_other_inputs
from otvoi.problem.evaluation import evaluate, outputs_in, walk
from otvoi.problem.expression import INEQUALITIES, Expression
from otvoi.problem.graph import Graph
from otvoi.problem.model import Model
from otvoi.problem.vectors import stem

Key = tuple[Model, int]  # with a column, the first column of a group, or for an extreme a negative number


class Site(NamedTuple):
    """What one surrogate gives for one call and the positions of those outputs in it."""

    call: Expression
    key: Key
    outputs: list[Expression]
    positions: Array = np.zeros(1, dtype=int)


class OutputMap:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.groups: dict[Key, Group] = {}
        self.extremes: dict[Key, tuple[Key, Extreme]] = {}  # with their groups
        self.peaks: dict[Key, list[Peak]] = {}  # by group
        self._direct: list[Key] = []
        self._places: dict[Key, tuple[int, int]] = {}  # in a group: its first column, and where
        self._all: list[Site] = []

    def share(self, model: Model, runs: Array) -> None:
        for group in groups(self.graph, model, runs):
            self.groups[key := (model, group.columns[0])] = group
            self._places |= {(model, own): (key[1], k) for k, own in enumerate(group.columns)}
            self.peaks[key] = peaks(self.graph, model, group)
            for extreme in extremes(self.graph, model, group):
                self.extremes[model, -1 - len(self.extremes)] = key, extreme
        self._all = []

    def take_directly(self, keys: list[Key]) -> None:
        """These extremes come from their own surrogates, and the others from their outputs."""
        if keys != self._direct:
            self._all, self._direct = [], keys

    def key(self, output: Expression) -> Key:
        model, column = own = response_of(output)
        return model, self._places.get(own, (column,))[0]

    def position(self, output: Expression) -> int:
        return self._places.get(response_of(output), (0, 0))[1]

    def name(self, key: Key) -> str:
        if key in self.extremes:
            return self.graph.name(next(iter(self.extremes[key][1].nodes.values())))
        name = key[0].outputs[key[1]]
        if key not in self.groups:
            return name
        return stem(name) if self.groups[key].is_vector else f"{name} and others"

    def responses(self, key: Key, runs: Array) -> Array:
        """What its surrogate learns, from rows of all the model's outputs."""
        if key in self.extremes:
            return self.extremes[key][1].at(runs)
        return runs[:, self.groups[key].columns if key in self.groups else key[1]]

    def sites(self, outputs: Iterable[Expression] | None = None) -> list[Site]:
        """In graph order. By default, all that the study needs."""
        if outputs is None:
            self._all = self._all or self._sites(self._needed())
            return self._all
        return self._sites(outputs)

    def sites_of(self, key: Key) -> list[Site]:
        """All that its surrogate can give, whether or not that is taken from it."""
        if key in self.extremes:
            return [Site(call, key, [node]) for call, node in self.extremes[key][1].nodes.items()]
        return [site for site in self._sites(self.graph.outputs) if site.key == key]

    def site_of(self, node: Expression) -> Site:
        return next(site for site in self.sites() if site.outputs[0] is node)

    def _needed(self) -> list[Expression]:
        """Not the outputs that only a direct extreme uses, though each group keeps one for each call."""
        direct = {node for key in self._direct for node in self.extremes[key][1].nodes.values()}
        used = set(walk([*self.graph.roots, *self.graph.limit_states, *self.graph.calls], direct))
        used |= {site.outputs[0] for site in self._sites(self.graph.outputs)}
        return [output for output in self.graph.outputs if output in used]

    def _sites(self, outputs: Iterable[Expression]) -> list[Site]:
        grouped: dict[tuple[Expression, Key], list[Expression]] = {}
        for output in outputs:
            grouped.setdefault((output.args[0], self.key(output)), []).append(output)
        found = []
        for (call, key), own in grouped.items():
            positions = np.array(list(map(self.position, own)))
            found.append(Site(call, key, own, positions))
            for direct in self._direct:
                group, extreme = self.extremes[direct]
                if group == key and call in extreme.nodes:
                    found.append(Site(call, direct, [extreme.nodes[call]]))
        return found

    def ties(self, model: Model, runs: Array) -> Iterator[tuple[Expression, float]]:
        """Limit states of shared outputs on which several runs lie exactly, as the greatest damage does at
        zero, and their levels."""
        for state in (own for own in self.graph.limit_states if self.groups and own.op in INEQUALITIES):
            outputs = outputs_in([state])
            one_call = len(outputs) > 1 and len({own.args[0] for own in outputs}) == 1
            if (
                one_call
                and (key := self.key(outputs[0])) in self.groups
                and key[0] == model
                and not depends_on_other_inputs(state, outputs)
            ):
                sides = evaluate(state.args, {own: runs[:, own.payload] for own in outputs}, len(runs))
                if len(tied := sides[sides[:, 0] == sides[:, 1], 0]) > 1:
                    yield state, float(tied[0])
