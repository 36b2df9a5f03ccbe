"""Choices in words, and the rules that can be followed by hand."""

import math
from collections.abc import Mapping
from typing import Any

from otvoi.decision.description import DecisionRule
from otvoi.decision.simple_rule import Clause, Condition, CurveKnot, SimpleRule
from otvoi.report.wording import figure, percent

_MOST_LISTED = 6  # elements of a vector


def choices_text(choices: Mapping[str, Any]) -> str:
    """Such as "thickness = 17.58, strengthen = 1 for 2 and 5, else 0"."""
    return "; ".join(f"{name} = {value_text(value)}" for name, value in choices.items())


def value_text(value: Any) -> str:
    if not isinstance(value, list):
        return figure(value)
    if len(set(value)) == 1:
        return f"{figure(value[0])} for all"
    usual = max(value, key=value.count)
    others = [level for level in dict.fromkeys(value) if level != usual]
    if len(value) <= _MOST_LISTED or len(others) > 2:
        return f"[{', '.join(map(figure, value))}]"
    places = {level: ", ".join(f"[{j}]" for j, each in enumerate(value) if each == level) for level in others}
    return ", ".join(
        [*(f"{figure(level)} at {where}" for level, where in places.items()), f"else {figure(usual)}"]
    )


def with_choices(action: str, choices: Mapping[str, Any]) -> str:
    return f"{action} ({choices_text(choices)})" if action and choices else action or choices_text(choices)


def _condition_text(condition: Condition) -> str:
    if condition.outcomes:
        return " or ".join(condition.outcomes)
    label, low, high = condition.reading, figure(condition.low, 8), figure(condition.high, 8)
    if condition.low == condition.high:
        return f"{label} is {low}"
    if math.isinf(condition.low):
        return f"{label} up to {high}"
    return f"{label} above {low}" if math.isinf(condition.high) else f"{label} above {low}, up to {high}"


def conditions_text(clause: Clause) -> str:
    return "; ".join(map(_condition_text, clause.conditions)) or "anything"


def _consequence(clause: Clause | CurveKnot, is_only_action: bool) -> str:
    return with_choices("" if is_only_action and clause.choices else clause.action, clause.choices)


def simple_rule_table(
    measurement: str, rule: DecisionRule
) -> tuple[tuple[str, ...], list[tuple[str, ...]], str]:
    """The header, the rows and the note."""
    simple, is_only_action = rule.simple, len(rule.actions) == 1
    assert simple is not None
    if simple.curve:
        knots = [(figure(knot.reading, 8), _consequence(knot, is_only_action)) for knot in simple.curve]
        note = "Interpolate between the rows. Beyond them, use update. "
        return (f"If {measurement} reads {simple.reading} =", "Then"), list(knots), note + _worth(simple)
    rows = [
        (conditions_text(clause), _consequence(clause, is_only_action), percent(clause.probability))
        for clause in simple.clauses
    ]
    return (f"If {measurement} reads", "Then", "Chance"), list(rows), _worth(simple)


def _worth(simple: SimpleRule) -> str:
    text = f"This rule is worth {figure(simple.value.value)}"
    if math.isnan(simple.share):
        return f"{text}."
    if simple.share > 0.9995:
        return f"{text}, as much as the best policy that was found."
    loss = percent(1 - simple.share)
    return f"{text}, and gives up {loss} of the VoI; update gives the best for actual readings."
