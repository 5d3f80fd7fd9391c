"""The keys of `data`: fixed numbers that formulas use, such as a measured curve."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from evaluators.errors import SetupError
from evaluators.reading.number_style import as_float
from evaluators.reading.whole_text import read_text
from orchestrator.errors import InputError
from orchestrator.study.fields import MOST_ENTRIES, Number, Section
from orchestrator.study.reader_spec import Text
from orchestrator.study.reading.spreadsheet import spreadsheet_tables
from orchestrator.study.reading.table import DATE, TOTAL, Names, Table, match_headings
from orchestrator.study.reading.workbook import is_workbook, workbook_tables

_MOST_MEGABYTES = 50
_NUMBER = re.compile(r"\s*[-+.\u2212]*\d[^/]*$")
_NO_UNIT = re.compile(rf"{DATE}|#\S+[!?]$|#N/A$")


class DataSpec(Section):
    """A column of a table in a file; or a list of numbers, or one number."""

    file: Text | None = None
    """A CSV file, another table of text or an Excel workbook, relative to the study."""
    column: Text | None = None
    """The column's heading."""
    sheet: Text | None = None
    """The workbook's sheet, where several have that column."""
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
        names = Names([self.column])
        self._in_file = (
            self._from_workbook(path, names) if is_workbook(path) else self._from_text(path, names)
        )
        if not self._in_file:
            raise InputError(f"{path}: there are no numbers under {self.column!r}")

    def _from_text(self, path: Path, names: Names) -> list[float]:
        try:
            text = read_text(path, _MOST_MEGABYTES)
        except SetupError as error:
            raise InputError(str(error)) from None
        if self.sheet is not None:
            raise InputError(f"{path} is not an Excel workbook, so it has no `sheet`")
        return _numbers(spreadsheet_tables(path, text, names, {}), names)

    def _from_workbook(self, path: Path, names: Names) -> list[float]:
        sheets, _ = workbook_tables(path, names, {}, self.sheet)
        if len(filled := {name: tables for name, tables in sheets.items() if _has_digits(tables, names)}) > 1:
            listed = ", ".join(map(repr, filled))
            raise InputError(f"{path}: the sheets {listed} have the column {self.column!r}; give `sheet`")
        return _numbers([table for tables in filled.values() for table in tables], names)

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        if isinstance(given, str) and given.lower().endswith((".csv", ".txt", ".dat", ".xlsx")):
            return {"file": given}
        if isinstance(given, dict | cls):
            return given
        return {"values": given.tolist() if hasattr(given, "tolist") else given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.values is None) != (self.file is not None) or (self.file is None) != (not self.column):
            raise ValueError("write {file: lab.csv, column: concentration}, or a list of numbers")
        if self.sheet is not None and self.file is None:
            raise ValueError("`sheet` goes with a `file`")
        return self


def _numbers(tables: list[Table], names: Names) -> list[float]:
    return [value for table in tables for value in _column(table, names)]


def _has_digits(tables: list[Table], names: Names) -> bool:
    """Whether the column may hold data. A sheet of notes may well have its name in a cell."""
    return any(
        _NUMBER.match(str(row[column]))
        for table in tables
        for column in match_headings(table, names)[0].values()
        for _, row in table.rows
    )


def _is_remark(row: Sequence[Any]) -> bool:
    """Whether it is a comment or a total. Beside a workbook's numbers, `#1` is the name of a row."""
    is_named = re.fullmatch(r"#\d+", str(row[0])) and any(type(cell) in (int, float) for cell in row)
    return not is_named and TOTAL.match(str(row[0])) is not None


def _column(table: Table, names: Names) -> list[float]:
    """It may have units above it, and end before other columns do, but it has no gaps."""
    (column,) = match_headings(table, names)[0].values()
    rows = [(line, row) for line, row in table.rows if not _is_remark(row)]
    has_units = bool(rows) and not any(_NUMBER.match(str(c)) or _NO_UNIT.match(str(c)) for c in rows[0][1])
    cells = [(line, row[column]) for line, row in rows[has_units:]]
    while cells and not str(cells[-1][1]).strip():
        cells.pop()
    values = []
    for line, cell in cells:
        try:
            if not (text := str(cell).strip()):
                raise ValueError("no value")
            is_number = type(cell) in (int, float) and math.isfinite(as_float(cell))
            values.append(float(cell) if is_number else table.numbers.read(text))
        except ValueError as error:
            raise table.fail(line, f"{names.names[0]}: {error}") from None
    return values
