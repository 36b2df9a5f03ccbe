"""`is`: importance sampling around the design points of every limit state, after Straub (2014)."""

from dataclasses import dataclass

import numpy as np
import openturns as ot

from otvoi import limits
from otvoi.arrays import Array
from otvoi.errors import StudyError, number, whole
from otvoi.methods.baselines.monte_carlo import sample_model
from otvoi.methods.calls import run_calls
from otvoi.methods.objectives import Decision
from otvoi.methods.protocol import Context, Finding, Steps
from otvoi.notices import Notice
from otvoi.problem.evaluation import evaluate, walk
from otvoi.problem.expression import Expression, margin
from otvoi.problem.inputs import from_normal
from otvoi.problem.places import thresholds
from otvoi.quiet import quiet_openturns
from otvoi.sampling.marginals import REACH
from otvoi.sampling.mixture import Mixture

SAMPLES = 8192


@dataclass(frozen=True)
class Settings:
    starts: int = 8  # FORM searches per limit state besides the one from the median
    defensive: float = 0.3  # share of samples from the inputs' own distribution; bounds the weights
    step: float = 1e-3  # of forward differences, in standard deviations

    def __post_init__(self) -> None:
        whole(self.starts, "starts", minimum=0, maximum=1000)
        number(self.defensive, "defensive", minimum=0.01, maximum=0.99)
        number(self.step, "step", minimum=1e-10, maximum=1)


def solve(context: Context, objective: Decision, settings: Settings) -> Steps[Finding]:
    states = thresholds(objective.study)
    if not states:
        raise StudyError(
            "the is method samples around the design points of limit states, and this study has none; "
            "use --method adaptive or --method mcs"
        )
    centres, shares, missed = [], [], []
    for state in states:
        found = yield from _design_points(context, margin(state), settings)
        context.report("design points")
        if not found:
            missed.append(context.graph.name(state))
            continue
        # Separate regions count by their first-order probabilities, softened so that none starves.
        weights = np.exp(-np.sum(np.square(found), axis=1) / 4)
        centres += found
        shares += list(weights / weights.sum())
    rest = np.array(shares) * (1 - settings.defensive) / (sum(shares) or 1)
    origin = np.zeros(context.graph.width)
    mixture = Mixture(np.array([origin, *centres]), np.append(1 - rest.sum(), rest), np.ones(len(rest) + 1))
    finding = yield from sample_model(context, objective, mixture, context.options.samples or SAMPLES)
    for name in missed:
        text = f"FORM found no design point for {name}, so only plain samples cover it; --method adaptive "
        finding.doubt(Notice("no_design_point", text + "needs no design points"), trusted=True)
    return finding


def _design_points(context: Context, function: Expression, settings: Settings) -> Steps[list[Array]]:
    width = context.graph.width
    rng = context.rng("design_points")
    directions: list[Array] = []
    while len(directions) < settings.starts:  # opposite pairs along the axes of a random rotation
        directions += [
            sign * axis for axis in np.linalg.qr(rng.normal(size=(width, width)))[0] for sign in (1, -1)
        ]
    values: dict[bytes, float] = {}
    found: list[Array] = []
    for start in [np.zeros(width), *(2.5 * d for d in directions[: settings.starts])]:
        point = yield from _search(context, function, start, settings.step, values)
        if point is not None and all(np.linalg.norm(point - other) > 0.3 for other in found):
            found.append(point)
    return found


def _search(
    context: Context, function: Expression, start: Array, step: float, values: dict[bytes, float]
) -> Steps[Array | None]:
    """OpenTURNS calls its function and cannot wait for us, so it is replayed after each new batch."""
    graph = context.graph
    runs_per_point = sum(node.op == "call" for node in walk([function]))
    # Half of a budget is kept for sampling, and at least enough for a sample that can be analysed.
    reserve = max((context.options.max_calls or 0) // 2, 10 * len(graph.calls))
    while True:
        point, wanted = _form(start, step, values)
        if wanted is None:
            return point
        if len(wanted) * runs_per_point > context.remaining(limits.SAMPLES, limits.SAMPLES) - reserve:
            return None
        known, _ = yield from run_calls(graph, from_normal(graph.inputs, wanted), [function])
        results = evaluate([function], known, len(wanted))[:, 0]
        if not np.isfinite(results).all():
            return None
        values.update(zip((row.tobytes() for row in wanted), results, strict=True))


def _form(start: Array, step: float, values: dict[bytes, float]) -> tuple[Array | None, Array | None]:
    """The design point if FORM finds one; or else, second, the points that it needs next."""
    width = len(start)
    wanted: list[Array] = []

    def look_up(points: Array) -> Array:
        if not wanted and any(row.tobytes() not in values for row in points):
            wanted.append(points)
        return np.array([values.get(row.tobytes(), 0.0) for row in points])

    def slope(u: Array) -> Array:
        found = look_up(np.vstack([u, u + step * np.eye(width)]))
        return (found[1:] - found[0]) / step

    def is_waiting() -> bool:  # named, because OpenTURNS 1.27 holds no reference to its callback
        return bool(wanted)

    scale = float(np.linalg.norm(slope(start)))  # makes the tolerances read in standard deviations
    if wanted or scale == 0:
        return None, wanted[0] if wanted else None
    value, gradient = lambda u: look_up(np.array([u])) / scale, lambda u: slope(np.array(u))[:, None] / scale
    function = ot.PythonFunction(width, 1, value, gradient=lambda u: gradient(u).tolist())
    response = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(width)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(start)
    solver.setMaximumIterationNumber(20)
    solver.setMaximumCallsNumber(200)
    solver.setCheckStatus(False)
    solver.setStopCallback(is_waiting)
    for tolerance in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{tolerance}Error")(2e-2)
    form = ot.FORM(solver, ot.ThresholdEvent(response, ot.Greater(), 0.0))
    try:
        with quiet_openturns():
            form.run()
        point = np.array(form.getResult().getStandardSpaceDesignPoint())
    except (RuntimeError, TypeError):  # a zero gradient, or an end far from the limit state
        point = None
    if wanted:
        return None, wanted[0]
    return (point if point is not None and np.abs(point).max() < REACH else None), None
