"""The design points of a limit state, by FORM from several starts in standard normal space."""

import numpy as np
import openturns as ot

from otvoi import limits
from otvoi.arrays import Array
from otvoi.methods.calls import run_calls
from otvoi.methods.protocol import Context, Steps
from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.expression import Expression
from otvoi.problem.field_values import group_variables
from otvoi.problem.graph import Graph
from otvoi.problem.inputs import groups_of
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import REACH

# These three are in standard deviations.
_START_RADIUS = 2.5
_LEAST_SEPARATION = 0.3  # of two design points that count as distinct
_SOLVER_TOLERANCE = 2e-2

_MarginCache = dict[bytes, float]  # by the bytes of a point in standard normal space


def find_design_points(context: Context, margin: Expression, starts: int, step: float) -> Steps[list[Array]]:
    """The distinct (d,) points that are locally nearest to the origin on the surface where `margin` is zero.

    FORM starts from the origin and from `starts` other points, with forward differences of size `step`.
    """
    cache: _MarginCache = {}
    design_points: list[Array] = []
    dimension = len(_smooth_columns(context.graph))
    for start in _starting_points(starts, dimension, context.rng("design_points")):
        point = yield from _search(context, margin, start, step, cache)
        if point is None:
            continue
        point = _in_all_columns(context.graph, point[None])[0]
        if all(np.linalg.norm(point - other) > _LEAST_SEPARATION for other in design_points):
            design_points.append(point)
    return design_points


def _smooth_columns(graph: Graph) -> Array:
    """All but each field's last variable, which picks the rest of its residual and so has no gradient."""
    picks = [graph.inputs.names.index(group_variables(group)[-1]) for group in groups_of(graph.inputs)]
    return np.setdiff1d(np.arange(graph.width), picks)


def _in_all_columns(graph: Graph, smooth: Array) -> Array:
    u = np.zeros((len(smooth), graph.width))
    u[:, _smooth_columns(graph)] = smooth
    return u


def _starting_points(count: int, dimension: int, rng: np.random.Generator) -> list[Array]:
    """The origin, and `count` points in opposite pairs along the axes of random rotations."""
    directions: list[Array] = []
    while len(directions) < count:
        rotation, _ = np.linalg.qr(rng.normal(size=(dimension, dimension)))
        for axis in rotation:
            directions += [axis, -axis]
    return [np.zeros(dimension), *(_START_RADIUS * direction for direction in directions[:count])]


def _search(
    context: Context, margin: Expression, start: Array, step: float, cache: _MarginCache
) -> Steps[Array | None]:
    """One FORM search. None if it does not converge, if a run fails, or if the budget is too small.

    OpenTURNS calls its function and cannot wait for a run, so the search is replayed after each new batch.
    """
    graph = context.graph
    runs_per_point = sum(node.op == "call" for node in walk([margin]))
    # Half of a budget is kept for sampling, and at least enough for a sample that can be analysed.
    reserve = max((context.options.max_calls or 0) // 2, 10 * len(graph.calls))
    while True:
        replay = _FormReplay(cache, step)
        design_point = replay.run(start)
        u = replay.missing
        if u is None:
            return design_point
        if len(u) * runs_per_point > context.remaining(limits.SAMPLES, limits.SAMPLES) - reserve:
            return None
        known, _ = yield from run_calls(graph, graph.from_normal(_in_all_columns(graph, u)), [margin])
        margins = evaluate([margin], known, len(u))[:, 0]
        if not np.isfinite(margins).all():
            return None
        cache.update(zip((row.tobytes() for row in u), margins, strict=True))


class _FormReplay:
    """FORM on cached margins. It stops at the first (n, d) batch not cached, and keeps it as `missing`."""

    def __init__(self, cache: _MarginCache, step: float) -> None:
        self._cache = cache
        self._step = step
        self.missing: Array | None = None

    def run(self, start: Array) -> Array | None:
        """The (d,) design point, if FORM finds one from `start`. It means nothing if a batch is `missing`."""
        # This makes the tolerances read in standard deviations.
        scale = float(np.linalg.norm(self._gradient(start)))
        if self.missing is not None or scale == 0:
            return None

        def scaled_margin(u: ot.Point) -> Array:
            return self._margins(np.array([u])) / scale

        def scaled_gradient(u: ot.Point) -> list[list[float]]:
            return (self._gradient(np.array(u))[:, None] / scale).tolist()

        def is_waiting() -> bool:  # named, because OpenTURNS 1.27 holds no reference to its callback
            return self.missing is not None

        dimension = len(start)
        function = ot.PythonFunction(dimension, 1, scaled_margin, gradient=scaled_gradient)
        response = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
        solver = _solver(start)
        solver.setStopCallback(is_waiting)
        form = ot.FORM(solver, ot.ThresholdEvent(response, ot.Greater(), 0.0))
        try:
            with quiet_openturns():
                form.run()
            point = np.array(form.getResult().getStandardSpaceDesignPoint())
        except (RuntimeError, TypeError):  # a zero gradient, or an end far from the limit state
            return None
        return point if np.abs(point).max() < REACH else None

    def _margins(self, u: Array) -> Array:
        """The (n,) margins at (n, d) points. Zero stands in for those that are not cached."""
        if self.missing is None and any(row.tobytes() not in self._cache for row in u):
            self.missing = u
        return np.array([self._cache.get(row.tobytes(), 0.0) for row in u])

    def _gradient(self, u: Array) -> Array:
        """The (d,) forward differences (g(u + step e_j) - g(u)) / step of the margin g."""
        margins = self._margins(np.vstack([u, u + self._step * np.eye(len(u))]))
        return (margins[1:] - margins[0]) / self._step


def _solver(start: Array) -> ot.AbdoRackwitz:
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(start)
    solver.setMaximumIterationNumber(20)
    solver.setMaximumCallsNumber(200)
    solver.setCheckStatus(False)
    solver.setMaximumAbsoluteError(_SOLVER_TOLERANCE)
    solver.setMaximumRelativeError(_SOLVER_TOLERANCE)
    solver.setMaximumResidualError(_SOLVER_TOLERANCE)
    solver.setMaximumConstraintError(_SOLVER_TOLERANCE)
    return solver
