"""How numbers, intervals, sums of money and labelled names are written, in text and in plots."""

import math
from collections.abc import Mapping

from otvoi.decision.description import DecisionRule, Region
from otvoi.decision.estimate import Estimate
from otvoi.problem.labels import Label
from otvoi.results.answers import Answer


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, and to all its whole ones: "12,346", "0.1235", "1.23e-05"."""
    if math.isnan(value):
        return "unknown"
    if value == 0 or not 1e-3 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits - 1}g}"  # adding zero turns -0.0 into 0.0
    exponent = math.floor(math.log10(abs(value)))
    decimals = max(0, digits - 1 - exponent)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def interval(estimate: Estimate) -> str:
    if math.isinf(estimate.low) or math.isinf(estimate.high):
        return "not bounded"
    return f"{figure(estimate.low)} to {figure(estimate.high)}"


def percent(share: float) -> str:
    """A share to two digits, or to as many more as keep it from being rounded to 100%."""
    if math.isnan(share):
        return ""
    digits = min(8, 2 - math.floor(math.log10(1 - share))) if 0.99 <= share < 1 else 2
    return f"{figure(100 * share, digits)}%"


def money(value: float, answer: Answer) -> str:
    return f"{figure(value)} {answer.currency}".strip()


def money_with_interval(estimate: Estimate, answer: Answer) -> str:
    return f"{money(estimate.value, answer)} ({interval(estimate)})"


def criterion(answer: Answer) -> str:
    """What the actions are judged by, such as "expected cost"."""
    kind = "expected" if answer.risk_tolerance is None else "equivalent certain"
    return f"{kind} {'benefit' if answer.goal == 'maximize' else 'cost'}"


def with_unit(name: str, labels: Mapping[str, Label]) -> str:
    """The name and its unit. An output in a scenario, such as "up.sag" or "sag #2", has the unit of "sag"."""
    output_name = name.rpartition(".")[2].partition(" #")[0]
    label = labels.get(name) or labels.get(output_name)
    return f"{name} ({label.unit})" if label and label.unit else name


def with_description(name: str, labels: Mapping[str, Label]) -> str:
    """The name with any unit and description: "E (Pa): Young's modulus"."""
    text = with_unit(name, labels)
    if name in labels and labels[name].description:
        return f"{text}: {labels[name].description}"
    return text


def region_readings(rule: DecisionRule, region: Region) -> str:
    """The readings that fall in one region of a decision rule: "sag up to 0.1 m; load 3 to 4 kN"."""
    ranges = []
    for j, (label, low, high) in enumerate(zip(rule.readings, region.low, region.high, strict=True)):
        digits = _digits_for_bounds(rule, j)
        unit = f" {rule.units[j]}".rstrip() if rule.units else ""
        low_text, high_text = figure(low, digits) + unit, figure(high, digits) + unit
        if rule.outcomes and rule.outcomes[j]:
            ranges.append(" or ".join(rule.outcomes[j][int(low) : int(high) + 1]))
        elif low_text == high_text:
            ranges.append(f"{label}: {low_text}")
        elif math.isinf(low) and math.isinf(high):
            ranges.append("any")
        elif math.isinf(low):
            ranges.append(f"{label} up to {high_text}")
        elif math.isinf(high):
            ranges.append(f"{label} above {low_text}")
        else:
            ranges.append(f"{label} {low_text} to {high_text}")
    return "; ".join(ranges)


def _digits_for_bounds(rule: DecisionRule, reading: int) -> int:
    """As many significant digits as tell apart the rule's bounds on one reading."""
    ends = [end for region in rule.regions for end in (region.low[reading], region.high[reading])]
    # Past twelve digits, bounds differ by rounding error alone.
    bounds = {float(f"{end:.12g}") for end in ends if math.isfinite(end)}
    if all(float(f"{bound:.8g}") == bound for bound in bounds):  # they were rounded with care already
        return 8
    for digits in range(4, 14):
        if len({figure(bound, digits) for bound in bounds}) == len(bounds):
            return digits
    return 4
