"""Brings a copy of a run folder to the submitting machine, with no shared file system."""

import base64
import sqlite3
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from orchestrator.cluster.jobs import Jobs
from orchestrator.cluster.on_head import state_of
from orchestrator.errors import InputError, RunError
from orchestrator.storage.folder import JOURNAL, KEPT_CALLS, RESULT, STUDY, locked
from orchestrator.storage.reader import RunRecord


def fetch(jobs: Jobs, folder: str, target: Path, always: bool, say: Callable[[str], None]) -> Path | None:
    """Where the run in `folder` on the head can be read here: in `target`, or, unless `always`, in place.

    None if there is no run.
    """
    seen = None
    with suppress(OSError, sqlite3.Error):
        if Path(folder, JOURNAL).is_file() and (not always or target.resolve() == Path(folder)):
            seen = state_of(Path(folder, JOURNAL))
    answer = jobs.on_head("pack", folder, journal=JOURNAL, parts=[RESULT, STUDY], kept=KEPT_CALLS, seen=seen)
    if not answer["data"]:
        return Path(folder) if answer["seen"] else None
    try:
        target.absolute().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetching-", dir=target.absolute().parent) as scratch:
            _install(_unpacked(answer["data"], Path(scratch)), target)
    except (OSError, zipfile.BadZipFile) as error:
        raise RunError(f"cannot copy the run to {target}: {error}") from error
    if answer["kept_left_out"]:
        say(f"The folders of kept calls are large, and stay in {folder}/{KEPT_CALLS} on the cluster.")
    return target


def check_target(target: Path) -> None:
    """Refuse a folder that holds anything but a run."""
    if target.is_file() or (any(target.glob("[!.]*")) and not (target / JOURNAL).exists()):
        raise InputError(
            f"{target} is not empty and holds no run: give --fetch another folder for the results"
        )


def _unpacked(lines: list[str], scratch: Path) -> Path:
    with (scratch / "run.zip").open("w+b") as archive:
        archive.writelines(map(base64.b64decode, lines))
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                path = Path(zipped.extract(entry, scratch / "run"))
                path.chmod(path.stat().st_mode | (entry.external_attr >> 16 & 0o111))
    return scratch / "run"


def _install(copy: Path, target: Path) -> None:
    check_target(target)
    target.mkdir(exist_ok=True)
    with locked(target):
        if (target / JOURNAL).exists() and not _is_earlier_state(RunRecord(target), RunRecord(copy)):
            raise InputError(
                f"{target} holds results that the run on the cluster lacks, and was left as it is: "
                "give --fetch another folder"
            )
        (target / RESULT).unlink(missing_ok=True)
        # Move the journal first, so that an interrupted copy is still recognised as a run folder.
        for path in sorted(copy.rglob("*"), key=lambda path: path != copy / JOURNAL):
            if path.is_file():
                (target / path.relative_to(copy)).parent.mkdir(parents=True, exist_ok=True)
                path.replace(target / path.relative_to(copy))


def _is_earlier_state(here: RunRecord, there: RunRecord) -> bool:
    outcomes = [outcome for outcome in here.outcomes if there.is_current(here.calls[outcome.call])]
    return here.run_id == there.run_id and outcomes == there.outcomes[: len(outcomes)]
