"""What keeps an interval wide, and how many more runs would narrow it."""

import math
from collections.abc import Sequence

import numpy as np

from otvoi import limits
from otvoi.decision.assessment import Estimand
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.uncertainty import Uncertainty
from otvoi.methods.protocol import Forecast

# Half-widths fall as a power of the runs. A short history tells little of it, so it has a prior.
# Scatter only averages out, which is much slower than learning a shape.
_POWER, _NOISY_POWER, _POWER_WEIGHT, _LEAST_POWER = 3.0, 1.0, 3.0, 0.35
_MEMORY = 0.6  # of the history, in logarithms of the runs
_CONFIRMING = 1.2  # times the runs at which the widths are first small enough
_MANY_INPUTS = 12
_CAUSES = {  # by the trait that shows it, the most telling first
    "branches": "jump",
    "levels": "jump",
    "least_of": "kinks",
    "greatest_of": "kinks",
    "sum_of": "kinks",
    "scatter": "scatter",
    "rounding": "rounding",
}
_WORDS = {
    "jump": "the doubt about where {} jumps",
    "kinks": "the kinks of {}",
    "scatter": "the scatter of {}",
    "rounding": "the rounding of {}",
    "inputs": "the many inputs of {}",
    "fit": "the fit of {}",
}
_REMEDIES = {  # what the user can change, other than the number of runs
    "jump": "Have the model return the margin to each jump, and the response on each side of it",
    "kinks": "Have the model return each mode as an output of its own, and leave min and max to the study",
    "scatter": "Tighten the solver's tolerances, or keep its mesh and seed the same from run to run",
    "rounding": "Have the solver print more digits",
    "inputs": "Make constants of the inputs that hardly matter",
}


def trend(history: Sequence[tuple[int, float]], usual: float) -> tuple[float, float]:
    """From (runs, half-width over allowed): that ratio now, and the power of the runs by which it falls."""
    x, y = np.log(np.clip(history, 0.1, 1e4)).T
    x -= x[-1]
    weights = np.exp(x / _MEMORY) * np.diff(x, prepend=x[0] - 0.1) * 10
    dx, dy = (logs - np.average(logs, weights=weights) for logs in (x, y))
    power = (usual * _POWER_WEIGHT - weights @ (dx * dy)) / (_POWER_WEIGHT + weights @ dx**2)
    power = max(_LEAST_POWER, float(power))
    return math.exp(np.average(y + power * x, weights=weights * np.exp(x / _MEMORY))), power


def more_runs(history: Sequence[tuple[int, float]], usual: float) -> int | None:
    """None if they would pass the limit on training points."""
    (ratio, power), runs = trend(history, usual), history[-1][0]
    total = _CONFIRMING * runs * max(1.0, ratio) ** (1 / power)
    return None if total > limits.TRAINING_POINTS else max(2, round(float(f"{total - runs:.2g}")))


def forecast(
    learner: Learner, uncertainty: Uncertainty, worst: Estimand, history: Sequence[tuple[int, float]]
) -> Forecast:
    """`worst` is the estimand whose interval is furthest from what is allowed."""
    by_output = uncertainty.influence[worst]
    key = learner.output_map.site_of(max(by_output, key=lambda output: np.abs(by_output[output]).sum())).key
    model, traits = key[0], learner.fits[key].best.traits()
    plain = "inputs" if len(learner.coordinates[model][0].varying) > _MANY_INPUTS else "fit"
    cause = next((cause for trait, cause in _CAUSES.items() if trait in traits), plain)
    usual = _NOISY_POWER if "scatter" in traits else _POWER
    ratio, power = trend(history, usual)
    reach = learner.context.options.tolerance * max(1.0, ratio * 2**-power)
    return Forecast(cause, learner.output_map.name(key), more_runs(history, usual), float(f"{reach:.2g}"))


def in_words(outlook: Forecast) -> str:
    text = f"What limits it is {_WORDS[outlook.cause].format(outlook.output)}; "
    if outlook.more_calls is not None:
        return text + f"about {outlook.more_calls:,} more runs would reach the tolerance"
    text += "no practical number of runs would reach the tolerance"
    return text + (f", but twice as many would reach {outlook.tolerance:g}" if outlook.tolerance < 1 else "")


def remedies(outlook: Forecast, is_decided: bool) -> list[str]:
    """Sentences on what the user can change."""
    sentences = [_REMEDIES[outlook.cause]] if outlook.cause in _REMEDIES else []
    if is_decided:
        sentences.append("Every verdict is clear already, so --until decided would stop sooner")
    return sentences
