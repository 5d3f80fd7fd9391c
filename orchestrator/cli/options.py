"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's YAML file.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the study, such as budget.calls=900."),
]
RayAddress = Annotated[
    str | None,
    typer.Option(
        "--address", metavar="RAY", help="A Ray cluster to run on: auto or HOST:PORT. Default: a private one."
    ),
]
