"""The keys of `data`: fixed numbers that formulas use, such as a measured curve."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from evaluators.errors import SetupError
from evaluators.reading.whole_text import read_text
from orchestrator.errors import InputError
from orchestrator.study.fields import MOST_ENTRIES, Number, Section
from orchestrator.study.reader_spec import Text
from orchestrator.study.reading.spreadsheet import spreadsheet_tables
from orchestrator.study.reading.table import Names, Table, match_headings

_MOST_MEGABYTES = 50
# A comment or a total, but not a spreadsheet's error such as #DIV/0!.
_TOTAL = re.compile(r"\s*(#(?!\S+[!?]$|N/A$)|((grand )?total|sum|mean|average)\b)", re.IGNORECASE)


class DataSpec(Section):
    """A column of a table in a file; or a list of numbers, or one number."""

    file: Text | None = None
    """A CSV file or another table of text, relative to the study."""
    column: Text | None = None
    """The column's heading."""
    values: Number | Annotated[list[Number], Field(min_length=1, max_length=MOST_ENTRIES)] | None = None
    """The numbers themselves, in place of a file."""

    _in_file: list[float] = PrivateAttr(default_factory=list)

    @property
    def numbers(self) -> float | list[float]:
        """Those given, or those that `read` found."""
        return self._in_file if self.values is None else self.values

    def read(self, folder: Path) -> None:
        """Read its file, if it has one. Raises InputError."""
        if self.file is None:
            return
        path = folder / Path(self.file).expanduser()
        assert self.column is not None
        try:
            text, names = read_text(path, _MOST_MEGABYTES), Names([self.column])
        except SetupError as error:
            raise InputError(str(error)) from None
        self._in_file = [
            value for table in spreadsheet_tables(path, text, names, {}) for value in _column(table, names)
        ]
        if not self._in_file:
            raise InputError(f"{path}: there are no numbers under {self.column!r}")

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        if isinstance(given, str) and given.lower().endswith((".csv", ".txt", ".dat")):
            return {"file": given}
        if isinstance(given, dict | cls):
            return given
        return {"values": given.tolist() if hasattr(given, "tolist") else given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.values is None) != (self.file is not None) or (self.file is None) != (not self.column):
            raise ValueError("write {file: lab.csv, column: concentration}, or a list of numbers")
        return self


def _column(table: Table, names: Names) -> list[float]:
    """It may have units above it, and end before other columns do, but it has no gaps."""
    (column,) = match_headings(table, names)[0].values()
    rows = [(line, row) for line, row in table.rows if not _TOTAL.match(row[0])]
    has_units = bool(rows) and not any(re.match(r"\s*[-+.\u2212]*\d[^/]*$", cell) for cell in rows[0][1])
    cells = [(line, row[column].strip()) for line, row in rows[has_units:]]
    while cells and not cells[-1][1]:
        cells.pop()
    values = []
    for line, cell in cells:
        try:
            if not cell:
                raise ValueError("no value")
            values.append(table.numbers.read(cell))
        except ValueError as error:
            raise table.fail(line, f"{names.names[0]}: {error}") from None
    return values
