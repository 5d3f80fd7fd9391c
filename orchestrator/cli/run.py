"""`orchestrator run` and `orchestrator resume`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import EXIT_INTERRUPTED
from orchestrator.cli.options import Overrides, RayAddress, RunFolder, StudyFile


def run(
    study: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. Default: runs/NAME-TIME.")
    ] = None,
    address: RayAddress = None,
    overrides: Overrides = None,
    continuing: Annotated[
        bool, typer.Option("--resume", help="Continue the run in DIR if there is one.")
    ] = False,
) -> None:
    """Run a study."""
    from orchestrator.run.launch import optimize

    _exit_after(
        optimize(study, out, overrides=overrides or (), address=address, resume=continuing).stop_reason
    )


def resume(folder: RunFolder, address: RayAddress = None, overrides: Overrides = None) -> None:
    """Continue a run that stopped, or extend it with a larger budget."""
    from orchestrator.run import launch

    _exit_after(launch.resume(folder, overrides=overrides or (), address=address).stop_reason)


def _exit_after(stop_reason: str) -> None:
    if stop_reason == "interrupted":
        raise typer.Exit(EXIT_INTERRUPTED)
