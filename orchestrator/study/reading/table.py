"""A warm start or a `data` file as a table, and the matching of its headings to the study's names."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from evaluators.reading.number_style import NumberStyle
from orchestrator.errors import InputError

MOST_MEGABYTES = 200
MOST_ROWS = 200_000
MOST_CELLS = 20_000_000
#: The bookkeeping columns of an export start with this.
BOOKKEEPING = "_"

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


def _fold(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "").strip()
    return re.sub(r"(?<=\w)[\s_-]+(?=[^\W\d])|[\s_]+", "", plain.removeprefix("'")).casefold()
