"""Where one output is found, and how it is read."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from evaluators.call import Measured
from evaluators.errors import CallError
from evaluators.reading.json_paths import children, json_number, load_json, values_at
from evaluators.reading.nearest import likely_slip, nearest_lines
from evaluators.reading.patterns import line_of, number_pattern, search
from evaluators.reading.picking import Entry, Reading, picked, windowed
from evaluators.reading.sections import Sections
from evaluators.reading.tables import cell_number, column_cells
from evaluators.reading.text import blocks, lines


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
    block: str = "last"
    latest: bool = False
    suffixes: str | None = None
    window: int | str | None = None
    size: int | None = None

    def read(self, path: Path, *, is_only_output: bool = False) -> Measured:
        """The value in a file, in bounded memory. Raises CallError."""
        return self.find(path, is_only_output=is_only_output).value

    def find(self, path: Path, *, is_only_output: bool = False) -> Reading:
        """As `read`, with the place of the value."""
        if self.regex is None and self.column is None:
            values = self._json_values(path, is_only_output)
            if reading := self._pick(lambda: ((None, partial(json_number, value)) for value in values)):
                return reading
            raise CallError("the list is empty")
        if reading := self._pick(partial(self._text_entries, path)):
            return reading
        if self.regex is not None:
            raise self._not_found(path, f"nothing matches '{self.regex}'", self.regex)
        heading = self.column if isinstance(self.column, str) else self.after or ""
        message = f"no row of numbers has a column {self.column!r}"
        if self.after and isinstance(self.column, str) and self.block != "all":
            message += (
                f" under the {self.block} match of `after`; "
                "to read another table, let `after` run on to its headings, or give `block` or `until`"
            )
        raise self._not_found(path, message, heading)

    def each_block(self, path: Path) -> Iterator[Reading | None]:
        """What the text after each match of `after` gives alone; None for one that gives no number."""
        # A window reads each block twice.
        passes = (self._sections(path).read("all") for _ in range(1 + (self.window is not None)))
        for copies in zip(*passes, strict=True):
            try:
                yield self._pick(partial(next, (self._entries(*section) for section in copies)))
            except CallError:
                yield None

    def ignored_suffix(self, path: Path, reading: Reading) -> str:
        """The letters after a value that may hold a scale factor, which was not applied."""
        if self.regex is None or self.suffixes:
            return ""
        pattern = number_pattern(self.regex)
        for start, text in self._sections(path).read(self.block):
            for offset, match in search(pattern.regex, text):
                if start + offset + pattern.position(match) == reading.position:
                    return pattern.ignored_suffix(match)
        return ""

    def _sections(self, path: Path) -> Sections:
        where = (path, self.encoding, self.after, self.until)
        if self.column is None:
            return Sections(*where, "characters")
        return Sections(*where, "headed rows" if isinstance(self.column, str) else "rows")

    def _text_entries(self, path: Path) -> Iterator[Entry]:
        sections = self._sections(path).read(self.block)
        if (first := next(sections, None)) is None:
            raise self._not_found(path, f"nothing matches `after` '{self.after}'", self.after or "")
        return (entry for section in chain([first], sections) for entry in self._entries(*section))

    def _entries(self, start: int, text: Iterator[str]) -> Iterator[Entry]:
        if self.column is None:
            pattern = number_pattern(self.regex)
            for offset, match in search(pattern.regex, text):
                yield start + offset + pattern.position(match), partial(pattern.number, match, self.suffixes)
            return
        for cell in column_cells(
            lines(text, start), self.column, one_table=bool(self.after and not self.until)
        ):
            # The last of rows with labels may be wanted for being their total, but that is not one of them.
            if not cell.is_summary or self.pick == "last":
                yield cell.position, partial(cell_number, cell, self.suffixes)

    def _pick(self, entries: Callable[[], Iterator[Entry]]) -> Reading | None:
        return picked(windowed(entries, self.window), self.pick, self.size)

    def _json_values(self, path: Path, is_only_output: bool) -> list[object]:
        data = load_json(path, self.encoding, among_logs=self.file is None)
        if self.json_path is not None:
            return values_at(data, self.json_path)
        entry = data if is_only_output and not isinstance(data, dict) else children(data, self.name)[0]
        values = values_at(entry, "$") if isinstance(entry, list) else [entry]
        if len(values) > 1 and self.pick == "last":
            raise CallError(
                f"it is a list of {len(values)} values: say which with `json` and `pick`, or give `size`"
            )
        return values

    def _not_found(self, path: Path, message: str, pattern: str) -> CallError:
        nearest = nearest_lines(path, pattern, self.encoding)
        if self.regex is not None and self.after is None and self.until is None:
            message += likely_slip(pattern, nearest)
        return CallError(message if nearest else f"it is empty, so {message}", nearest)


def first_line_matching(path: Path, pattern: str) -> str | None:
    """The first line of a file in which the pattern matches."""
    matches = search(re.compile(pattern, re.MULTILINE), blocks(path))
    return next((line_of(match) for _, match in matches), None)
