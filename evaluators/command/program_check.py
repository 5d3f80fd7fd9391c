"""Looks for the programs that a command needs, on the machine that is to run it."""

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from evaluators.call import Call
from evaluators.command.recipe import Recipe
from evaluators.errors import hint
from evaluators.folders.bundle import missing, normal


def search_path(path: str, folder: Path, *, folder_first: bool = False) -> str:
    """PATH for a command: it also finds the programs in its folder, and the Python that runs this."""
    entries = [str(folder), path] if folder_first else [path, str(folder)]
    return os.pathsep.join([*entries, str(Path(sys.executable).parent)])


@dataclass(frozen=True)
class Required:
    """A name on the PATH or an absolute path. `script` names the script whose interpreter it is."""

    program: str
    script: str | None = None


@dataclass(frozen=True)
class ProgramCheck:
    """`trial` is a call from which the recipe gives the command's PATH."""

    recipe: Recipe
    trial: Call
    required: tuple[Required, ...]

    def fault(self) -> str | None:
        """The message for the first program that this machine lacks."""
        setting = self.recipe.launch(self.trial).env.get("PATH", os.environ.get("PATH", os.defpath))
        path = search_path(setting, Path(os.devnull))
        for program, script in ((required.program, required.script) for required in self.required):
            if script is None and program.startswith(("/", "~")):
                if not (file := normal(Path("/"), program)).is_file():
                    return missing(file, program)
            elif not shutil.which(program, path=path):
                if script is None:
                    return _not_installed(program, path)
                # A shell reports a script whose interpreter is missing as if the script itself were.
                return f"{script} is run by {program!r} (its #! line), which is not installed"
        return None


def _not_installed(program: str, path: str) -> str:
    if " " in program:
        return f"there is no program {program!r}: in a list, each word of the command is an item of its own"
    folders = [
        Path(entry) for entry in path.split(os.pathsep) if os.access(entry, os.R_OK) and Path(entry).is_dir()
    ]
    alike = [file.name for folder in folders for file in folder.iterdir() if file.name[:1] == program[:1]]
    return f"the program {program!r} is not on the PATH{hint(program, alike)}"
