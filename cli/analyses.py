"""Commands that run analyses."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import otvoi

from . import console, options
from .repeats import Command

_MEASUREMENT = click.option("--measurement", metavar="NAME", help="Which one, if there are several.")
_COMPARISON_OPTIONS = options.together(
    click.option("--repeats", type=int, default=5, show_default=True, help="Seeds, counted up from --seed."),
    options.PRECISION,
    options.WORKERS,
    options.out(),
    options.IF_CHANGED,
    options.VERIFY,
    options.OUTPUT,
)


def _run_and_show(
    analysis: Callable[..., Any], study: "otvoi.Study", *, as_json: bool, csv: str | None, **given: Any
) -> None:
    """Call one of the library's analyses under a progress display, and print its answer."""
    with console.working() as progress:
        answer = analysis(study, progress=progress, **given)
    if given["out"] and (report := Path(given["out"]) / "report.html").exists():
        console.note(f"Report: {report}")
    console.show(answer, as_json, csv)


@click.command(cls=Command)
@options.with_study
@options.run_options()
@options.OUTPUT
def run(study: "otvoi.Study", **given: Any) -> None:
    """Find the best action, and what each measurement is worth."""
    _run_and_show(otvoi.analyze, study, **given)


@click.command(cls=Command)
@options.with_study
@click.option("--measurement", multiple=True, metavar="NAME", help="Which was read; repeat it for several.")
@click.option(
    "--observed",
    required=True,
    multiple=True,
    metavar="V[,V..]",
    help="The readings or outcomes; repeat it with --measurement.",
)
@options.run_options()
@options.OUTPUT
def update(
    study: "otvoi.Study", measurement: tuple[str, ...], observed: tuple[str, ...], **given: Any
) -> None:
    """Find the best action after an actual reading."""
    names = _measurement_names(study, measurement)
    listed = [_readings(study, text) for text in observed]
    readings = listed if len(listed) > 1 else listed[0]
    _run_and_show(otvoi.update, study, measurement=names, observed=readings, **given)


def _readings(study: "otvoi.Study", text: str) -> list[Any]:
    """Parse a list of numbers, in which the names of outcomes may stand too."""
    channels = (channel for measurement in study.measurements.values() for channel in measurement.channels)
    if not any(hasattr(channel, "names") for channel in channels):
        try:
            return options.numbers(text)
        except click.BadParameter as error:
            raise click.BadParameter(error.message, param_hint="'--observed'") from None
    from otvoi.problem.history import parsed_readings

    return parsed_readings(text)


def _measurement_names(study: "otvoi.Study", texts: tuple[str, ...]) -> list[str]:
    """Split each text at its commas, unless the whole of it names a measurement."""
    names = []
    for text in texts:
        listed = [text] if text in study.measurements else text.split(",")
        names += [name.strip() for name in listed]
    return names


@click.command(cls=Command)
@options.with_study
@click.option("--group", "groups", multiple=True, metavar="A,B", help="Inputs to know together.")
@click.option("--budget", type=float, help="Also rank the combinations of measurements that this buys.")
@click.option("--inputs/--no-inputs", default=True, help="Whether to rank the single inputs.")
@options.run_options()
@options.OUTPUT
def rank(study: "otvoi.Study", **given: Any) -> None:
    """Rank inputs and measurements by their value."""
    _run_and_show(otvoi.rank, study, **given)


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
    _run_and_show(otvoi.plan, study, **given)


def _constant(text: str) -> tuple[str, list[float]]:
    """Parse NAME=V,V into the name of a constant and its values."""
    name, equals, values = text.partition("=")
    if not equals:
        raise click.BadParameter("write it as NAME=V,V")
    return name.strip(), options.numbers(values)


@click.command(cls=Command)
@options.with_study
@_MEASUREMENT
@click.option("--noise", type=options.numbers, metavar="V,V", help="Standard deviations of the noise.")
@click.option("--noise-scale", type=options.numbers, metavar="V,V", help="Factors on the study's noise.")
@click.option("--price", type=options.numbers, metavar="V,V", help="Prices of the measurement.")
@click.option("--readings", "--repeats", type=options.numbers, metavar="N,N|N..N", help="How many readings.")
@click.option(
    "--constant",
    type=_constant,
    multiple=True,
    metavar="NAME=V,V",
    help="A constant and its values; two give a map.",
)
@click.option("--fixed-cost", type=float, help="With --readings: the price of any number.")
@click.option("--unit-cost", type=float, help="With --readings: the price of each.")
@options.POPULATION
@options.run_options()
@options.OUTPUT
def sweep(study: "otvoi.Study", **given: Any) -> None:
    """Vary the noise, the number of readings, or one or two constants."""
    given["constant"] = given["constant"] or None
    population = options.pop_population(given)
    _run_and_show(otvoi.sweep, study, population=population, **given)


def _reference(text: str) -> float | dict[str, float]:
    """Parse one reference VoI, or NAME=V,.. with one for each measurement."""
    assignments = [entry.rpartition("=") for entry in text.split(",")]
    if len({name.strip() for name, _, _ in assignments}) < len(assignments):
        raise click.BadParameter("give each measurement one value")
    if "=" not in text:
        return float(text)
    return {name.strip(): float(voi) for name, _, voi in assignments}


def _compare_and_show(
    comparison: Callable[..., Any],
    rows_attribute: str,
    study: "otvoi.Study",
    as_json: bool,
    csv: str | None,
    **given: Any,
) -> None:
    """Run a comparison over several seeds and print it. Exit with a failure if no row has a result."""
    with console.working() as progress:
        answer = comparison(study, progress=progress.repeats, **given)
    console.show(answer, as_json, csv)
    if all(row.min_calls is None for row in getattr(answer, rows_attribute).values()):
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
@_COMPARISON_OPTIONS
def compare(study: "otvoi.Study", **given: Any) -> None:
    """Compare methods over several seeds."""
    _compare_and_show(otvoi.compare, "methods", study, **given)


@click.command(cls=Command)
@options.with_study
@click.option("--events", type=options.names, metavar="A,B", help="The limit states. [default: all]")
@click.option("--shared", type=int, default=50, show_default=True, help="Points that some_points hands on.")
@_COMPARISON_OPTIONS
def sharing(study: "otvoi.Study", **given: Any) -> None:
    """Compare the paper's four ways of sharing runs."""
    _compare_and_show(otvoi.compare_sharing, "schemes", study, **given)
