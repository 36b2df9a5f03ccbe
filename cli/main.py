"""The `otvoi` command. Nothing heavy is imported until a command runs."""

from typing import Any

import click

from . import analyses, console, files, solvers, table


class _Main(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with console.reporting_errors():
            return super().invoke(context)


class _InOrder(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    "otvoi", cls=_Main, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="otvoi")
def main() -> None:
    """Is a test, sensor or inspection worth its price? Try: otvoi study run truss

    Exit status: 0 done, 1 the model or the analysis failed, 2 bad input, 3 stopped unconverged.
    """


@main.group(cls=_InOrder)
def study() -> None:
    """Analyse a STUDY: a TOML file, or the name of a packaged example."""


main.add_command(table.table)
for _command in (
    *(files.list_examples, files.init, files.check),
    *(analyses.run, analyses.update, analyses.rank, analyses.sweep, analyses.plan, files.report),
    *(solvers.ask, solvers.tell, solvers.export, solvers.status, analyses.compare, analyses.sharing),
):
    study.add_command(_command)
