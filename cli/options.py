"""Options that several commands share. Their checks live in the library."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import otvoi
from otvoi.engine.options import OPTIONS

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


def shared(name: str, *flags: str, **details: Any) -> Decorator:
    """One of the library's options, with the library's default and description."""
    _, default, meaning = OPTIONS[name]
    details |= {} if default is None else {"default": default, "show_default": True}
    return click.option(*flags or [f"--{name.replace('_', '-')}"], name, help=meaning, **details)


ENCODING = click.option("--encoding", metavar="NAME", help="The files' code page, if it cannot be told.")
DECIMAL = click.option("--decimal", type=click.Choice(".,"), help="The decimal mark, if it cannot be told.")
SEED = shared("seed", type=int)
MODEL = click.option("--model", metavar="NAME", help="Which model, if there are several.")
JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
OUTPUT = together(JSON, click.option("--csv", metavar="FILE", help="Also write a table; - prints it."))
IF_CHANGED = shared("if_changed", type=click.Choice(["refuse", "reuse", "fresh"]))
PRECISION = together(
    SEED,
    shared("samples", type=count, metavar="N"),
    shared("tolerance", type=float),
    shared("until", type=click.Choice(["precise", "decided"])),
    shared("max_calls", type=count, metavar="N"),
    shared("settings", "--set", multiple=True, metavar="NAME=VALUE", callback=_settings),
)
VERIFY = shared("verify", "--verify/--no-verify")
WORKERS = shared("workers", type=int, metavar="N")

POPULATION = together(
    click.option("--assets", type=float, help="Scale to this many like decisions a year."),
    click.option("--years", type=float, help="The horizon. [default: 1]"),
    click.option("--rate", type=float, help="The discount rate a year, such as 0.03. [default: 0]"),
    click.option(
        "--measure-each", is_flag=True, default=None, help="Each asset needs a measurement of its own."
    ),
)


def population(given: dict[str, Any]) -> "otvoi.Population | None":
    """Takes its options out of `given`."""
    scale = {key: given.pop(key) for key in ("assets", "years", "rate", "measure_each")}
    scale = {key: value for key, value in scale.items() if value is not None}
    return otvoi.Population(scale.pop("assets", 1), **scale) if scale else None


def out(required: bool = False) -> Decorator:
    return shared("out", metavar="DIR", required=required)


def run_options(out_required: bool = False) -> Decorator:
    keeping = out(out_required), IF_CHANGED, shared("retry_failed", is_flag=True)
    running = WORKERS, shared("batch", type=int, metavar="N"), shared("scheduler", metavar="ADDRESS")
    schedule = shared("schedule", type=click.Choice(["rounds", "continuous"]))
    return together(shared("method"), PRECISION, *keeping, VERIFY, *running, schedule)


def check_csv(csv: str | None, inputs: list[Path], out: str | None) -> None:
    from otvoi.io.output_paths import check_file

    if csv not in (None, "-"):
        check_file(Path(csv or "."), inputs, Path(out) if out else None)


def with_study(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the STUDY argument, and hands the command the loaded study."""

    @click.argument("study")
    @ENCODING
    @functools.wraps(command)
    def loading(study: str, encoding: str | None, **options: Any) -> Any:
        from otvoi.io.output_paths import files_of

        loaded = otvoi.load(study, encoding)
        check_csv(options.get("csv"), files_of(loaded), options.get("out"))
        return command(loaded, **options)

    return loading
