"""A warm start or a `data` file as a table, and the matching of its headings to the study's names."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from evaluators.reading.number_style import NumberStyle
from orchestrator.errors import InputError
from orchestrator.study.reading.error_messages import suggest

MOST_MEGABYTES = 200
MOST_ROWS = 200_000
MOST_CELLS = 20_000_000
#: The bookkeeping columns of an export start with this.
BOOKKEEPING = "_"

#: The headings are looked for in so many rows.
MOST_TITLE_ROWS = 50
#: Starts a comment or a row of totals, unlike a spreadsheet's error such as #DIV/0!.
TOTAL = re.compile(r"\s*(#(?!\S+[!?]$|N/A$)|((grand )?total|sum|mean|average)\b)", re.IGNORECASE)
#: Starts a workbook's cell that holds a date or a time.
DATE = "the date or time"
#: Stands in a cell for a formula that was saved without its value.
UNCALCULATED = "a formula with no value"

#: A row's number and its cells.
Row = tuple[int, list[Any]]

_GUARDED = re.compile(r"'[-=+@'\t\r]")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^][\d=][^][=]*\])\s*$")


@dataclass
class Table:
    """Numbered rows. `fail(number, message)` makes an error that names the row; None is the heading row.

    `typed` marks a file that people edit, where a name or label that is nearly right is taken for a mistake.
    """

    name: str
    headings: Sequence[str]
    rows: Sequence[tuple[int, Sequence[Any]]]
    fail: Callable[[int | None, str], InputError]
    numbers: NumberStyle = field(default_factory=NumberStyle)
    typed: bool = True


class Names:
    """Finds a name that was typed in another case, with other spacing, or after an escaping apostrophe."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact = {name: index for index, name in enumerate(self.names)}
        self._folded: dict[str, int | None] = {}
        for index, name in enumerate(self.names):
            key = _fold(name)
            self._folded[key] = None if key in self._folded else index

    def exactly(self, text: str) -> int | None:
        """The index of the name, which may carry the apostrophe that keeps it text in a spreadsheet."""
        unguarded = self._exact.get(text[1:]) if _GUARDED.match(text) else None
        return self._exact.get(text) if unguarded is None else unguarded

    def find(self, text: str) -> int | None:
        """The index of the one name that the text can mean."""
        found = self.exactly(text.strip()) if self.exactly(text) is None else self.exactly(text)
        return self._folded.get(_fold(text)) if found is None else found

    def heading(self, text: str) -> int | None:
        """As `find`, but a unit in brackets may follow, and a comment sign may lead."""
        if len(text) > 1000 or text.startswith(BOOKKEEPING):
            return self.exactly(text)
        found = self.find(text)
        return self.find(_UNIT.sub("", text.lstrip("#% "))) if found is None else found


def match_headings(table: Table, names: Names) -> tuple[dict[int, int], list[str]]:
    """The table's column for each name that it has, and the headings that stand for none."""
    columns: dict[int, int] = {}
    unused = []
    for column, heading in enumerate(table.headings):
        index = names.heading(heading) if table.typed else names.exactly(heading)
        if index is None:
            unused.append(heading.strip())
        elif index in columns:
            first = table.headings[columns[index]]
            if names.exactly(first) == names.exactly(heading):
                raise table.fail(
                    None, f"two columns stand for {names.names[index]}: {first!r} and {heading!r}"
                )
            unused.append(first if names.exactly(first) is None else heading)
            columns[index] = column if names.exactly(first) is None else columns[index]
        else:
            columns[index] = column
    unused = [heading for heading in unused if heading and not heading.startswith(BOOKKEEPING)]
    absent = {_fold(name): name for index, name in enumerate(names.names) if index not in columns}
    # A column such as stress[load=5] is another case, not a misspelling.
    for heading in [text for text in unused if not re.search(r"\[.*=.*\]", text)][:20] if table.typed else ():
        if near := difflib.get_close_matches(_fold(heading[:200]), absent, n=1, cutoff=0.75):
            cause = f"the column {heading!r} is not in the study; did you mean {absent[near[0]]!r}?"
            raise table.fail(None, f"{cause} If not, remove the column")
    return columns, unused


def count_names(cells: Sequence[Any], names: Names) -> int:
    """How many of the names a row holds. The row that holds the most is taken for the headings."""
    texts = [str(cell) for cell in cells[:200]]
    count = len({names.heading(text) for text in texts if not text[:1].isdigit()} - {None})
    return count or len({names.exactly(text) for text in texts} - {None})


def no_headings(place: object, names: Names, words: Iterable[str]) -> InputError:
    """The error for a file with none of the names. `words` are what stands at its top."""
    if len(names.names) == 1:
        return InputError(f"{place}: no column is headed {names.names[0]!r}{suggest(names.names[0], words)}")
    hint = suggest("", names.names).replace("choose from", "expected")
    return InputError(f"{place}: no row of headings names the study's variables and outputs{hint}")


def split_at_headings(place: object, rows: Iterable[Row], names: Names) -> list[tuple[Row, list[Row]]]:
    """Each row of headings, the first row among them, with the rows under it."""
    sections: list[tuple[Row, list[Row]]] = []
    cells = 0
    for count, (number, row) in enumerate(rows):
        cells += len(row)
        check_size(place, count, cells)
        if not sections or _is_heading(row, sections[-1][0][1], names):
            if not sections or row != sections[-1][0][1]:
                sections.append(((number, row), []))
            continue
        sections[-1][1].append((number, row))
    return sections


def check_size(place: object, rows: int, cells: int) -> None:
    """Refuse a table that is past the limits."""
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(f"{place}: more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")


def number_cells(
    sections: Iterable[tuple[Row, list[Row]]], names: Names, labels: Container[int]
) -> Iterator[Any]:
    """The cells under the names that take numbers, which are all but `labels`."""
    for (_, headings), rows in sections:
        indices = enumerate(map(names.heading, headings))
        columns = [column for column, index in indices if index is not None and index not in labels]
        yield from (row[column] for _, row in rows for column in columns)


def _is_heading(row: list[Any], headings: list[Any], names: Names) -> bool:
    """Whether the headings come again, as where two files were joined: perhaps in another order."""
    if row == headings:
        return True
    filled = [cell for cell in row if not isinstance(cell, str) or cell.strip()]
    if not all(isinstance(cell, str) and cell.lstrip()[0] not in "0123456789-+." for cell in filled):
        return False
    known = {names.heading(cell) for cell in filled} - {None}
    return 2 * len(known) > len({names.heading(str(cell)) for cell in headings} - {None})


def _fold(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "").strip()
    return re.sub(r"(?<=\w)[\s_-]+(?=[^\W\d])|[\s_]+", "", plain.removeprefix("'")).casefold()
