"""A code's limits: an action is allowed only while an event is unlikely enough."""

from collections.abc import Mapping
from typing import Any

from otvoi.errors import StudyError, brief, located, number, unknown
from otvoi.problem.expression import Expression


def requirements(
    given: Mapping[str, Any], actions: Mapping[str, Expression], events: Mapping[str, Expression]
) -> dict[str, dict[str, float]]:
    """By action and event, the largest probability. A limit of one is no limit."""
    found: dict[str, dict[str, float]] = {}
    for action, limits in given.items():
        with located(f"requirements.{action}"):
            if action not in actions:
                raise unknown("action", action, actions)
            if not isinstance(limits, Mapping):
                raise StudyError(f"expected a table of event = probability, not {brief(limits)}")
            for event, limit in limits.items():
                if not isinstance(event, str) or event not in events:
                    raise unknown("event", event, events)
                if number(limit, f"the probability of {event}", minimum=0, maximum=1) < 1:
                    found.setdefault(action, {})[event] = float(limit)
    if found and len(found) == len(actions):
        raise StudyError(
            f"requirements: each of {', '.join(actions)} has one, so they can allow no action, now or after "
            "a reading. Leave the last resort without a requirement, or add one, such as closing"
        )
    return found
