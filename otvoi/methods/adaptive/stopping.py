"""How wide each interval may be when the adaptive method stops."""

from collections.abc import Mapping

from otvoi.decision.assessment import VOPI, Figure, allowed_cost_errors, allowed_error
from otvoi.methods.protocol import Options, Question

# A VoI can look steady only because the costs behind it are still unknown, so the VoPI must be
# roughly known as well: within this many tolerances.
_VOPI_TOLERANCES = 4


def allowed_widths(
    question: Question, options: Options, values: Mapping[Figure, float]
) -> dict[Figure, float]:
    """The half-width at which each controlled figure is settled."""
    study, tolerance = question.study, options.tolerance
    if question.observation is not None:
        figures = [Figure("expected", name) for name in study.actions]
        widths = allowed_cost_errors([values[f] for f in figures], tolerance)
        # Actions that tie at no cost would otherwise allow no error at all.
        return {
            f: max(w, allowed_error(0, values[VOPI], tolerance)) for f, w in zip(figures, widths, strict=True)
        }
    allowed = {VOPI: values[VOPI] * tolerance * (_VOPI_TOLERANCES if study.measurements else 1)}
    for name, measurement in study.measurements.items():
        figure = Figure("voi", name)
        allowed[figure] = allowed_error(values[figure], values[VOPI], tolerance)
        if options.until == "decided":
            allowed[figure] = max(allowed[figure], abs(values[figure] - measurement.cost))
            allowed[VOPI] = max(allowed[VOPI], values[VOPI] / 2)
    # When one action is all but always best, a share of a vanishing VoPI is not worth chasing.
    best, second = sorted(value for figure, value in values.items() if figure.kind == "expected")[:2]
    return {figure: max(width, 1e-9 * (second - best)) for figure, width in allowed.items()}


def width_ratios(widths: Mapping[Figure, float], allowed: Mapping[Figure, float]) -> dict[Figure, float]:
    """Each controlled figure's half-width over what is allowed; large where nothing is."""
    return {f: widths[f] / limit if limit else 9.0 * bool(widths[f]) for f, limit in allowed.items()}
