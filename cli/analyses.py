"""Commands that run analyses."""

import sys
from pathlib import Path
from typing import Any

import click

import otvoi

from . import console, options
from .repeats import Command

_MEASUREMENT = click.option("--measurement", metavar="NAME", help="Which one, if there are several.")
_REPEATED = options.together(
    click.option("--repeats", type=int, default=5, show_default=True, help="Seeds, counted up from --seed."),
    options.PRECISION,
    options.WORKERS,
    options.out(),
    options.IF_CHANGED,
    options.VERIFY,
    options.OUTPUT,
)


def _answer(question: Any, *arguments: Any, as_json: bool, csv: str | None, **given: Any) -> None:
    with console.working() as progress:
        answer = question(*arguments, progress=progress, **given)
    if given["out"] and (report := Path(given["out"]) / "report.html").exists():
        console.note(f"Report: {report}")
    console.show(answer, as_json, csv)


@click.command(cls=Command)
@options.with_study
@options.run_options()
@options.OUTPUT
def run(study: "otvoi.Study", **given: Any) -> None:
    """Find the best action, and what each measurement is worth."""
    _answer(otvoi.analyze, study, **given)


@click.command(cls=Command)
@options.with_study
@click.option("--measurement", multiple=True, metavar="NAME", help="Which was read; repeat it for several.")
@click.option(
    "--observed",
    required=True,
    multiple=True,
    type=options.numbers,
    metavar="V[,V..]",
    help="The readings; repeat it with --measurement.",
)
@options.run_options()
@options.OUTPUT
def update(
    study: "otvoi.Study", measurement: tuple[str, ...], observed: tuple[list[float], ...], **given: Any
) -> None:
    """Find the best action after an actual reading."""
    names = [
        part.strip()
        for name in measurement
        for part in ([name] if name in study.measurements else name.split(","))
    ]
    _answer(
        otvoi.update,
        study,
        measurement=names,
        observed=observed if len(observed) > 1 else observed[0],
        **given,
    )


@click.command(cls=Command)
@options.with_study
@click.option("--group", "groups", multiple=True, metavar="A,B", help="Inputs to know together.")
@click.option("--budget", type=float, help="Also rank the combinations of measurements that this buys.")
@click.option("--inputs/--no-inputs", default=True, help="Whether to rank the single inputs.")
@options.run_options()
@options.OUTPUT
def rank(study: "otvoi.Study", **given: Any) -> None:
    """Rank inputs and measurements by their value."""
    _answer(otvoi.rank, study, **given)


@click.command(cls=Command)
@options.with_study
@click.option(
    "--history",
    multiple=True,
    metavar="[YEAR:]NAME[=V,..]",
    help="A reading or a repair so far, such as 8:scan=0; repeat it for several.",
)
@click.option(
    "--year", type=int, help="The last year that has ended without failure. [default: the history's]"
)
@options.run_options()
@options.OUTPUT
def plan(study: "otvoi.Study", **given: Any) -> None:
    """Plan purchases in turn, or inspections over a lifetime."""
    _answer(otvoi.plan, study, **given)


def _constant(text: str) -> tuple[str, list[float]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise click.BadParameter("write it as NAME=V,V")
    return name.strip(), options.numbers(values)


@click.command(cls=Command)
@options.with_study
@_MEASUREMENT
@click.option("--noise", type=options.numbers, metavar="V,V", help="Standard deviations of the noise.")
@click.option("--noise-scale", type=options.numbers, metavar="V,V", help="Factors on the study's noise.")
@click.option("--readings", "--repeats", type=options.numbers, metavar="N,N|N..N", help="How many readings.")
@click.option("--constant", type=_constant, metavar="NAME=V,V", help="A constant, and its values.")
@click.option("--fixed-cost", type=float, help="With --readings: the price of any number.")
@click.option("--unit-cost", type=float, help="With --readings: the price of each.")
@options.POPULATION
@options.run_options()
@options.OUTPUT
def sweep(study: "otvoi.Study", **given: Any) -> None:
    """Vary the noise, the number of readings, or a constant."""
    population = options.population(given)
    _answer(otvoi.sweep, study, population=population, **given)


def _reference(text: str) -> float | dict[str, float]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    if len({name.strip() for name, *_ in pairs}) < len(pairs):
        raise click.BadParameter("give each measurement one value")
    return {name.strip(): float(value) for name, _, value in pairs} if "=" in text else float(text)


def _repeated(
    question: Any, rows: str, study: "otvoi.Study", as_json: bool, csv: str | None, **given: Any
) -> None:
    with console.working() as progress:
        answer = question(study, progress=progress.repeats, **given)
    console.show(answer, as_json, csv)
    if all(row.min_calls is None for row in getattr(answer, rows).values()):
        sys.exit(console.FAILED)


@click.command(cls=Command)
@options.with_study
@click.option(
    "--methods",
    type=options.names,
    default="adaptive,paper,mcs,is",
    show_default=True,
    metavar="A,B",
    help="Each may carry settings, as in ak-mcs:learning=eff.",
)
@click.option(
    "--reference", type=_reference, metavar="V|NAME=V,..", help="The true VoI. [default: the mean of mcs]"
)
@_REPEATED
def compare(study: "otvoi.Study", **given: Any) -> None:
    """Compare methods over several seeds."""
    _repeated(otvoi.compare, "methods", study, **given)


@click.command(cls=Command)
@options.with_study
@click.option("--events", type=options.names, metavar="A,B", help="The limit states. [default: all]")
@click.option("--shared", type=int, default=50, show_default=True, help="Points that some_points hands on.")
@_REPEATED
def sharing(study: "otvoi.Study", **given: Any) -> None:
    """Compare the paper's four ways of sharing runs."""
    _repeated(otvoi.compare_sharing, "schemes", study, **given)
