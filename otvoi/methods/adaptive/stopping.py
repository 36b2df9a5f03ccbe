"""When the adaptive method stops."""

from collections.abc import Mapping
from enum import Enum

from otvoi.decision.assessment import Estimand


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
