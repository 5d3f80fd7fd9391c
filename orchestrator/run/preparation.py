"""Locks and checks a run folder before a start or resume, so that nothing in it is overwritten or mixed."""

import hashlib
import re
import secrets
import shlex
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from orchestrator.analysis.formatting import counted
from orchestrator.errors import InputError, RunError
from orchestrator.execution.messages import SearchSpec, unlimited
from orchestrator.run.failure_values import failure_mask, first_failure
from orchestrator.run.revising import revision_of
from orchestrator.run.warm_start import read_warm_start
from orchestrator.storage.folder import (
    DAMAGED_JOURNAL,
    JOURNAL,
    LOCK,
    RESULT,
    STUDY,
    is_running,
    locked,
    persistent_path,
)
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.repair import repair_in_place
from orchestrator.storage.requests import forget_stops
from orchestrator.storage.writer import Journal
from orchestrator.study import Layout, Study, resolve_algorithm

_COST_ROUNDING = 1e-9


@dataclass
class PreparedRun:
    """A run whose folder is locked and checked, and whose journal is not yet open."""

    folder: Path
    study: Study
    search_spec: SearchSpec
    notes: list[str]
    setup: dict[str, object]
    imported: list[tuple[Floats, Floats]]

    @contextmanager
    def open_leg(self, files: Sequence[Path] = ()) -> Iterator[tuple[RunRecord, Journal]]:
        """Copy these study files into the folder, and open the journal for a new leg (see `LegRow`)."""
        _copy_study(self.study, files, self.folder / STUDY)
        journal = Journal(self.folder, self.setup, self.search_spec.seed, self.imported)
        try:
            # An old result would be mistaken for this leg's if the driver were killed.
            (self.folder / RESULT).unlink(missing_ok=True)
            yield RunRecord(self.folder), journal
        finally:
            journal.close()


@contextmanager
def prepare_run(
    study: Study,
    out: Path | None,
    *,
    continuing: bool,
    overrides: Sequence[str] = (),
    watched: Sequence[Path] = (),
) -> Iterator[PreparedRun]:
    """Lock `out` (default: runs/NAME-TIME) for a new run or, if `continuing` allows, for the one in it.

    A resume applies the `overrides` again, and reports which of the `watched` files have changed.
    """
    layout = Layout(study)
    method, settings = resolve_algorithm(study, layout.task)
    out = out and persistent_path(out)
    is_new = out is None or not out.exists()
    imported = [] if out is not None and (out / JOURNAL).exists() else read_warm_start(study, layout)
    fingerprints = {_relative(study, path): _fingerprint(path) for path in watched}
    setup: dict[str, object] = {
        "study": study.stored(),
        "path": study.path and str(study.path),
        "folder": str(study.folder),
        "overrides": list(overrides),
        "files": fingerprints,
        "version": _version(),
    }
    folder = _new_folder(study) if out is None else usable_folder(out)
    with _removed_if_unused(folder, is_new), locked(folder):
        forget_stops(folder)
        notes = list(study.notes)
        seed = secrets.randbelow(2**31) if study.seed is None else study.seed
        if (folder / JOURNAL).exists():
            before = RunRecord(folder)
            revision = revision_of(before, study, overrides)
            notes += _check_continuation(before, study, fingerprints, continuing)
            setup["revisions"] = [*before.revisions, *filter(None, [revision])]
            if revision:
                notes.append(f"Every measurement is judged anew, as {'; '.join(revision.changes)}.")
            if repair_in_place(folder):
                notes.append(f"{before.notes[-1][1]} The original is kept as {DAMAGED_JOURNAL}.")
            seed = before.seed
            del before
        elif imported:
            notes.append(f"Took {counted(len(imported), 'design')} from the warm start, uncharged.")
        yield PreparedRun(
            folder, study, SearchSpec(layout.task, method, settings, seed), notes, setup, imported
        )


@contextmanager
def _removed_if_unused(folder: Path, is_new: bool) -> Iterator[None]:
    try:
        yield
    finally:
        if is_new and [path.name for path in folder.glob("*")] == [LOCK] and not is_running(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _new_folder(study: Study) -> Path:
    name = re.sub(r"[^\w.-]+", "-", study.name).strip("-.")[:60] or "study"
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    runs = persistent_path(Path("runs")).absolute()
    if runs.exists() and not runs.is_dir():
        raise InputError(f"{runs} is a file, so give --out a folder for the run")
    for number in count(1):
        with suppress(FileExistsError), _refusing_unwritable(runs):
            folder = runs / (stem if number == 1 else f"{stem}-{number}")
            folder.mkdir(parents=True)
            break
    return folder


def usable_folder(out: Path) -> Path:
    """The folder, made if need be. Raises InputError unless it is empty or holds a run."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and a run needs a folder")
    with _refusing_unwritable(out):
        out.mkdir(parents=True, exist_ok=True)
        theirs = sorted(path.name for path in out.iterdir() if not path.name.startswith("."))
    # A run that was killed while it started leaves only its copy of the study.
    started_here = (out / JOURNAL).exists() or (theirs == [STUDY] and (out / LOCK).exists())
    if theirs and not started_here and theirs != ["lost+found"]:
        raise InputError(f"{out} is not empty (it has {theirs[0]}) and holds no run: choose another folder")
    return out.absolute()


@contextmanager
def _refusing_unwritable(folder: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        raise InputError(f"cannot make the run folder {folder}: {error.strerror}") from error


def _check_continuation(
    before: RunRecord, study: Study, files: dict[str, str], continuing: bool
) -> list[str]:
    folder = before.folder
    if not continuing:
        raise InputError(
            f"{folder} already holds a run of this study, and was left as it is. "
            f"Continue it with `orchestrator resume {folder}`, or choose another folder."
        )
    _check_failure_values(before, study)
    costs = before.layout.task.costs
    ordered = before.charged.copy()
    for call in before.pending.values():
        ordered[call.evaluator] += 1
    for key, spent in (("calls", ordered[costs > 0].sum()), ("cost", ordered @ costs)):
        if spent > unlimited(getattr(study.budget, key)) * (1 + _COST_ROUNDING):
            raise InputError(
                f"budget.{key} is below the {spent:g} that the run in {folder} has spent or ordered"
            )
    edited = [name for name, digest in before.setup["files"].items() if files.get(name, digest) != digest]
    warning = "changed since the run last went on; the values measured before are kept as they are."
    return [f"{', '.join(edited)} {warning}"] if edited else []


def _check_failure_values(before: RunRecord, study: Study) -> None:
    """The journal is never rewritten, so a measurement cannot become a failure later."""
    y = np.vstack([before.y, before.imported_y])
    if (mask := failure_mask(y, study, before.layout)).any():
        raise InputError(
            f"{before.folder} holds measurements that `failure_values` now marks as failures, such as "
            f"{first_failure(y, mask, before.layout)}, and was left as it is.\n"
            "Start a run in another folder, with `failure_values` and "
            f"`--set {shlex.quote(f'warm_start={before.folder}')}`: it takes over the other results for free."
        )


def _copy_study(study: Study, files: Sequence[Path], copy: Path) -> None:
    if study.folder.resolve() == copy.resolve():
        return
    try:
        copy.mkdir(exist_ok=True)
        for path in [*files, *([study.path] if study.path else [])]:
            target = copy / _relative(study, path)
            if target.resolve().is_relative_to(copy.resolve()):
                target.parent.mkdir(parents=True, exist_ok=True)
                # The earlier copy may be read-only, like its original.
                target.unlink(missing_ok=True)
                shutil.copy(path, target)
    except OSError as error:
        raise RunError(f"cannot copy the study to {copy}: {error}") from error


def _relative(study: Study, path: Path) -> str:
    return str(path.relative_to(study.folder) if path.is_relative_to(study.folder) else path)


def _fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _version() -> str:
    try:
        return version("saea-orchestrator")
    except PackageNotFoundError:  # Shipped to a cluster as plain modules.
        return "unknown"
