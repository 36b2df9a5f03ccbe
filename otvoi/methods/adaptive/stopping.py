"""When the adaptive method stops, and how wide each interval may then be."""

from collections.abc import Mapping
from enum import Enum

from otvoi.decision.assessment import VOPI, Estimand, allowed_cost_errors, allowed_error
from otvoi.methods.protocol import Options, Question

# A VoI can look steady only because the costs behind it are still unknown, so the VoPI must be
# roughly known as well: within this many tolerances.
_VOPI_TOLERANCES = 4
# Of the probability of a required event where a rule allows the action. A printed rule gives that much away.
_BREACH_ERROR = 0.3


def allowed_widths(
    question: Question, options: Options, values: Mapping[Estimand, float]
) -> dict[Estimand, float]:
    """The half-width at which each controlled figure is settled."""
    study, tolerance = question.study, options.tolerance
    required: dict[Estimand, float] = {}  # known well enough to tell on which side of each limit they lie
    for event, limit in (own for limits in study.requirements.values() for own in limits.items()):
        gap = abs(values[figure := Estimand("event", event)] - limit)
        required[figure] = min(max(gap, tolerance * limit / 5), required.get(figure, 1.0)) or 1.0
    required |= {figure: _BREACH_ERROR for figure in values if figure.kind == "breach"}
    if question.is_update:
        figures = [Estimand("expected", name) for name in study.actions]
        widths = allowed_cost_errors([values[f] for f in figures], tolerance)
        # Actions that tie at no cost would otherwise allow no error at all.
        least = allowed_error(0, values[VOPI], tolerance)
        return {f: max(w, least) for f, w in zip(figures, widths, strict=True)} | required
    allowed = {VOPI: abs(values[VOPI]) * tolerance * (_VOPI_TOLERANCES if study.measurements else 1)}
    for figure in (f for f in values if f.kind in ("plan", "saving")):
        share = 0.8 if figure.kind == "plan" else 1  # a total is what users quote
        allowed[figure] = share * tolerance * max(abs(values[figure]), abs(values[VOPI]) / 4)
    for name, measurement in question.valued.items():
        figure = Estimand("voi", name)
        allowed[figure] = allowed_error(values[figure], values[VOPI], tolerance)
        price = values.get(Estimand("price", name), measurement.cost)
        if name in study.prices:
            allowed[Estimand("price", name)] = max(allowed[figure], tolerance * abs(price))
        if options.until == "decided":
            allowed[figure] = max(allowed[figure], abs(values[figure] - price))
            allowed[VOPI] = max(allowed[VOPI], values[VOPI] / 2)
    # When one action is all but always best, a share of a vanishing VoPI is not worth chasing.
    best, second = sorted(value for figure, value in values.items() if figure.kind == "expected")[:2]
    return {figure: max(width, 1e-9 * (second - best)) for figure, width in allowed.items()} | required


def width_ratios(
    widths: Mapping[Estimand, float], allowed: Mapping[Estimand, float]
) -> dict[Estimand, float]:
    """Each controlled figure's half-width over what is allowed; large where nothing is."""
    return {f: widths[f] / limit if limit else 9.0 * bool(widths[f]) for f, limit in allowed.items()}


State = Enum("State", "LEARNING CONFIRMING FINISHED")


class StoppingRule:
    """LEARNING until the widths are small enough. CONFIRMING while a further batch tests that. FINISHED
    if they are still small enough after it, and enough runs have checked the predictions."""

    def __init__(self, confirm: bool, confirmed: bool) -> None:
        self.confirm, self.state = confirm, State.CONFIRMING if confirmed else State.LEARNING
        self.widths: dict[Estimand, float] = {}  # to report
        self._share = 0.95  # of the allowed widths, which leaves the rest to sampling

    def observe(self, widths: dict[Estimand, float], ratio: float, searching: bool, checked: bool) -> State:
        if ratio > self._share or searching:
            self.state, self.widths = State.LEARNING, {}
        elif checked and (self.state is not State.LEARNING or not self.confirm):
            # Stopping when a width happens to be small flatters it, so the larger of the last two stands.
            self.state = State.FINISHED
            self.widths = {f: max(width, self.widths.get(f, 0.0)) for f, width in widths.items()}
        else:
            self.state, self.widths = State.CONFIRMING, widths
        return self.state

    def tighten(self, ratio: float) -> None:
        """With sampling added, the widths at `ratio` were still too wide."""
        self.state, self.widths, self._share = State.CONFIRMING, {}, min(self._share, ratio) * 0.9
