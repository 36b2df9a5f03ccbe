"""A surrogate that is put together from others, whose errors are independent."""

from collections.abc import Callable, Sequence

import numpy as np

from otvoi.arrays import Array
from otvoi.surrogates.protocol import Surrogate
from otvoi.surrogates.scatter import Scatter


class Composite(Surrogate):
    parts: Sequence[Surrogate]

    def join(self, values: Sequence[Array]) -> Array:
        """The response, from a value of each part."""
        raise NotImplementedError

    def sources(self, points: Array) -> tuple[Array, Array]:
        """The mean, and the (parts, rows) sd that each part brings to it, with the sign of its effect."""
        raise NotImplementedError

    def calibrate(self, inflation: float) -> None:
        self.inflation = inflation
        for part in self.parts:
            part.calibrate(inflation)

    def share_scatter(self, scatter: Scatter) -> None:
        for part in self.parts:
            part.share_scatter(scatter)

    def mean(self, points: Array) -> Array:
        return self.join([part.mean(points) for part in self.parts])

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, sds = self.sources(points)
        return mean, np.linalg.norm(sds, axis=0)

    def correlation(self, points: Array) -> Array:
        sds = self.sources(points)[1] + 1e-150
        shares = zip(sds / np.linalg.norm(sds, axis=0), self.parts, strict=True)
        return np.sum([np.outer(share, share) * part.correlation(points) for share, part in shares], axis=0)

    def _focused(self, focus: Array) -> list[tuple[Surrogate, Array]]:
        """Each part, with the points at which it is the largest source of error."""
        cause = np.argmax(np.abs(self.sources(focus)[1]), axis=0) if len(focus) else np.empty(0)
        return [(part, focus[cause == k]) for k, part in enumerate(self.parts)]

    def draw(self, points: Array, focus: Array, pairs: int, rng: np.random.Generator) -> Array:
        return self.join([part.draw(points, near, pairs, rng) for part, near in self._focused(focus)])

    def typical(self, focus: Array) -> Callable[[Array], Array]:
        each = [part.typical(near) for part, near in self._focused(focus)]
        return lambda points: self.join([respond(points) for respond in each])

    def edges(self, points: Array) -> Array:
        return np.hstack([part.edges(points) for part in self.parts])
