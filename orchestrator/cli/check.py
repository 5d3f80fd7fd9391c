"""`orchestrator check`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Overrides, StudyFile
from orchestrator.errors import EXIT_RUN_FAILED


def check(
    study: StudyFile,
    overrides: Overrides = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A variable's value, or a case's. Default: the middle of the range, and the first case.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each call's folder in this new folder.")
    ] = None,
) -> None:
    """Validate a study, then call each evaluator once and show what goes in and comes out."""
    from orchestrator.cli.check_report import check_study

    if not check_study(study, overrides or (), at or (), out):
        raise typer.Exit(EXIT_RUN_FAILED)
