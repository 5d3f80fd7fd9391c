"""The cells of an Excel workbook, as the program that saved it showed them."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from openpyxl import load_workbook
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from orchestrator.errors import InputError
from orchestrator.study.reading.error_messages import shown, suggest
from orchestrator.study.reading.table import DATE, UNCALCULATED, check_size

#: Of XML. That is about two million cells.
MOST_UNPACKED_MEGABYTES = 100

#: The cells that are not blank, by the numbers of their row and their column.
Cells = dict[int, dict[int, Any]]

_TO_BE_RECALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def read_sheets(path: Path, only: str | None = None) -> dict[str, Cells]:
    """The visible sheets by name, or `only` the one of that name. Raises InputError."""
    with _refusing_damage(path), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(p.file_size for p in archive.infolist() if p.filename.endswith((".xml", ".rels")))
            if unpacked > MOST_UNPACKED_MEGABYTES * 1_000_000:
                limit = f"the limit of {MOST_UNPACKED_MEGABYTES} MB"
                raise InputError(f"{path}: unpacks to more than {limit}; save the sheet as CSV")
            is_stale = _TO_BE_RECALCULATED.search(archive.read("xl/workbook.xml")) is not None
        with closing(load_workbook(file, read_only=True, keep_links=False)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if not sheets:
                raise ValueError("no worksheet")
            if only is None:
                chosen = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
            elif not (
                chosen := [name for name in sheets if name.strip().casefold() == only.strip().casefold()]
            ):
                raise InputError(f"{path}: there is no sheet {shown(only)}{suggest(only, sheets)}")
            return {name: _cells(f"{path}, sheet {name!r}", sheets[name], is_stale) for name in chosen}


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it drops, which hold no values.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{path}: damaged, protected by a password, or another kind of workbook; save it again as a "
            "plain Excel workbook (.xlsx) or as CSV"
        ) from error


class _Parser(WorkSheetParser):  # type: ignore[misc]
    """Finds values, formulas without one and merged cells in one pass, which no public reader does."""

    is_stale = False

    def parse_cell(self, element: Element) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            # A script saves a formula with no value, or with 0 and a request to calculate on opening.
            is_empty = cell["value"] is None and cell["data_type"] != "str"
            if is_empty or (self.is_stale and cell["value"] == 0):
                cell["value"] = UNCALCULATED
        return cell


def _cells(place: str, sheet: Any, is_stale: bool) -> Cells:
    cells: Cells = {}
    with sheet._get_source() as source:
        parser = _Parser(source, sheet._shared_strings, True, sheet.parent.epoch, sheet.parent._date_formats)
        parser.is_stale = is_stale
        for number, row in parser.parse():
            if filled := {c["column"]: value for c in row if (value := _plain(c["value"])) != ""}:
                cells[number] = filled
                check_size(place, len(cells) - 1, 0)
    _unmerge(place, cells, parser.merged_cells.mergeCell if parser.merged_cells else ())
    return cells


def _plain(value: Any) -> Any:
    """A number, a boolean, or text, which is empty for a blank."""
    if isinstance(value, str):
        return value.replace("_x000D_", "") if value.strip() else ""
    if isinstance(value, date | time | timedelta):
        # A number that was taken for a date, as 1.5 may be, must be refused and not read as 46143.
        return f"{DATE} {value}"
    return "" if value is None else value


def _unmerge(place: str, cells: Cells, ranges: Any) -> None:
    """A merged value stands for each row that it spans, and a number for each column. A title does not."""
    last, visited = max(cells, default=0), 0
    for merged in ranges:
        left, top, right, bottom = merged.bounds
        if (value := cells.get(top, {}).get(left)) is not None:
            rows = range(top, min(bottom, last) + 1)
            columns = [left] if isinstance(value, str) else range(left, right + 1)
            visited += len(rows) * len(columns)
            check_size(place, 0, visited)
            for row in filter(cells.__contains__, rows):
                cells[row] |= dict.fromkeys(columns, value)
