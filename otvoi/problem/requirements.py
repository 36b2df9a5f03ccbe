"""Requirements such as a design code's: an action is allowed only while an event is unlikely enough."""

from collections.abc import Mapping
from typing import Any

from otvoi.errors import StudyError, brief, located, number, unknown
from otvoi.problem.choice import choices_in
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression


def checked_requirements(
    given: Mapping[str, Any], actions: Mapping[str, Expression], events: Mapping[str, Expression]
) -> dict[str, dict[str, float]]:
    """The largest allowed probability, by action and event. A limit of one is no limit, and is dropped."""
    requirements: dict[str, dict[str, float]] = {}
    for action, limits in given.items():
        with located(f"requirements.{action}"):
            if action not in actions:
                raise unknown("action", action, actions)
            if not isinstance(limits, Mapping):
                raise StudyError(f"expected a table of event = probability, not {brief(limits)}")
            for event, limit in limits.items():
                if not isinstance(event, str) or event not in events:
                    raise unknown("event", event, events)
                probability = number(limit, f"the probability of {event}", minimum=0, maximum=1)
                if probability < 1:
                    requirements.setdefault(action, {})[event] = probability
    if requirements and len(requirements) == len(actions) and not choices_in(walk(actions.values())):
        raise StudyError(
            f"requirements: each of {', '.join(actions)} has one, so they can allow no action, now or after "
            "a reading. Leave the last resort without a requirement, or add one, such as closing"
        )
    return requirements
