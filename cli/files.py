"""Commands that list, write and check files."""

from pathlib import Path
from typing import Any

import click

import otvoi
from otvoi import examples

from . import console, options
from .repeats import Command


@click.command("list")
def list_examples() -> None:
    """List the packaged examples."""
    for name in examples.names():
        click.echo(f"{name:16} {examples.title(name)}")


@click.command(cls=Command)
@click.argument("file", default="study.toml", type=click.Path(path_type=Path))
@click.option("--example", default="beam", show_default=True, metavar="NAME", help="Which one to start from.")
def init(file: Path, example: str) -> None:
    """Write a study file to edit."""
    written = examples.copy(example, file)
    console.note(f"Wrote {' and '.join(map(str, written))}. Next: otvoi study run {file}")


@click.command(cls=Command)
@options.with_study
@click.option("--run", is_flag=True, help="Also run each scenario once. This runs the study's code.")
@options.out()
@options.IF_CHANGED
@options.JSON
def check(study: "otvoi.Study", as_json: bool, **given: Any) -> None:
    """Check a study, without running any of its code."""
    with console.working():
        outline = otvoi.check(study, **given)
    console.show(outline, as_json)


@click.command(cls=Command)
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Write DIR/report.html from the answers saved there."""
    console.write(f"{otvoi.write_report(folder)}\n")
