"""`orchestrator ui`."""

from pathlib import Path
from typing import Annotated

import typer


def ui(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="A run folder, or a folder of runs. Default: runs."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Default: the first free one from 5000.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser, where there is one.")] = True,
) -> None:
    """Bring MLflow up to date from the journal and serve it on this machine, until Ctrl-C."""
    from orchestrator.tracking.viewing import view

    view(folder, port, browser)
