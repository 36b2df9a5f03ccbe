"""The options that the questions share. Each is described here alone: its type, its default and its
meaning reach signatures, docstrings and the command line from these tables. None stands for the default.
"""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, TypeVar, get_args

from otvoi.errors import StudyError, unknown

if TYPE_CHECKING:  # the command line reads this file before it knows that it needs NumPy
    from concurrent.futures import Executor

    from otvoi.methods.protocol import Step
    from otvoi.results.answers import Answer

F = TypeVar("F", bound=Callable[..., Any])


class _Common(TypedDict, total=False):
    seed: Annotated[int | None, 0, "The same seed, batch and stored runs give the same result."]
    samples: Annotated[float | None, None, "Samples of the surrogate, or of the model for mcs and is."]
    tolerance: Annotated[float | None, 0.05, "The half-width wanted, as a share of the VoI."]
    until: Annotated[str | None, "precise", "Or decided, to stop once each verdict is clear."]
    max_calls: Annotated[float | None, None, "The budget of model runs; each method has its own default."]
    settings: Annotated[Mapping[str, Any] | None, None, "The method's own settings."]
    reuse: Annotated["Answer | None", None, "An earlier answer, whose runs to start from."]
    if_changed: Annotated[str | None, "refuse", "For a changed model: reuse its old runs, or start fresh."]
    retry_failed: Annotated[bool | None, False, "Run the stored failures again."]
    verify: Annotated[bool | None, True, "Run one stored point again, unless the model is only formulas."]
    schedule: Annotated[str | None, "rounds", "Or continuous: a free worker gets its next point at once."]
    batch: Annotated[int | None, None, "Points to plan at once; by default, as many as there are workers."]
    executor: Annotated["Executor | None", None, "Run the model on this concurrent.futures.Executor."]
    scheduler: Annotated[str | None, None, "Run the model on the Dask cluster at this address."]


class _Single(_Common, total=False):
    workers: Annotated[int | None, None, "Processes to use at once."]
    progress: Annotated["Callable[[Step], object] | None", None, "Called with each step of the history."]


class CompareOptions(_Common, total=False):
    out: Annotated[str | os.PathLike[str] | None, None, "Keep every run in this folder, and resume from it."]


class AskOptions(_Single, total=False):
    method: Annotated[str | None, "adaptive", "adaptive, paper, mcs, is or ak-mcs."]


class AnalyzeOptions(_Single, CompareOptions):
    """All but `method`."""


class RunOptions(AskOptions, CompareOptions):
    """All of them."""


OPTIONS = {name: get_args(hint) for name, hint in RunOptions.__annotations__.items()}


def with_documented_options(function: F) -> F:
    """Put the keywords of `**options: Unpack[...]` into the signature and docstring that help() shows."""
    signature = inspect.signature(function)
    *parameters, options = signature.parameters.values()
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n\nOptions:"
    for name in get_args(options.annotation)[0].__annotations__:
        kind, default, meaning = OPTIONS[name]
        kind = getattr(kind, "__forward_arg__", kind)
        parameters.append(inspect.Parameter(name, options.KEYWORD_ONLY, default=default, annotation=kind))
        function.__doc__ += f"\n    {name}: {meaning}"
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    return function


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """With every default filled in."""
    for name in (name for name in options if name not in OPTIONS):
        raise unknown("option", name, OPTIONS)
    result = {name: own[1] if options.get(name) is None else options[name] for name, own in OPTIONS.items()}
    if result["if_changed"] not in ("refuse", "reuse", "fresh"):
        raise unknown("value of if_changed", result["if_changed"], ("refuse", "reuse", "fresh"))
    if result["reuse"] is not None and not getattr(result["reuse"], "surrogates", None):
        raise StudyError("reuse needs a result that holds surrogates; a saved one keeps its runs in `out`")
    return result | {"settings": result["settings"] or {}}
