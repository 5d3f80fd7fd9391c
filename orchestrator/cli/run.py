"""`orchestrator run` and `orchestrator resume`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import show_error
from orchestrator.cli.options import Overrides, RayAddress, RunFolder, StudyFile
from orchestrator.errors import EXIT_INTERRUPTED, ClusterUnreachable, InputError, RunError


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
    exit_zero: Annotated[
        bool,
        typer.Option(
            "--exit-zero",
            help="Exit with 0 after a stop or an error too, unless the cluster was lost. "
            "For schedulers that retry every failure.",
        ),
    ] = False,
) -> None:
    """Run a study."""
    from orchestrator.run.launch import optimize

    try:
        result = optimize(study, out, overrides=overrides or (), address=address, resume=continuing)
    except (InputError, RunError, KeyboardInterrupt) as error:
        if not exit_zero or isinstance(error, ClusterUnreachable):
            raise
        if isinstance(error, Exception):
            show_error(error)
    else:
        if not exit_zero:
            _exit_after(result.stop_reason)


def resume(folder: RunFolder, address: RayAddress = None, overrides: Overrides = None) -> None:
    """Continue a run that stopped, extend it, or change its bounds, limits, goals or algorithm."""
    from orchestrator.run import launch

    _exit_after(launch.resume(folder, overrides=overrides or (), address=address).stop_reason)


def _exit_after(stop_reason: str) -> None:
    from orchestrator.storage.format import StopReason

    if stop_reason == StopReason.INTERRUPTED:
        raise typer.Exit(EXIT_INTERRUPTED)
