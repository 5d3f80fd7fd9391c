"""`orchestrator stop` and `orchestrator add`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import RunFolder


def stop(
    folder: RunFolder,
    now: Annotated[
        bool,
        typer.Option("--now", help="Cancel the calls in flight, and jobs too, even if the driver is dead."),
    ] = False,
) -> None:
    """End a run when its calls in flight have finished."""
    from orchestrator.run.steering import stop_run

    _show(stop_run(folder, now))


def add(
    folder: RunFolder,
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="Designs, with or without values, as for warm_start.")
    ],
) -> None:
    """Hand designs to a run, going or stopped."""
    from orchestrator.run.steering import add_designs

    _show(add_designs(folder, source))


def _show(lines: list[str]) -> None:
    from orchestrator.analysis.formatting import printable

    print(*map(printable, lines), sep="\n")
