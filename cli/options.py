"""Options that several commands share. Their checks live in the library."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import otvoi
from otvoi.engine.options import OPTIONS

from . import console

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_BOOLEANS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_LONGEST_RANGE = 1000


def together(*decorators: Decorator) -> Decorator:
    """One decorator that acts like these, stacked in this order."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def names(text: str) -> list[str]:
    """Parse a list such as A,B."""
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(text: str) -> list[float]:
    """Parse a list such as 0.1,0.2. In it, 1..5 stands for 1,2,3,4,5, and true and false for 1 and 0."""
    values: list[float] = []
    for entry in text.split(","):
        entry = entry.strip().casefold()
        if re.fullmatch(r"0\d+", entry):
            raise click.BadParameter(f"{text!r} is a list, so write its numbers without thousands separators")
        if integer_range := re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", entry):
            first, last = sorted(map(int, integer_range.groups()))
            values += range(first, last + 1)[:_LONGEST_RANGE]
            continue
        try:
            values.append(float(_BOOLEANS.get(entry, entry)))
        except ValueError:
            raise click.BadParameter(f"{entry!r} is not a number; write a list as 0.1,0.2") from None
    return values


def count(text: str) -> float:
    """Parse a count, which may be written as 1e6. The library checks that it is whole."""
    return int(text) if str(text).isdigit() else float(text)


def _settings(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    from otvoi.methods.registry import parse_settings

    return parse_settings(texts)


def library_option(name: str, *flags: str, **details: Any) -> Decorator:
    """One of the library's options, with the library's default and description."""
    _, default, meaning = OPTIONS[name]
    if default is not None:
        details |= {"default": default, "show_default": True}
    if not flags:
        flags = (f"--{name.replace('_', '-')}",)
    return click.option(*flags, name, help=meaning, **details)


ENCODING = click.option("--encoding", metavar="NAME", help="The files' code page, if it cannot be told.")
DECIMAL = click.option("--decimal", type=click.Choice(".,"), help="The decimal mark, if it cannot be told.")
SEED = library_option("seed", type=int)
MODEL = click.option("--model", metavar="NAME", help="Which model, if there are several.")
JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
OUTPUT = together(JSON, click.option("--csv", metavar="FILE", help="Also write a table; - prints it."))
IF_CHANGED = library_option("if_changed", type=click.Choice(["refuse", "reuse", "fresh"]))
PRECISION = together(
    SEED,
    library_option("samples", type=count, metavar="N"),
    library_option("tolerance", type=float),
    library_option("until", type=click.Choice(["precise", "decided"])),
    library_option("max_calls", type=count, metavar="N"),
    library_option("settings", "--set", multiple=True, metavar="NAME=VALUE", callback=_settings),
)
VERIFY = library_option("verify", "--verify/--no-verify")
WORKERS = library_option("workers", type=int, metavar="N")

POPULATION = together(
    click.option("--assets", type=float, help="Scale to this many like decisions a year."),
    click.option("--years", type=float, help="The horizon. [default: 1]"),
    click.option("--rate", type=float, help="The discount rate a year, such as 0.03. [default: 0]"),
    click.option(
        "--measure-each", is_flag=True, default=None, help="Each asset needs a measurement of its own."
    ),
)


def pop_population(given: dict[str, Any]) -> "otvoi.Population | None":
    """Remove the POPULATION options from `given`, and return the population that they describe, if any."""
    arguments = {key: given.pop(key) for key in ("assets", "years", "rate", "measure_each")}
    arguments = {key: value for key, value in arguments.items() if value is not None}
    if not arguments:
        return None
    return otvoi.Population(arguments.pop("assets", 1), **arguments)


def out(required: bool = False) -> Decorator:
    return library_option("out", metavar="DIR", required=required)


def run_options(out_required: bool = False) -> Decorator:
    """The options of every command that runs an analysis."""
    return together(
        library_option("method"),
        PRECISION,
        out(out_required),
        IF_CHANGED,
        library_option("retry_failed", is_flag=True),
        VERIFY,
        WORKERS,
        library_option("batch", type=int, metavar="N"),
        library_option("scheduler", metavar="ADDRESS"),
        library_option("schedule", type=click.Choice(["rounds", "continuous"])),
    )


def check_csv(csv: str | None, inputs: list[Path], out: str | None) -> None:
    """Before any work is done, refuse a --csv file that cannot be written or would replace an input."""
    from otvoi.io.output_paths import check_file

    if csv not in (None, "-"):
        check_file(Path(csv or "."), inputs, Path(out) if out else None)


def with_study(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the STUDY argument, and hand the command the loaded study."""

    @click.argument("study")
    @ENCODING
    @functools.wraps(command)
    def load_and_run(study: str, encoding: str | None, **options: Any) -> Any:
        from otvoi.io.output_paths import files_of

        with console.diverted_output():  # a Python file may print
            loaded = otvoi.load(study, encoding)
        check_csv(options.get("csv"), files_of(loaded), options.get("out"))
        return command(loaded, **options)

    return load_and_run
