"""Which of a study's inputs each argument of a function gets."""

import inspect
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otvoi.errors import StudyError

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])\s*$")

FROM_FIELD, TO_FIELD = (
    (ot.FieldToPointFunction, ot.FieldFunction),
    (ot.PointToFieldFunction, ot.FieldFunction),
)
NATIVE = (ot.Function, *FROM_FIELD, *TO_FIELD)


def meshed(function: Any) -> Any:
    """Any kind of OpenTURNS function to or from a field in its general class, and others as they are."""
    for kind in (*FROM_FIELD, TO_FIELD[0]):
        special = (
            getattr(ot, f"{kind.__name__}Implementation"),
            getattr(ot, f"OpenTURNSPython{kind.__name__}"),
        )
        if isinstance(function, special):
            return kind(function)
    return function


def is_symbolic(function: Any) -> bool:
    """Whether it is an OpenTURNS function that the text of its formulas defines wholly."""
    if not isinstance(function, ot.Function):
        return False
    return isinstance(function.getEvaluation().getImplementation(), ot.SymbolicEvaluation)


def check_mesh(function: Any, points: Sequence[Any], arguments: int) -> None:
    """`points` are those of the fields among a model's arguments."""
    sizes = list(map(len, points))
    if isinstance(function, FROM_FIELD):
        wanted = function.getInputMesh().getVerticesNumber()
        if list(sizes) != [wanted] * function.getInputDimension() or arguments != len(sizes):
            raise StudyError(
                f"the function takes {function.getInputDimension()} field(s) of {wanted} points and nothing "
                f"else, but is given {arguments} input(s), with fields of {list(sizes)} points"
            )
        vertices = np.array(function.getInputMesh().getVertices())
        for own in points:
            if own.shape != vertices.shape or np.abs(own - vertices).max() > 1e-6 * np.ptp(own):
                raise StudyError("the function's mesh has other vertices than the field's, or another order")
    elif sizes and isinstance(function, NATIVE):
        raise StudyError("to take a field, use an ot.FieldToPointFunction, an ot.FieldFunction or a callable")


def required_parameters(function: Any) -> tuple[str, ...]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return tuple(p.name for p in parameters if p.kind in positional and p.default is p.empty)


def argument_names(function: Any) -> tuple[str, ...]:
    """As far as they can be seen without running code. A function of one whole point has none."""
    if isinstance(function, NATIVE):
        return () if isinstance(function, FROM_FIELD) else tuple(function.getInputDescription())
    own = getattr(function, "argument_names", None) or required_parameters(function)
    return tuple(own) if len(own) > 1 else ()


def match(name: str, among: Sequence[str]) -> str | None:
    """The one name that is the same, or else the same but for letter case and a unit in brackets."""
    if name in among:
        return name
    alike = [other for other in among if _plain(other) == _plain(name)]
    return alike[0] if len(alike) == 1 else None


def _plain(name: str) -> str:
    return (_UNIT.sub("", name) or name).casefold()


def order_of(wanted: Sequence[str], given: Sequence[str]) -> list[int] | None:
    """Where each wanted name stands among those given, if the two lists hold the same names."""
    if list(wanted) == list(given):
        return list(range(len(given)))
    if len(wanted) != len(given) or set(found := [match(name, given) for name in wanted]) != set(given):
        return None
    return [list(given).index(str(name)) for name in found]


def are_placeholders(names: Sequence[str]) -> bool:
    """Such as x0, x1, which say nothing but their order."""
    stem = names[0].rstrip("01")
    return any(list(names) == [f"{stem}{j + first}" for j in range(len(names))] for first in (0, 1))


def doubt(own: Sequence[str], given: Sequence[str], is_ordered: bool) -> str | None:
    """Why a binding by position may not be the one meant. `is_ordered` if the user listed the inputs."""
    if len(own) < 2 or len(own) != len(given) or order_of(own, given) is not None:
        return None
    pairs = ", ".join(f"{a} = {b}" for a, b in zip(own, given, strict=True))
    crossed = [a for a, b in zip(own, given, strict=True) if match(a, given) not in (None, b)]
    if crossed and not (are_placeholders(own) and are_placeholders(given)):
        return f"its arguments are bound by position ({pairs}), though another input is named {crossed[0]}"
    if is_ordered or are_placeholders(own) or are_placeholders(given):
        return None
    return f"no names match, so its arguments are bound by position ({pairs}); list `inputs` to confirm that"
