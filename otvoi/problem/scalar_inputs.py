"""The scalar inputs that a mapping states, with their correlations and their dependence on each other."""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import openturns as ot

from otvoi import limits
from otvoi.arrays import Array, describe_point
from otvoi.errors import StudyError, brief, located, unknown
from otvoi.problem import conditional, correlations
from otvoi.problem.correlations import Coefficient, Pair
from otvoi.problem.distribution import Distribution, Marginal, marginals, placeholder
from otvoi.problem.evaluation import Values, evaluate, substitute_all, walk
from otvoi.problem.expression import Expression, constant
from otvoi.problem.vectors import Vector, stem
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import quantile
from otvoi.sampling.transformation import searchable_order

_TRIAL_ROWS = 4096
# In standard deviations. Parameters must be possible this far out, which leaves a probability of 2e-8.
_VALID_RADIUS = 5.5


def as_distribution(value: Any) -> ot.Distribution:
    if isinstance(value, ot.DistributionParameters | ot.DistributionParametersImplementation):
        value = value.getDistribution()
    if isinstance(value, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution):
        return ot.Distribution(value)
    hint = "; wrap it in ot.SciPyDistribution" if hasattr(value, "rvs") else ""
    raise StudyError(f"expected an OpenTURNS distribution, not {brief(value)}{hint}")


def element_names(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{j}]" for j in range(size)]


def placeholders(name: str, size: int | None) -> Expression | Vector:
    return placeholder(name) if size is None else Vector(map(placeholder, element_names(name, size)))


@dataclass(frozen=True, eq=False)
class ScalarInputs:
    marginals: Mapping[str, ot.Distribution | Marginal]  # with one for each element of a vector
    sizes: Mapping[str, int]  # of the vectors
    pairs: Mapping[Pair, Coefficient]
    place: str = ""  # of the inputs in a study file, for messages

    @classmethod
    def of(cls, entries: Mapping[str, Any], place: str = "") -> Self:
        """Not yet correlated or `checked`. An entry may be the marginals that a study file has parsed."""
        sizes = {name: _size(entry) for name, entry in entries.items()}
        if (count := sum(size or 1 for size in sizes.values())) > limits.INPUTS:
            raise StudyError(f"{count} inputs are more than the limit of {limits.INPUTS}")

        def resolve(name: str) -> Any:
            if name == "pi" and name not in sizes:
                return constant(np.pi)
            if name not in sizes:
                raise unknown("input", name, sizes)
            return placeholders(name, sizes[name])

        scalars: dict[str, Any] = {}
        for name, entry in entries.items():
            with located(f"{place}{name}"):
                if isinstance(entry, Distribution):
                    entry = marginals(entry, resolve)
                elif _size(entry) is None:
                    entry = [entry if isinstance(entry, Marginal) else as_distribution(entry)]
                if not isinstance(name, str) or (
                    isinstance(entry[0], ot.Distribution) and entry[0].getDimension() != 1
                ):
                    raise StudyError("give each name, as text, the distribution of a single input")
                scalars |= zip(element_names(name, sizes[name]), entry, strict=True)
        return cls(scalars, {name: size for name, size in sizes.items() if size}, {}, place)

    @property
    def elements(self) -> dict[str, list[str]]:
        """The scalars that each name stands for: a vector's elements, or a scalar itself."""
        of_vectors = {name: element_names(name, size) for name, size in self.sizes.items()}
        return of_vectors | {name: [name] for name in self.marginals}

    def _located(self, name: str) -> Any:
        return located(self.place + (stem(name) if stem(name) in self.sizes else name))

    @cached_property
    def conditionals(self) -> dict[str, Marginal]:
        """The inputs whose parameters are not fixed, each after those that it depends on."""
        by_name = {
            name: marginal
            for name, marginal in self.marginals.items()
            if isinstance(marginal, Marginal) and marginal.is_conditional
        }
        sorter = graphlib.TopologicalSorter({name: marginal.parents for name, marginal in by_name.items()})
        try:
            return {name: by_name[name] for name in sorter.static_order() if name in by_name}
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            text = f"parameters depend on each other in a circle: {' -> '.join(cycle[:20])}"
            raise StudyError(f"{self.place}{cycle[0]}: {text}") from None

    @cached_property
    def sampled(self) -> dict[str, ot.Distribution]:
        """The marginal of each variable that is sampled. A conditional input's is its normal score."""
        by_name, by_statement = {}, dict[tuple[Any, ...], ot.Distribution]()
        for name, marginal in self.marginals.items():
            if name in self.conditionals:
                marginal = ot.Distribution(ot.Normal())
            elif isinstance(marginal, Marginal):
                statement = (marginal.form, *map(id, marginal.arguments))
                with self._located(name):
                    marginal = by_statement[statement] = (
                        by_statement.get(statement) or marginal.in_openturns()
                    )
            by_name[name] = marginal
        return by_name

    @cached_property
    def correlation(self) -> Array:
        """That of the normal copula."""
        with quiet_openturns():
            return correlations.normal_matrix(self.pairs, self.sampled | dict.fromkeys(self.conditionals))

    @property
    def constants(self) -> list[Expression]:
        """The named constants among the parameters."""
        stated = (marginal for marginal in self.marginals.values() if isinstance(marginal, Marginal))
        nodes = walk(argument for marginal in stated for argument in marginal.arguments)
        return [node for node in nodes if node.op == "constant" and node.payload[1]]

    @property
    def definition(self) -> str:
        """What tells these from other inputs whose sampled variables have the same distribution."""
        nodes = walk(argument for marginal in self.conditionals.values() for argument in marginal.arguments)
        terms = [(node.op, node.payload) for node in (*nodes, *self.constants)]
        return (
            repr([terms, {name: str(marginal) for name, marginal in self.conditionals.items()}])
            if terms
            else ""
        )

    def with_constants(self, replacements: Mapping[Expression, Expression]) -> Self:
        changed = dict(self.marginals)
        for name, marginal in self.marginals.items():
            if isinstance(marginal, Marginal):
                changed[name] = replace(
                    marginal, arguments=tuple(substitute_all(marginal.arguments, replacements))
                )
        return replace(self, marginals=changed).checked(may_reorder=False)

    def checked(self, may_reorder: bool = True) -> Self:
        """Refuses parameters that can be impossible. Rare discrete values move to the tail of their score."""
        changed = dict(self.marginals)
        correlated = {name for pair in self.pairs for name in pair}
        for name, marginal in self.conditionals.items():
            with self._located(name):
                form, arguments = marginal.form, marginal.arguments
                if may_reorder:
                    form, arguments = conditional.with_listed_values(form, arguments)
                changed[name] = replace(marginal, form=form, arguments=arguments)
                typical = self._check_parameters(name, changed)
                if typical is not None and form.values and may_reorder and name not in correlated:
                    form, arguments = conditional.reordered(form, arguments, searchable_order(typical))
                    changed[name] = replace(marginal, form=form, arguments=arguments)
        return replace(self, marginals=changed)

    def _check_parameters(self, name: str, stated: Mapping[str, Any]) -> Array | None:
        """Returns their means, or None if they depend on more than the inputs. The study checks those."""
        marginal, ancestors = stated[name], self._ancestors(name)
        arguments = [
            a
            for ancestor in (*ancestors, name)
            if ancestor in self.conditionals
            for a in stated[ancestor].arguments
        ]
        if any(node.op not in ("input", "constant") for node in walk(arguments) if not node.args):
            return None
        known = self._trial_sample(ancestors, stated)
        values = evaluate(marginal.arguments, known, 2 * _TRIAL_ROWS)
        for row, reason in conditional.ConditionalInput(name, marginal.form).faults(list(values.T)):
            parents = marginal.parents
            where = describe_point(parents, [known[placeholder(parent)][row] for parent in parents])
            raise StudyError(f"{reason}, at {where}" if parents else reason)
        return values[:_TRIAL_ROWS].mean(axis=0)

    def _ancestors(self, name: str) -> list[str]:
        """The inputs that it depends on, directly or not, each after its own."""
        found = set(self.conditionals[name].parents)
        for other in reversed(self.conditionals):
            if other in found:
                found |= set(self.conditionals[other].parents)
        roots = [other for other in self.marginals if other in found and other not in self.conditionals]
        return roots + [other for other in self.conditionals if other in found]

    def _trial_sample(self, names: Sequence[str], stated: Mapping[str, Any]) -> Values:
        """Random states of these inputs, and as many on a sphere far out in standard normal space."""
        if not names:
            return {}
        u = np.random.default_rng(0).standard_normal((2 * _TRIAL_ROWS, len(names)))
        u[-2 * len(names) :] = np.vstack([np.eye(len(names)), -np.eye(len(names))])
        u[_TRIAL_ROWS:] *= _VALID_RADIUS / np.linalg.norm(u[_TRIAL_ROWS:], axis=1, keepdims=True)
        columns = [list(self.marginals).index(name) for name in names]
        scores = u @ np.linalg.cholesky(self.correlation[np.ix_(columns, columns)]).T
        known, score = Values(), placeholder("")
        for name, z in zip(names, scores.T, strict=True):
            if name in self.conditionals:
                node = conditional.conditional_node(name, stated[name].form, score, stated[name].arguments)
                known[placeholder(name)] = evaluate([node], known | {score: z}, len(z))[:, 0]
            else:
                known[placeholder(name)] = self._quantile(name)(z)
        return known

    @cached_property
    def _quantiles(self) -> dict[str, Any]:
        return {}

    def _quantile(self, name: str) -> Any:
        if name not in self._quantiles:
            with quiet_openturns():
                self._quantiles[name] = quantile(self.sampled[name])
        return self._quantiles[name]

    def nodes(self, variables: Mapping[str, Expression]) -> dict[str, Expression]:
        """The node of each conditional input, from those of the variables that are sampled."""
        nodes = {placeholder(name): variable for name, variable in variables.items()}
        for name, marginal in self.conditionals.items():
            arguments = substitute_all(marginal.arguments, nodes)
            nodes[placeholder(name)] = conditional.conditional_node(
                name, marginal.form, variables[name], arguments
            )
        return {name: nodes[placeholder(name)] for name in self.conditionals}

    def __reduce__(self) -> tuple[Any, ...]:
        return ScalarInputs, (self.marginals, self.sizes, self.pairs, self.place)


def _size(entry: Any) -> int | None:
    if isinstance(entry, list) and entry and isinstance(entry[0], Marginal):
        return len(entry)
    return entry.size if isinstance(entry, Distribution) else None
