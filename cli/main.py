"""The `otvoi` command. Nothing heavy is imported until a command runs."""

from typing import Any

import click

from . import analyses, console, files, solvers, table


class _ErrorReportingGroup(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with console.reporting_errors():
            return super().invoke(context)


class _UnsortedGroup(click.Group):
    """Lists its commands in the order in which they were added."""

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    "otvoi",
    cls=_ErrorReportingGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="otvoi")
def main() -> None:
    """Is a test, sensor or inspection worth its price? Try: otvoi study run truss

    Exit status: 0 done, 1 the model or the analysis failed, 2 bad input, 3 stopped unconverged.
    """


@main.group(cls=_UnsortedGroup)
def study() -> None:
    """Analyse a STUDY: a TOML file, the name of a packaged example, or FILE.py:NAME."""


main.add_command(table.table)
study.add_command(files.list_examples)
study.add_command(files.init)
study.add_command(files.check)
study.add_command(analyses.run)
study.add_command(analyses.update)
study.add_command(analyses.rank)
study.add_command(analyses.sweep)
study.add_command(analyses.plan)
study.add_command(files.report)
study.add_command(solvers.ask)
study.add_command(solvers.tell)
study.add_command(solvers.export)
study.add_command(solvers.recover)
study.add_command(solvers.status)
study.add_command(analyses.compare)
study.add_command(analyses.sharing)
