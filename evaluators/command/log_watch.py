"""Looks for `fail_on` in what a program writes, while it runs and once it has ended."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from evaluators.errors import CallError
from evaluators.folders.call_folder import CallFolder
from evaluators.reading.patterns import line_of, search
from evaluators.reading.reader import first_line_matching
from evaluators.reading.text import BLOCK_CHARACTERS, open_text, without_colours

_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_OF_AGE = 0.5, 10.0, 0.05
# A pattern about the text's ends, or about what other lines do not hold, can only be judged on all of it.
_NEEDS_THE_END = re.compile(r"\\[AZ]|^(?=.*\(\?<?!)(?=.*(\n|\\[nsSWD]|\[\^|\(\?\w*s\w*[):]))", re.DOTALL)
# The encoding is told from the first bytes.
_FEWEST_BYTES = 4


@dataclass
class _Log:
    file: TextIO
    unfinished_line: str = ""


class LogWatch:
    """Watches the program's own `streams`, and the files that it writes whose names match `patterns`."""

    def __init__(
        self, regex: str | None, folder: CallFolder, streams: Sequence[Path], patterns: Sequence[str]
    ) -> None:
        self._regex, self._folder, self._streams, self._patterns = regex, folder, streams, patterns
        self._logs: dict[Path, _Log] = {}
        self._began = time.monotonic()
        self._due = self._began + _SHORTEST_PAUSE
        #: The failure that was seen while the program ran.
        self.seen: str | None = None

    def has_failed(self) -> bool:
        """While the program runs: look at the lines that are new, if it is time to."""
        now = time.monotonic()
        if self._regex and not self.seen and now >= self._due and not _NEEDS_THE_END.search(self._regex):
            self._due = now + min(max(_SHORTEST_PAUSE, _PAUSE_OF_AGE * (now - self._began)), _LONGEST_PAUSE)
            # The program may delete or replace a file at any moment.
            # A match that is too long to read is reported once it has ended.
            with suppress(OSError, CallError):
                for path in self._paths():
                    for _, match in search(re.compile(self._regex, re.MULTILINE), self._new_lines(path)):
                        self.seen = self._failure(path, line_of(match))
                        return True
        return self.seen is not None

    def failure(self) -> str | None:
        """Once it has ended: the error for the first match, if there is one."""
        if self.seen or not self._regex:
            return self.seen
        for path in self._paths():
            try:
                if line := first_line_matching(path, self._regex):
                    return self._failure(path, line)
            except CallError as error:
                return str(error)
        return None

    def close(self) -> None:
        """Close the files."""
        for log in self._logs.values():
            log.file.close()

    def _paths(self) -> Iterator[Path]:
        yield from filter(Path.exists, self._streams)
        folder = self._folder
        for pattern in self._patterns:
            for path in sorted(folder.path.glob(pattern)):
                if path.is_file() and folder.is_new(path.relative_to(folder.path).as_posix()):
                    yield path

    def _new_lines(self, path: Path) -> Iterator[str]:
        """Whole lines only, as the start of one may match where all of it does not."""
        status, log = path.stat(), self._logs.get(path)
        if status.st_size < _FEWEST_BYTES:
            return
        if log and (
            not os.path.samestat(status, os.fstat(log.file.fileno()))
            or status.st_size < log.file.buffer.tell()
        ):
            self._logs.pop(path).file.close()
        log = self._logs[path] = self._logs.get(path) or _Log(open_text(path))
        while block := log.file.read(BLOCK_CHARACTERS):
            lines, newline, rest = (log.unfinished_line + block).rpartition("\n")
            log.unfinished_line = rest[-BLOCK_CHARACTERS:]
            if newline:
                yield without_colours(lines + newline)

    def _failure(self, path: Path, line: str) -> str:
        if path in self._streams:
            return f"the command printed: {line}"
        return f"the command wrote to {path.relative_to(self._folder.path)}: {line}"
