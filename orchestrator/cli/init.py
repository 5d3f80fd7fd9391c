"""`orchestrator init`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.errors import InputError

_STARTER = Path(__file__).with_name("starter")
_FILES = ("study.yaml", "model.py", "beam.inp.j2", "solver.py")


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """Write a small working study to edit: one Python function and one external solver."""
    if present := [name for name in _FILES if os.path.lexists(folder / name)]:
        raise InputError(f"{folder / present[0]} exists, and nothing was written: name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (folder / name).write_bytes((_STARTER / name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    study = shlex.quote(str(folder / _FILES[0]))
    print(f"Wrote {', '.join(_FILES)} in {folder.absolute()}. Next:")
    print(f"  orchestrator check {study}\n  orchestrator run {study}")
