"""The commands, in the order in which help lists them."""

from typing import Annotated

import typer

from orchestrator.cli.bench import bench
from orchestrator.cli.check import check
from orchestrator.cli.export import export
from orchestrator.cli.init import init
from orchestrator.cli.listing import list_names
from orchestrator.cli.report import report
from orchestrator.cli.run import resume, run
from orchestrator.cli.schema import schema
from orchestrator.cli.status import status
from orchestrator.cli.steer import add, stop
from orchestrator.cli.submit import submit
from orchestrator.cli.ui import ui

app = typer.Typer(
    help="Optimise expensive simulators with the fewest paid calls.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"saea-orchestrator {version('saea-orchestrator')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Takes the options that come before a command."""


for command in (init, check, run, resume, stop, add, submit, status, export, report, ui, bench, schema):
    app.command()(command)
app.command("list")(list_names)
