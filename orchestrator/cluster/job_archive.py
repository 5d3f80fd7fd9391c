"""Packs a Ray job's working directory: the study's folder, files it names elsewhere, and this package."""

import glob
import os
import shlex
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from itertools import islice
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.storage.folder import JOURNAL
from orchestrator.study import Study
from orchestrator.study.building import study_files
from orchestrator.tracking.store import ARTIFACTS, DATABASE

DISTRIBUTION = "saea-orchestrator"
#: Ray's dashboard takes no larger upload.
MOST_BYTES = 100 * 10**6

_MOST_FILES = 10_000
_PACKAGES = ("orchestrator", "algorithms", "evaluators")
_INSTALLED_IN = Path(__file__).resolve().parents[2]
_EXCLUDED = {"__pycache__", "node_modules", "mlruns", ARTIFACTS, DATABASE}
_EXCLUDED_FOLDER_MARKERS = (JOURNAL, "pyvenv.cfg", "conda-meta")


def named_paths(study: Study) -> list[Path]:
    """Every word of the study that may be a path or a pattern, as written."""
    words = [source for source in study.warm_start if isinstance(source, str)]
    words += [spec.file for spec in study.data.values() if spec.file]
    references: list[object] = [study.algorithm.name]
    if study.problem is not None:
        references.append(study.problem.name)
        words += [value for value in study.problem.params.values() if isinstance(value, str)]
    for spec in study.evaluators.values():
        references.append(spec.python)
        words += [*spec.files, *spec.templates.values()]
        with suppress(ValueError):
            words += shlex.split(spec.command) if isinstance(spec.command, str) else spec.command or []
    words += [text.rpartition(":")[0] for text in references if isinstance(text, str) and ".py:" in text]
    return [Path(word) for word in dict.fromkeys(words) if word and len(word) < 1000]


def is_on_cluster(path: Path) -> bool:
    """Whether a path means a place on the cluster, as any that is not relative to the study does."""
    return path.is_absolute() or str(path).startswith("~")


def write_job_archive(study: Study, archive: Path, all_local: bool) -> str:
    """Write the job's working directory as a zip archive, and return the study file's path in it.

    `all_local` says that every input of the study is on this machine too, so that its needs can be traced.
    """
    assert study.path is not None
    needed = {study.path, *_named_files(study), *(study_files(study) if all_local else ())}
    others = set(islice(_inputs_under(study.folder), _MOST_FILES + 1)) - needed
    if len(others) + len(needed) > _MOST_FILES or _bytes(needed | others) > MOST_BYTES:
        study.note(
            f"{study.folder} is too large to ship whole, so only the files that the study uses go along"
        )
        others = set()
    if _bytes(needed) > 10 * MOST_BYTES or len(needed) > _MOST_FILES:
        raise _too_large(needed)
    root = Path(os.path.commonpath([path.parent for path in needed]))
    # In a folder of their own, the user's files cannot shadow a package.
    names = {path: f"study/{path.relative_to(root).as_posix()}" for path in needed | others}
    for package in _PACKAGES:
        names_here = {
            path: path.relative_to(_INSTALLED_IN).as_posix()
            for path in _inputs_under(_INSTALLED_IN / package)
        }
        _write(archive, names_here)
    _write(archive, names)
    with zipfile.ZipFile(archive, "a") as zipped:
        version = metadata.version(DISTRIBUTION)
        package_info = f"Metadata-Version: 2.1\nName: {DISTRIBUTION}\nVersion: {version}\n"
        zipped.writestr(
            zipfile.ZipInfo(f"{DISTRIBUTION.replace('-', '_')}-{version}.dist-info/METADATA"), package_info
        )
    if archive.stat().st_size > MOST_BYTES:
        raise _too_large(needed)
    return names[study.path]


def _write(archive: Path, names: dict[Path, str]) -> None:
    with zipfile.ZipFile(archive, "a", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped:
        for path, name in sorted(names.items()):
            try:
                zipped.write(path, name)
            except OSError as error:
                raise InputError(f"cannot ship {path}: {error.strerror}") from None


def _named_files(study: Study) -> Iterator[Path]:
    listed = {Path(entry) for spec in study.evaluators.values() for entry in spec.files}
    listed |= {Path(source) for source in study.warm_start if isinstance(source, str)}
    for written in named_paths(study):
        if is_on_cluster(written):
            continue
        # A word of a command, such as * or .., is a file at most.
        may_be_many = written in listed or study.problem is not None
        matches = glob.glob(str(written), root_dir=study.folder, recursive=True) if may_be_many else []  # noqa: PTH207
        for match in {str(written), *matches}:
            path = Path(os.path.normpath(study.folder / match))
            if os.path.isfile(path):  # noqa: PTH113 (a word may be too long for a path, which `Path` raises on)
                yield path
                if path.suffix == ".py" and not path.is_relative_to(study.folder):
                    yield from path.parent.glob("*.py")
            elif may_be_many and (path / JOURNAL).is_file():
                yield path / JOURNAL
            elif may_be_many:
                yield from islice(_inputs_under(path), _MOST_FILES + 1)


def _inputs_under(folder: Path) -> Iterator[Path]:
    """Its files, without hidden ones (they hold secrets), run folders, environments and MLflow stores."""
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        here = Path(parent)
        if here.resolve() in seen or (
            here != folder and any(mark in folders + files for mark in _EXCLUDED_FOLDER_MARKERS)
        ):
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = [name for name in folders if not name.startswith(".") and name not in _EXCLUDED]
        paths = (here / name for name in files if not name.startswith(".") and name not in _EXCLUDED)
        yield from (path for path in paths if os.access(path, os.R_OK) and path.is_file())


def _bytes(files: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in files)


def _too_large(files: set[Path]) -> InputError:
    largest = max(files, key=lambda path: path.stat().st_size)
    return InputError(
        f"the study's files are past the limit of {MOST_BYTES // 10**6} MB packed or {_MOST_FILES:,} files; "
        f"the largest is {largest}. Put large inputs on the cluster and name them by absolute path."
    )
