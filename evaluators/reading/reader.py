"""Where one output is found, and how it is read."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from evaluators.errors import CallError
from evaluators.reading.json_paths import children, json_number, load_json, values_at
from evaluators.reading.nearest import likely_slip, nearest_lines
from evaluators.reading.numbers import reduce
from evaluators.reading.patterns import line_of, number_pattern, search
from evaluators.reading.tables import cell_number, column_cells
from evaluators.reading.text import blocks

Found = TypeVar("Found")


@dataclass(frozen=True)
class Reader:
    """`file` None is standard output. With no `regex`, `json_path` or `column`, it reads the entry `name`."""

    name: str
    file: str | None = None
    regex: str | None = None
    json_path: str | None = None
    column: int | str | None = None
    after: str | None = None
    until: str | None = None
    pick: str = "last"
    encoding: str | None = None

    def read(self, path: Path, *, is_only_output: bool = False) -> float:
        """The value in a file, in bounded memory. Raises CallError."""
        if self.regex is not None:
            pattern = number_pattern(self.regex)
            matches = (match for _, match in search(pattern.regex, self._section(path)))
            value = self._pick(matches, pattern.number)
            if value is None:
                raise self._not_found(path, f"nothing matches '{self.regex}'", self.regex)
        elif self.column is not None:
            lines = (line for block in self._section(path) for line in block.split("\n"))
            cells = column_cells(lines, self.column, one_table=bool(self.after and not self.until))
            value = self._pick(cells, cell_number)
            if value is None:
                heading = self.column if isinstance(self.column, str) else self.after or ""
                raise self._not_found(path, f"no row of numbers has a column {self.column!r}", heading)
        else:
            value = self._pick(iter(self._json_values(path, is_only_output)), json_number)
            if value is None:
                raise CallError("the list is empty")
        return value

    def _pick(self, found: Iterator[Found], number: Callable[[Found], float]) -> float | None:
        if self.pick == "first":
            return next(map(number, found), None)
        if self.pick == "last":
            return next(map(number, deque(found, maxlen=1)), None)
        return reduce(map(number, found), self.pick)

    def _json_values(self, path: Path, is_only_output: bool) -> list[object]:
        data = load_json(path, self.encoding, among_logs=self.file is None)
        if self.json_path is not None:
            return values_at(data, self.json_path)
        entry = data if is_only_output and not isinstance(data, dict) else children(data, self.name)[0]
        values = values_at(entry, "$") if isinstance(entry, list) else [entry]
        if len(values) > 1 and self.pick == "last":
            raise CallError(f"it is a list of {len(values)} values: say which with `json` and `pick`")
        return values

    def _section(self, path: Path) -> Iterator[str]:
        """The text from the last match of `after` up to the next of `until`."""
        start = shown_from = 0
        if self.after is not None:
            last = deque(search(re.compile(self.after, re.MULTILINE), blocks(path, self.encoding)), maxlen=1)
            if not last:
                raise self._not_found(path, f"nothing matches `after` '{self.after}'", self.after)
            offset, match = last[0]
            start = shown_from = offset + match.end()
            if self.column is not None and not match[0].endswith("\n"):
                # The marker's line is no row, but it may hold the headings.
                line_end = match.string.find("\n", match.end())
                start = offset + (len(match.string) if line_end < 0 else line_end)
                line_start = offset + match.string.rfind("\n", 0, match.end()) + 1
                shown_from = line_start if isinstance(self.column, str) else start
        end = None
        if self.until is not None:
            until = re.compile(self.until, re.MULTILINE)
            rest = _between(blocks(path, self.encoding), start, None)
            for offset, match in search(until, rest):
                # `^$` would match at once, on what is left of the marker's line.
                if offset + match.end() > 0:
                    cut = match.string.rfind("\n", 0, match.start()) + 1 if self.column else match.start()
                    end = start + offset + cut
                    break
        return _between(blocks(path, self.encoding), shown_from, end)

    def _not_found(self, path: Path, message: str, pattern: str) -> CallError:
        nearest = nearest_lines(path, pattern, self.encoding)
        if self.regex is not None and self.after is None and self.until is None:
            message += likely_slip(pattern, nearest)
        return CallError(message if nearest else f"it is empty, so {message}", nearest)


def _between(text: Iterator[str], start: int, end: int | None) -> Iterator[str]:
    position = 0
    for block in text:
        if end is not None and position >= end:
            return
        if position + len(block) > start:
            yield block[max(0, start - position) : None if end is None else end - position]
        position += len(block)


def first_line_matching(path: Path, pattern: str) -> str | None:
    """The first line of a file in which the pattern matches."""
    matches = search(re.compile(pattern, re.MULTILINE), blocks(path))
    return next((line_of(match) for _, match in matches), None)
