"""Many responses that jump together, as all of a structure's displacements do when it snaps through.

The jump is sought in one sum of the responses, as in any single one. Each branch then has components.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogates import components, parting
from otvoi.surrogates.branches import Branches
from otvoi.surrogates.classifier import Boundary
from otvoi.surrogates.components import ALL, ComponentsForm, Plausible, Scaling, Shared, Which
from otvoi.surrogates.jump import JumpForm, best_fit, may_split, odds_against
from otvoi.surrogates.protocol import Form, TrainingSet
from otvoi.surrogates.smooth import SmoothForm

_SMOOTH = 0.002  # of the responses' sd: a typical miss that leaves no room for a jump


class SharedBranches(Shared, Branches):
    branches: Sequence[Shared]

    def _by_side(self, points: Array, respond: Callable[[Shared, Array], Array]) -> Array:
        side = self.boundary.mean(np.nan_to_num(points)) == 1
        if side.all() or not side.any():
            return respond(self.branches[int(side.any())], points)
        parts = [respond(branch, points[side == k]) for k, branch in enumerate(self.branches)]
        return np.hstack(parts).take(np.argsort(np.argsort(side, kind="stable")), axis=1)

    def mean(self, points: Array, which: Which = ALL) -> Array:
        return self._by_side(points, lambda branch, own: branch.mean(own, which))

    slope = mean

    def scatters(self) -> bool:
        return any(branch.scatters() for branch in self.branches)

    def typical(self, focus: Array) -> Callable[..., Array]:
        each: dict[Shared, Callable[..., Array]] = {own: own.typical(focus) for own in self.branches}
        return lambda points, which=ALL: self._by_side(points, lambda branch, own: each[branch](own, which))

    def mistaken(self, points: Array, which: Which = ALL) -> Array:
        return self._by_side(points, lambda branch, own: branch.mistaken(own, which))

    def _sources(self, points: Array, which: Which) -> tuple[Array, Array]:
        return self._weighed(points, [branch.predict(points, which) for branch in self.branches])

    def sources(self, points: Array) -> tuple[Array, Array]:
        """With each part's sd taken over all responses."""
        mean, sds = self._sources(points, ALL)
        return mean, np.linalg.norm(sds, axis=1)

    def predict(self, points: Array, which: Which = ALL) -> tuple[Array, Array]:
        mean, sds = self._sources(points, which)
        return mean, np.linalg.norm(sds, axis=0)

    def leave_one_out(self, which: Which = ALL) -> tuple[Array, Array]:
        return self._in_order([np.array(branch.leave_one_out(which)) for branch in self.branches])

    def plausible(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Plausible:
        near = [own for _, own in self._focused(focus)]
        beyond = self.boundary.draw(points, near[0], pairs, rng) == 1
        first, second = (
            own.plausible(points, near[1 + k], pairs, rng) for k, own in enumerate(self.branches)
        )

        def respond(pair: int, side: int, part: slice, which: Which) -> Array:
            values = first(pair, side, part, which)
            np.copyto(values, second(pair, side, part, which), where=beyond[pair, side, part])
            return values

        return respond


@dataclass(frozen=True)
class _Form(Form):
    smooth: ComponentsForm
    splits: int = 1  # that have led to this one

    def fit(self, runs: TrainingSet, last: SharedBranches | None, thorough: bool) -> SharedBranches | None:
        found, sides = [], []
        if last is not None and len(last.side) <= len(runs.y):
            sides = [last.extended(runs)]
            found.append(self._parted(runs, sides[0], last, thorough))
        bar = max([runs.bar, *(own.evidence for own in found if own)])
        if (thorough or not sides) and bar < -len(runs.y) * np.log(_SMOOTH):
            side = self._search(runs)
            if side is not None and parting.is_new(side, sides):
                found.append(self._parted(runs, side, None, True))
        return max(filter(None, found), key=lambda own: own.evidence, default=None)

    def _search(self, runs: TrainingSet) -> Array | None:
        """The sides of the runs, if the sum that a stiff fit misses most is better taken as a jump."""
        form = self.smooth
        t = Scaling.of(runs.y, form.logarithmic, form.alike).forward(runs.y.T).T
        y = t @ parting.roughest(form.coordinates(runs.points), t)
        single = runs._replace(y=y, may_log=False, levels=(), leading=False)
        if not np.ptp(y):
            return None
        plain = (SmoothForm(form.coordinates, False, kernel) for kernel in runs.kernels[::2])
        bar = max(own.fit(single, None, True).evidence for own in plain)
        found = JumpForm(form.coordinates, False).fit(single._replace(bar=bar), None, True)
        return found.side if found and found.evidence > bar else None

    def _parted(
        self, runs: TrainingSet, side: Array, last: SharedBranches | None, afresh: bool
    ) -> SharedBranches | None:
        """The better of two fits: both branches with a part in common, and each alone."""
        coordinates, alone = self.smooth.coordinates, bool(last and last.forms)
        boundary = Boundary.between(runs, side, coordinates, last.boundary if last else None)
        options = []
        if afresh or not alone:
            earlier = last.branches[0] if last and not alone else None
            both = self.smooth.fit(runs, earlier, afresh, np.eye(2)[side * 1])
            options.append(SharedBranches(boundary, [both, both.on_branch(1)], side, 0.0))
        parts = [runs._replace(points=runs.points[rows], y=runs.y[rows]) for rows in (~side, side)]
        if not options or (afresh and all(map(self._stands_alone, parts))):
            forms, fits = zip(
                *(self._alone(own, last, k, afresh) for k, own in enumerate(parts)), strict=True
            )
            options.append(SharedBranches(boundary, fits, side, 0.0, forms))
        for own in options:
            own.evidence = components.evidence_of(own, runs.y, self.smooth.alike)
            own.evidence += boundary.evidence - odds_against(self.splits)
        best = max(options, key=lambda own: own.evidence)
        return best if best.is_clear(runs.points) else None

    def _stands_alone(self, runs: TrainingSet) -> bool:
        """A few runs flatter a fit of their own, unless they are all alike, as reports of a collapse are."""
        alike = not np.ptp(runs.y, axis=0).any()
        return len(runs.y) >= (2 if alike else 4 + len(self.smooth.coordinates.varying))

    def _alone(
        self, runs: TrainingSet, last: SharedBranches | None, k: int, afresh: bool
    ) -> tuple[Form, Any]:
        offered = components.forms(runs._replace(coordinates=[self.smooth.coordinates]), self.smooth.alike)
        earlier = {last.forms[k]: last.branches[k]} if last and last.forms else {}
        forms: list[Form] = [own for own in earlier if getattr(own, "smooth", own) in offered]
        if afresh or not forms:
            forms += offered
            if last and may_split(runs, self.smooth.coordinates, self.splits):
                forms += [_Form(own, self.splits + 1) for own in offered if own.kernel == self.smooth.kernel]
        return best_fit(runs, dict.fromkeys(forms, afresh), earlier) or self._alone(runs, None, k, True)


def forms(runs: TrainingSet, alike: bool) -> list[Form]:
    return [
        _Form(own) for own in components.forms(runs, alike) if runs.rough and own.kernel == runs.kernels[1]
    ]
