"""Creates the working folder of one call, and packs the files that are returned with its outcome."""

import os
import shutil
import stat
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from evaluators.call import Call, Outcome
from evaluators.errors import CallError
from evaluators.folders.archive import ArchiveWriter, make_room, unpack, walk

MOST_PASSED_BYTES = 500 * 10**6
MOST_KEPT_BYTES = 100 * 10**6
_MOST_PASSED_LOG_BYTES = 20 * 10**6
_END_BYTES = 50_000
_LOG_ENDINGS = (".stdout", ".stderr")


@dataclass(frozen=True)
class FolderRules:
    """`passes` has patterns of the files that later evaluators get: () for none, None for all new ones.

    A call that is done also returns up to `best_bytes` of the files it made, as its design may be the best.
    """

    keep: str = "failed"
    keep_bytes: int = MOST_KEPT_BYTES
    passes: tuple[str, ...] | None = ()
    best_bytes: int = 0

    def keeps(self, outcome: Outcome) -> bool:
        """Whether the folder of such a call is kept for inspection."""
        return self.keep == "all" or (self.keep == "failed" and outcome.status != "done")


def matches(name: str, pattern: str) -> bool:
    """Whether a pattern names this file, or a folder that holds it."""
    pattern = Path(pattern).as_posix()
    return name == pattern or fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}/*")


class CallFolder:
    """A call's working folder. It tracks which files were inputs and which the call made."""

    def __init__(self, path: Path, rules: FolderRules) -> None:
        self.path = path
        self._rules = rules
        self._given: dict[str, tuple[int, int]] = {}
        self._written: set[str] = set()

    def fill(self, call: Call, bundle: bytes | None = None, without: Collection[str] = ()) -> None:
        """Copy in the study's files, then over them what the prerequisites made."""
        if bundle:
            unpack(bundle, self.path)
        for outcome in call.needed.values():
            if outcome.files:
                unpack(outcome.files, self.path, only_passed=True)
        for name in without:
            (self.path / name).unlink(missing_ok=True)
        for name, _ in walk(self.path):
            self._note(name)

    def write(self, name: str, data: bytes) -> None:
        """Add an input that was made for this design."""
        path = make_room(self.path, name)
        path.write_bytes(data)
        if data.startswith(b"#!") or name.endswith(".sh"):
            path.chmod(0o755)
        name = path.relative_to(self.path).as_posix()
        self._written.add(name)
        self._note(name)

    def is_new(self, name: str) -> bool:
        """Whether the call itself has made or changed this file."""
        status = (self.path / name).lstat()
        return self._given.get(name) != (status.st_mtime_ns, status.st_size)

    def attach(self, outcome: Outcome) -> Outcome:
        """The outcome with the files that later evaluators need, and with the rest if it is to be kept."""
        passing = outcome.status == "done" and self._rules.passes != ()
        may_be_best = outcome.status == "done" and self._rules.best_bytes > 0
        if not (passing or may_be_best or self._rules.keeps(outcome)):
            return outcome
        contents = dict(walk(self.path))
        passed: set[str] = set()
        try:
            passed = self._passed(contents) if passing else passed
        except CallError as error:
            outcome = Outcome("failed", error=str(error), details=outcome.details)
        with ArchiveWriter(compress=True) as writer:
            for name in sorted(passed):
                writer.add(self.path, name, contents.pop(name), passed=True)
            if self._rules.keeps(outcome):
                self._pack_for_inspection(writer, contents, self._rules.keep_bytes)
            elif outcome.status != "done":
                return outcome
            elif may_be_best:
                made = {name: status for name, status in contents.items() if self._is_made(name)}
                self._pack_for_inspection(writer, made, self._rules.best_bytes)
            return replace(outcome, files=writer.finish())

    def _is_made(self, name: str) -> bool:
        return name in self._written or self.is_new(name)

    def _note(self, name: str) -> None:
        # File times are coarse, so inputs are backdated: even an immediate rewrite then changes the time.
        path = self.path / name
        if not path.is_symlink():
            earlier = path.stat().st_mtime_ns - 2 * 10**9
            os.utime(path, ns=(earlier, earlier))
        status = path.lstat()
        self._given[name] = (status.st_mtime_ns, status.st_size)

    def _passed(self, contents: dict[str, os.stat_result]) -> set[str]:
        if self._rules.passes is None:
            passed = {
                name
                for name, status in contents.items()
                if self._is_made(name)
                and not (name.endswith(_LOG_ENDINGS) and status.st_size > _MOST_PASSED_LOG_BYTES)
            }
        else:
            passed = set()
            for pattern in self._rules.passes:
                if not (named := {name for name in contents if matches(name, pattern)}):
                    raise CallError(f"it left no {pattern}, which `passes` names")
                passed |= named
        if (size := sum(contents[name].st_size for name in passed)) > MOST_PASSED_BYTES:
            raise CallError(
                f"it made {size / 1e6:.0f} MB of files, and at most {MOST_PASSED_BYTES // 10**6} MB go to "
                "the evaluators that need it: name the files that they use under `passes`"
            )
        return passed

    def _pack_for_inspection(
        self, writer: ArchiveWriter, contents: dict[str, os.stat_result], size: int
    ) -> None:
        """Pack small files whole and, once space runs out, only the start and end of the others."""
        room = min(size, MOST_KEPT_BYTES)
        reserve = min(room // 2, 20 * _END_BYTES)
        for name, status in sorted(contents.items(), key=lambda item: item[1].st_size):
            with suppress(OSError):
                if status.st_size <= room - reserve or not stat.S_ISREG(status.st_mode):
                    writer.add(self.path, name, status)
                    room -= status.st_size
                elif (end := min(_END_BYTES, room // 4, status.st_size // 2)) > 100:
                    with (self.path / name).open("rb") as file:
                        head = file.read(end)
                        file.seek(-end, os.SEEK_END)
                        gap = f"\n[... {status.st_size - 2 * end} bytes left out ...]\n".encode()
                        writer.add_bytes(f"{name}.ends", head + gap + file.read(end))
                    room -= 2 * end + len(gap)


@contextmanager
def call_folder(parent: Path | None, call: Call, rules: FolderRules) -> Iterator[CallFolder]:
    """A new, empty folder under `parent` or the system's temporary one, removed after the block.

    A job's own folder is left for the driver.
    """
    if call.folder is not None:
        call.folder.mkdir()
        yield CallFolder(call.folder.resolve(), rules)
        return
    path = Path(tempfile.mkdtemp(prefix=f"call-{call.number}-", dir=parent)).resolve()
    try:
        yield CallFolder(path, rules)
    finally:
        shutil.rmtree(path, ignore_errors=True)
