"""Keeps the files of the best designs in `best/DESIGN/EVALUATOR`, within each evaluator's `keep.best`."""

import os
import re
import shutil
import threading
import time
import zipfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np

from evaluators.folders.archive import unpack, unpacked_size, walk
from evaluators.folders.retention import file_name
from orchestrator.errors import InputError
from orchestrator.storage.folder import BEST
from orchestrator.storage.reader import RunRecord

#: Holds, by call number, the files of designs that are not the best yet and may become it.
_CANDIDATES = ".candidates"
_LEFT_OUT = "LEFT-OUT.txt"
_MOST_CANDIDATES = 200
_SHORTEST_PAUSE, _SHARE_OF_TIME = 1.0, 0.05


class BestFiles:
    """It takes the files of every call that is done, and a thread that follows the journal sorts them out."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._root = folder, folder / BEST
        self._record: RunRecord | None = None
        self._is_used = self._root.exists()
        self._sizes: dict[Path, int] = {}
        self._has_new, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._follow, name="best files", daemon=True)

    def offer(self, call: int, files: bytes | Path | None) -> None:
        """Before the commit: take a call's archive, or move its folder here. A failure stops nothing."""
        if files is not None:
            path, self._is_used = self._root / _CANDIDATES / str(call), True
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                files.rename(path) if isinstance(files, Path) else path.write_bytes(files)
        # A call without files may still decide which design is best.
        if self._is_used:
            self._has_new.set()
            if self._thread.ident is None:
                self._thread.start()

    def close(self) -> None:
        """Leave `best` as the journal now has it."""
        self._closing.set()
        self._has_new.set()
        if self._thread.ident is not None:
            self._thread.join()
        if self._is_used:
            self._sort_out()
            for folder in (self._root / _CANDIDATES, self._root):
                with suppress(OSError):
                    folder.rmdir()

    def _follow(self) -> None:
        pause = _SHORTEST_PAUSE
        while self._has_new.wait() and not self._closing.wait(pause):
            self._has_new.clear()
            began = time.thread_time()
            self._sort_out()
            pause = max(_SHORTEST_PAUSE, (time.thread_time() - began) / _SHARE_OF_TIME)
            if self._closing.is_set():
                return

    def _sort_out(self) -> None:
        with suppress(OSError, InputError):
            record = self._record = self._record or RunRecord(self._folder)
            record.refresh()
            held, best = self._held(record), record.estimates.best.tolist()
            wanted = [*best, *_candidates(record, held.keys() - set(best))]
            for rank, design in enumerate(wanted):
                # Candidates have room of their own, or one that wins would have lost its files to the loser.
                if rank in (0, len(best)):
                    room = {name: spec.keep.best or 0 for name, spec in record.study.evaluators.items()}
                for source, path in held.pop(design, {}).items():
                    name, label = record.layout.sources[source].name, record.layout.sources[source].label
                    if rank < len(best):
                        path = self._unpacked(path, self._root / str(design) / file_name(label))
                    if rank == 0 and 0 < room[name] < self._size(path) and path.is_dir():
                        self._sizes[path] = _cut_to(path, room[name])
                    if self._size(path) <= room[name]:
                        room[name] -= self._size(path)
                    else:
                        self._delete(path)
            for paths in held.values():
                for path in paths.values():
                    self._delete(path)

    def _held(self, record: RunRecord) -> dict[int, dict[int, Path]]:
        """The files of each design by source. Those of a repeat are deleted."""
        held: defaultdict[int, dict[int, Path]] = defaultdict(dict)
        called = record.layout.sources[: record.layout.outputs.called]
        sources = {file_name(source.label): number for number, source in enumerate(called)}
        for path in self._root.glob("[0-9]*/*"):
            if path.name in sources and path.parent.name.isdecimal():
                held[int(path.parent.name)][sources[path.name]] = path
        for path in (self._root / _CANDIDATES).glob("*"):
            number = int(path.name) if re.fullmatch(r"\d+", path.name) else len(record.calls)
            if number < len(record.calls) and number not in record.pending:
                call = record.calls[number]
                if held[record.design_of(call.design)].setdefault(call.evaluator, path) != path:
                    self._delete(path)
        return held

    def _unpacked(self, path: Path, target: Path) -> Path:
        if path != target:
            target.parent.mkdir(exist_ok=True)
            if path.is_dir():
                path.rename(target)
            else:
                # An archive may have been cut short by a crash.
                with suppress(zipfile.BadZipFile, ValueError):
                    unpack(path.read_bytes(), target)
                self._delete(path)
        return target

    def _size(self, path: Path) -> int:
        if path not in self._sizes:
            self._sizes[path] = sum(status.st_size for _, status in walk(path)) if path.is_dir() else 0
            with suppress(zipfile.BadZipFile, IsADirectoryError):
                self._sizes[path] = unpacked_size(path.read_bytes())
        return self._sizes[path]

    def _delete(self, path: Path) -> None:
        self._sizes.pop(path, None)
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
        if path.parent.name != _CANDIDATES:
            with suppress(OSError):
                path.parent.rmdir()


def _candidates(record: RunRecord, designs: set[int]) -> list[int]:
    """Those of the designs that further calls may make the best, the latest first."""
    task, estimates = record.layout.task, record.estimates
    rows = np.array(sorted(designs, reverse=True), dtype=int)
    values, leaders = task.minimised(estimates.y), estimates.best[estimates.confirmed[estimates.best]]
    is_beaten = (values[leaders][:, None] <= values[rows]).all(axis=2).any(axis=0)
    is_out = is_beaten | estimates.infeasible[rows] | record.outside[rows] | np.isin(rows, record.failed)
    in_progress = [record.design_of(call.design) for call in record.pending.values()]
    candidates: list[int] = rows[~is_out | np.isin(rows, in_progress)][:_MOST_CANDIDATES].tolist()
    return candidates


def _cut_to(folder: Path, room: int) -> int:
    """Delete the largest files until the rest fits, list them, and return the size of the rest."""
    files: list[tuple[str, os.stat_result]] = sorted(walk(folder), key=lambda file: file[1].st_size)
    size, lines = sum(status.st_size for _, status in files), []
    while files and size > room:
        name, status = files.pop()
        with suppress(OSError):
            (folder / name).unlink()
        size -= status.st_size
        lines.append(f"{name}: {status.st_size:,} bytes, too large for `keep.best`\n")
    (folder / _LEFT_OUT).write_text("".join(lines), errors="replace")
    return size
