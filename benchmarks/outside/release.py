"""The product as it was released, taken from the repository's history."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

from benchmarks import cache

RELEASE = "release 0.1"
_COMMIT = "00cb8e8"
_PACKAGES = ("algorithms", "evaluators", "orchestrator")


@contextlib.contextmanager
def released() -> Iterator[ModuleType]:
    """The release's `orchestrator`. Until the block ends, its packages stand in for those of the checkout."""
    folder = str(_unpacked())
    current = _remove_modules()
    sys.path.insert(0, folder)
    try:
        yield import_module("orchestrator")
    finally:
        sys.path.remove(folder)
        _remove_modules()
        sys.modules.update(current)


def _remove_modules() -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in _PACKAGES}


def _unpacked() -> Path:
    folder = cache.FOLDER / f"release-{_COMMIT}"
    if not folder.exists():
        cache.FOLDER.mkdir(exist_ok=True)
        archive = subprocess.check_output(
            ["git", "archive", _COMMIT, *_PACKAGES], cwd=cache.FOLDER.parents[1]
        )
        with tempfile.TemporaryDirectory(dir=cache.FOLDER) as scratch:
            whole = Path(scratch, "release")
            whole.mkdir()
            subprocess.run(["tar", "-x"], input=archive, cwd=whole, check=True)
            # Another process may have been quicker.
            with contextlib.suppress(OSError):
                whole.rename(folder)
    return folder
