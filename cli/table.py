"""The command for Monte Carlo rows."""

from typing import Any

import click

import otvoi

from . import console, options
from .repeats import Command


@click.command(cls=Command)
@click.option("--inputs", required=True, metavar="FILE", help="A column for each uncertain input.")
@click.option("--costs", metavar="FILE", help="A column for each action, or one of increments.")
@click.option("--effects", metavar="FILE", help="To go with --costs and --wtp.")
@click.option(
    "--wtp", type=options.numbers, metavar="V[,V..]", help="Willingness to pay for a unit of effect."
)
@click.option("--benefits", metavar="FILE", help="Net benefits, in place of --costs.")
@click.option(
    "--learn",
    multiple=True,
    metavar="A,B",
    help="Columns to learn together; A=0.1 reads A with that noise, and 'P=50 trials' counts successes.",
)
@click.option("--each", is_flag=True, help="Also value every column alone.")
@click.option("--repeats", type=int, default=1, help="Readings of each noisy column.")
@click.option("--price", type=float, default=0.0, help="Of each --learn.")
@click.option("--actions", type=options.names, metavar="A,B", help="The columns of the costs or benefits.")
@click.option(
    "--effect-columns", type=options.names, metavar="A,B", help="Those of the effects, in that order."
)
@click.option("--input-columns", type=options.names, metavar="A,B", help="Those of the inputs.")
@click.option(
    "--pair", type=click.Choice(["number", "position"]), help="How rows pair, if that cannot be told."
)
@options.POPULATION
@click.option("--out", metavar="DIR", help="Write the result and its report in this folder.")
@options.SEED
@options.ENCODING
@options.DECIMAL
@options.OUTPUT
def table(as_json: bool, csv: str | None, **given: Any) -> None:
    """Value information from Monte Carlo rows that you already have."""
    from otvoi.io.output_paths import table_files

    input_files = table_files(given[role] for role in ("inputs", "costs", "effects", "benefits"))
    options.check_csv(csv, input_files, given["out"])
    population = options.pop_population(given)
    console.show(otvoi.analyze_table(population=population, **given), as_json, csv)
