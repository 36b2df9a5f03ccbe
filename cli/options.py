"""Options that several commands share. Their checks live in the library."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

import otvoi

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda f, decorate: decorate(f), reversed(decorators), function)


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(text: str) -> list[float]:
    """A list such as 0.1,0.2; 1..5 stands for 1,2,3,4,5, and true and false for 1 and 0."""
    values: list[float] = []
    for part in text.split(","):
        part = part.strip().casefold()
        if re.fullmatch(r"0\d+", part):
            raise click.BadParameter(f"{text!r} is a list, so write its numbers without thousands separators")
        if whole := re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", part):
            first, last = sorted(map(int, whole.groups()))
            values += range(first, last + 1)[:1000]
            continue
        try:
            values.append(float({"true": "1", "yes": "1", "false": "0", "no": "0"}.get(part, part)))
        except ValueError:
            raise click.BadParameter(f"{part!r} is not a number; write a list as 0.1,0.2") from None
    return values


def count(text: str) -> float:
    """So that 1e6 is accepted."""
    return int(text) if str(text).isdigit() else float(text)


def _settings(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    from otvoi.methods.registry import parse_settings

    return parse_settings(texts)


ENCODING = click.option("--encoding", metavar="NAME", help="The files' code page, if it cannot be told.")
DECIMAL = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it cannot be told."
)
SEED = click.option("--seed", type=int, default=0, show_default=True)
MODEL = click.option("--model", metavar="NAME", help="Which model, if there are several.")
JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
OUTPUT = together(
    JSON, click.option("--csv", metavar="FILE", help="Also write a table; - prints it instead.")
)
IF_CHANGED = click.option(
    "--if-changed",
    type=click.Choice(["refuse", "reuse", "fresh"]),
    default="refuse",
    show_default=True,
    help="If the model differs from the stored one: use its runs all the same, or start anew beside them.",
)
PRECISION = together(
    SEED,
    click.option(
        "--samples", type=count, metavar="N", help="Samples of the surrogate, or of the model for mcs and is."
    ),
    click.option(
        "--tolerance", type=float, default=0.05, show_default=True, help="Half-width, as a share of the VoI."
    ),
    click.option("--until", type=click.Choice(["precise", "decided"]), default="precise", show_default=True),
    click.option("--max-calls", type=count, metavar="N", help="Budget of model runs."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_settings,
        help="A method's setting.",
    ),
)
WORKERS = click.option("--workers", type=int, metavar="N", help="Processes to use at once.")


def out(required: bool = False) -> Decorator:
    return click.option(
        "--out", metavar="DIR", required=required, help="Keep every run here, and resume from it."
    )


def run_options(out_required: bool = False) -> Decorator:
    return together(
        click.option(
            "--method", default="adaptive", show_default=True, help="adaptive, paper, mcs, is or ak-mcs."
        ),
        PRECISION,
        out(out_required),
        IF_CHANGED,
        click.option("--retry-failed", is_flag=True, help="Run the stored failures again."),
        WORKERS,
        click.option("--batch", type=int, metavar="N", help="Points to plan at once. [default: the workers]"),
        click.option("--scheduler", metavar="ADDRESS", help="Run the model on this Dask cluster."),
    )


def with_study(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the STUDY argument, and hands the command the loaded study."""

    @click.argument("study")
    @ENCODING
    @functools.wraps(command)
    def loading(study: str, encoding: str | None, **options: Any) -> Any:
        return command(otvoi.load(study, encoding), **options)

    return loading
