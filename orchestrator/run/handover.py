"""Holds the files of prerequisites for the calls that need them, within each evaluator's `keep.handover`."""

from collections.abc import Callable, Container
from pathlib import Path

from evaluators.folders.archive import passed_part
from orchestrator.storage import format as stored
from orchestrator.storage.folder import HANDOVER, write_whole
from orchestrator.storage.format import CallRow
from orchestrator.storage.reader import RunRecord


class Handover:
    """Files that are dropped for lack of room leave an empty file, and their prerequisite must run again."""

    def __init__(self, record: RunRecord) -> None:
        self._folder, layout, task = record.folder / HANDOVER, record.layout, record.layout.task
        evaluators = range(len(task.evaluators))
        self._needs = [set(task.with_prerequisites([e])) - {e} for e in evaluators]
        called = [e for e in task.useful if not task.is_formula[e]]
        self._dependents = [{d for d in called if e in self._needs[d]} for e in evaluators]
        self._names = [source.name for source in layout.sources]
        self._specs = record.study.evaluators
        self._done: dict[int, set[int]] = {}
        self._obsolete: list[tuple[int, int]] = []
        #: The bytes of each evaluator's files by (design, source), the oldest first, and the room left.
        self._sizes: dict[str, dict[tuple[int, int], int]] = {name: {} for name in self._specs}
        self._room = {name: spec.keep.handover for name, spec in self._specs.items()}
        #: The (design, source) whose files are gone though a call that needs them may yet come.
        self.dropped: set[tuple[int, int]] = set()
        if any(self._dependents):
            done = [record.calls[o.call] for o in record.outcomes if o.status == stored.DONE]
            self._take_stock(done, record.revision.calls)

    def store(self, call: CallRow, files: bytes | None) -> None:
        """Take the files of a call that is done. Raises OSError."""
        if files is not None and self._dependents[call.evaluator]:
            files = passed_part(files)
            write_whole(self._path(call.design, call.evaluator), files)
            self._count((call.design, call.evaluator), len(files))
        self._mark_done(call)

    def files(self, design: int, source: int) -> bytes | None:
        """The archive of a prerequisite, if it made one."""
        path = self._path(design, source)
        return (path.read_bytes() or None) if path.exists() else None

    def delete_obsolete(self) -> None:
        """After a commit: delete the files whose dependent calls are all done."""
        while self._obsolete:
            key = self._obsolete.pop()
            self._path(*key).unlink(missing_ok=True)
            self._count(key, 0)

    def make_room(self, in_use: Callable[[], Container[int]]) -> list[tuple[int, int]]:
        """Drop the oldest files that pass a limit, but not those of the designs `in_use`, and list them."""
        dropped = []
        for name in [name for name, room in self._room.items() if room < 0]:
            designs = in_use()
            for key in [key for key in self._sizes[name] if key[0] not in designs]:
                if self._room[name] < 0:
                    self._path(*key).write_bytes(b"")
                    self._count(key, 0)
                    dropped.append(key)
        self.dropped.update(dropped)
        return dropped

    def _take_stock(self, done: list[CallRow], revised_at: int) -> None:
        for call in done:
            self._mark_done(call)
        self._obsolete.clear()
        used_before = {call.evaluator for call in done if call.id < revised_at}
        for call in done:
            key, spec = (call.design, call.evaluator), self._specs.get(self._names[call.evaluator])
            if spec and not self._dependents[call.evaluator] <= self._done.get(call.design, set()):
                size = path.stat().st_size if (path := self._path(*key)).exists() else None
                self._count(key, size or 0)
                # A command always has files. A function may have had some, which a change has made needed.
                is_newly_needed = call.id < revised_at and not self._dependents[call.evaluator] <= used_before
                if size == 0 or (size is None and (spec.command is not None or is_newly_needed)):
                    self.dropped.add(key)

    def _count(self, key: tuple[int, int], size: int) -> None:
        name = self._names[key[1]]
        self._room[name] += self._sizes[name].pop(key, 0) - size
        self.dropped.discard(key)
        if size:
            self._sizes[name][key] = size

    def _mark_done(self, call: CallRow) -> None:
        if self._needs[call.evaluator]:
            done = self._done.setdefault(call.design, set())
            done.add(call.evaluator)
            served = [need for need in self._needs[call.evaluator] if self._dependents[need] <= done]
            self._obsolete += [(call.design, need) for need in served]

    def _path(self, design: int, source: int) -> Path:
        return self._folder / f"{design}-{source}"
