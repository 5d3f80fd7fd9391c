"""Finds the tables in an Excel workbook, among its titles, notes and other sheets."""

import zipfile
from collections.abc import Container
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evaluators.reading.number_style import NumberStyle
from orchestrator.errors import InputError
from orchestrator.study.reading.table import (
    MOST_TITLE_ROWS,
    TOTAL,
    UNCALCULATED,
    Names,
    Row,
    Table,
    check_size,
    count_names,
    no_headings,
    number_cells,
    split_at_headings,
)

if TYPE_CHECKING:
    from orchestrator.study.reading.sheets import Cells

# A zip archive; and the container of an old workbook, and of one with a password.
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(path: Path) -> bool:
    """Whether a file is one, or is named as one and is not text."""
    with suppress(OSError, ValueError, zipfile.BadZipFile):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            if file.read(4) not in _SIGNATURES:
                return False
            if path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"):
                return True
            return "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
    return False


def workbook_tables(
    path: Path, names: Names, labels: Container[int], sheet: str | None = None
) -> tuple[dict[str, list[Table]], list[str]]:
    """The tables of the sheets whose headings have the most names, and the sheets that have fewer.

    `labels` has the indices of the names that take text.
    """
    from orchestrator.study.reading.sheets import read_sheets  # Imported late, as openpyxl is slow to load.

    sheets = read_sheets(path, sheet)
    found = {title: _find_heading(cells, names) for title, cells in sheets.items()}
    most = max((count for count, _ in found.values()), default=0)
    if not most:
        top = (row for cells in sheets.values() for row in islice(cells.values(), 5))
        raise no_headings(
            path, names, [cell for row in top for cell in row.values() if isinstance(cell, str)]
        )
    tables = {
        title: _tables(path, title, sheets[title], first, names, labels)
        for title, (count, first) in found.items()
        if count == most
    }
    return tables, [title for title, (count, _) in found.items() if 0 < count < most]


def _find_heading(cells: "Cells", names: Names) -> tuple[int, int]:
    """The most names that a row near the top has, and the number of the first such row."""
    top = islice(cells.items(), MOST_TITLE_ROWS)
    counts = [(count_names(list(row.values()), names), number) for number, row in top]
    return max(counts, key=lambda pair: pair[0], default=(0, 0))


def _continues(row: dict[int, Any], headings: dict[int, Any]) -> bool:
    """Whether some headings are merged down into this row, which has the others' units."""
    is_text = all(isinstance(cell, str) and not cell.strip()[0].isdigit() for cell in row.values())
    return is_text and any(row.get(column) == heading for column, heading in headings.items())


def _tables(
    path: Path, title: str, cells: "Cells", first: int, names: Names, labels: Container[int]
) -> list[Table]:
    place = f"{path}, sheet {title!r}"
    below = {number: row for number, row in cells.items() if number >= first}
    for number in (first + 1, first + 2):
        if _continues(below.get(number, {}), cells[first]):
            del below[number]
    columns = sorted({column for row in below.values() for column in row})
    check_size(place, 0, len(below) * len(columns))
    rows = ((number, [row.get(column, "") for column in columns]) for number, row in below.items())
    sections = [
        ((number, list(map(str, headings))), under)
        for (number, headings), under in split_at_headings(place, rows, names)
    ]
    numbers = NumberStyle(number_cells(sections, names, labels))

    def table(heading: Row, under: list[Row]) -> Table:
        def fail(row: int | None, message: str) -> InputError:
            return InputError(f"{place}, row {row or heading[0]}: {message}")

        used = [column for column, text in enumerate(heading[1]) if names.heading(text) is not None]
        for number, row in under:
            for column in used:
                if row[column] == UNCALCULATED and not TOTAL.match(str(row[0])):
                    cause = "the formula was saved without its value; open the file, recalculate and save it"
                    raise fail(number, f"{heading[1][column]}: {cause}")
        return Table(f"{path.name}, sheet {title!r}", heading[1], under, fail, numbers)

    return [table(heading, under) for heading, under in sections]
