"""What a study with choices cannot state."""

from collections.abc import Iterable, Mapping

from otvoi.errors import StudyError
from otvoi.problem.choice import choices_in
from otvoi.problem.evaluation import walk
from otvoi.problem.expression import Expression


def check_use_of_choices(stated: Iterable[tuple[str, Expression]], actions: Mapping[str, Expression]) -> None:
    """`stated` has every expression of a study, after the key under which it stands."""
    decided = {node.payload.stem for node in choices_in(walk(actions.values()))}
    for key, expression in stated:
        for node in choices_in(walk([expression])) if not key.startswith("actions.") else ():
            if key.startswith("lifetime"):
                raise StudyError(
                    f"{key}: a lifetime cannot use the choice {node}; list its values as repairs"
                )
            if not key.startswith("events."):
                raise StudyError(
                    f"{key}: it depends on the choice {node}, which is made only after the reading; read the "
                    "inputs themselves, or a scenario in which the choice is a number"
                )
            if node.payload.stem not in decided:
                raise StudyError(f"{key}: it depends on the choice {node}, which no action's cost uses")
