"""The best surrogate of a response, with its close rivals."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from otvoi.surrogates.protocol import PathRequest, SamplePaths, Surrogate, TrainingSet, Which


class Member(NamedTuple):
    specification: Any
    fit: Surrogate
    weight: float = 1.0


@dataclass(eq=False)
class Ensemble:
    """The best predicts. Its rivals get a share of the sample paths, and so of the interval."""

    runs: TrainingSet
    members: list[Member]  # the best first
    # What the next selection starts from.
    incumbents: dict[type, Member] = field(default_factory=dict)  # the best of each family
    residuals: dict[type, list[float]] = field(default_factory=dict)  # of each family, at runs that were new
    benched: dict[Any, float] = field(default_factory=dict)  # until so many runs, what last lost by far
    searched: int = 0  # the runs at the last search
    restructured: int = 0  # the runs when the best model last gained a mode or a branch
    is_rough: bool = False
    has_news: bool = False  # whether a run since then was a surprise, or changed the likelihood

    @property
    def best(self) -> Any:
        return self.members[0].fit

    @property
    def parts(self) -> float:
        """The best model's modes and branches beyond the first."""
        traits = self.best.traits() if self.members else {}
        return sum(traits.get(name, 1) - 1 for name in ("branches", "greatest_of", "least_of", "sum_of"))

    def has_scatter(self) -> bool:
        return any(member.fit.has_scatter() for member in self.members)

    def on_branch(self, branch: bool) -> Self:
        return replace(
            self, members=[member._replace(fit=member.fit.on_branch(branch)) for member in self.members]
        )

    def sample_paths(self, request: PathRequest) -> SamplePaths:
        """A rival's path takes one side of a pair, so that where the two disagree shows as an error."""
        of_best, of_rivals = self.best.sample_paths(request), list[tuple[SamplePaths, int]]()
        for _, rival, weight in self.members[1:]:
            if count := min(round(2 * request.pairs * weight), request.pairs - len(of_rivals)):
                paths = rival.sample_paths(request._replace(pairs=count))
                of_rivals += [(paths, pair) for pair in range(count)]
        by_pair = dict(zip(request.rng.permutation(request.pairs).tolist(), of_rivals, strict=False))

        def path(pair: int, side: int, rows: slice, which: Which) -> Any:
            paths, index = by_pair[pair] if side and pair in by_pair else (of_best, pair)
            return paths(index, side, rows, which)

        return path
