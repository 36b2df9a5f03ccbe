"""Models that the runs allow: a sample path of every surrogate, correlated across states and scenarios."""

import numpy as np

from otvoi.arrays import Array, blocks
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.output_map import Key, Site
from otvoi.problem.evaluation import Values, evaluate
from otvoi.surrogates.protocol import PathRequest


class JointPaths:
    """Antithetic pairs of them, at the rows of a sample `x` of the inputs."""

    def __init__(self, learner: Learner, x: Array, pairs: int) -> None:
        self.learner, self.x, self.pairs = learner, x, pairs
        self.mean = learner.values(x)
        self.points: dict[Key, Array] = {}  # of a surrogate's sites, one after another
        self._by_site = {}  # by its first output, which stands for all of a site
        noises = learner.scatter.noises()
        for index, (key, fit) in enumerate(learner.fits.items()):
            sites, rng = learner.sites_of(key), learner.context.rng("draws", index)
            points = self.points[key] = np.vstack(
                [evaluate(site.call.args, self.mean, len(x)) for site in sites]
            )
            paths = fit.sample_paths(PathRequest(points, learner.focus[key], pairs, rng, noises.get(key)))
            for site, rows in zip(sites, blocks(len(points), len(x)), strict=True):
                self._by_site[site.outputs[0]] = paths, rows, learner.look_up(site, points[rows])

    def _of_site(self, site: Site, pair: int, side: int) -> Array:
        paths, rows, (rows_run, results) = self._by_site[site.outputs[0]]
        values = paths(pair, side, rows, site.positions)
        values[:, rows_run] = results
        return values

    def values(self, pair: int, side: int) -> Values:
        """Of the inputs and the outputs. The next call may overwrite those of a vector."""
        known = dict(self.mean)
        for site in self.learner.sites():
            drawn = self._of_site(site, pair, side)
            if self.learner.graph.is_chained(site.call):  # the error upstream has moved this call's arguments
                points = evaluate(site.call.args, known, len(self.x))
                error = drawn - [self.mean[output] for output in site.outputs]
                drawn = self.learner.fits[site.key].best.mean(points, site.positions) + error
            known.update(zip(site.outputs, drawn, strict=True))
        return known

    def standardised_errors(self, site: Site) -> Array:
        """(pairs, rows) of unit variance: the difference within each pair, for a site of one output."""
        gaps = np.nan_to_num(
            [self._of_site(site, pair, 0)[0] - self._of_site(site, pair, 1)[0] for pair in range(self.pairs)]
        )
        return gaps / (np.sqrt(np.mean(gaps**2, axis=0)) + 1e-300)
