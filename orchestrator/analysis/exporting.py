"""Writes tables as CSV, JSON and Excel workbooks, at full precision and a row at a time."""

import csv
import io
import json
import math
import re
from datetime import UTC, datetime
from itertools import chain
from typing import Any, TextIO

from orchestrator.analysis.tables import Table
from orchestrator.errors import InputError

# Text that starts with one of these is escaped with an apostrophe, or a spreadsheet would run it as a
# formula. The apostrophe is escaped too, so that the escaping can be undone.
_NEEDS_A_GUARD = ("=", "+", "-", "@", "\t", "\r", "'")
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 1_048_576, 16_384
# XML has no way to write these, and a solver's coloured error text holds some.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_csv(table: Table, file: TextIO) -> None:
    """Unknown values are blank, and text that a spreadsheet would run is led by an apostrophe."""
    writer = csv.writer(file)
    writer.writerow(map(_cell, table.columns))
    for row in table.rows:
        writer.writerow([value if type(value) is float else _cell(value) for value in row])


def write_json(table: Table, file: TextIO) -> None:
    """A list with an object for each row, one to a line. Unknown values are null."""
    encoder = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=datetime.isoformat)
    file.write("[")
    for number, row in enumerate(table.rows):
        # Only a sum of violations can be infinite, and JSON has no word for that.
        values = {
            column: None if value == math.inf else value
            for column, value in zip(table.columns, row, strict=True)
        }
        file.write(f"{',' if number else ''}\n{encoder.encode(values)}")
    file.write("\n]\n")


def xlsx_bytes(table: Table, title: str) -> bytes:
    """A workbook with the table as its one sheet. Text is never a formula, and times are in UTC."""
    from openpyxl import Workbook  # Imported late, as it is slow to load.
    from openpyxl.cell import WriteOnlyCell

    def typed(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, datetime):
            return value.astimezone(UTC).replace(tzinfo=None)
        # As text, since openpyxl would round a number to 16 digits, and it takes 17 to keep every bit.
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        cell.data_type = "s" if isinstance(value, str) or not math.isfinite(value) else "n"
        if isinstance(value, str) and value.startswith(_NEEDS_A_GUARD):
            # It then stays text when the cell is edited, too.
            cell.quotePrefix = True
        return cell

    book, content = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for count, row in enumerate(chain([list(table.columns)], table.rows), start=1):
        if count > _MOST_SHEET_ROWS or len(row) > _MOST_SHEET_COLUMNS:
            sheet.close()
            raise InputError(
                f"a sheet holds {_MOST_SHEET_ROWS:,} rows and {_MOST_SHEET_COLUMNS:,} columns, and this "
                "table has more: export it as CSV"
            )
        sheet.append(list(map(typed, row)))
    book.save(content)
    return content.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_NEEDS_A_GUARD) else value
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, datetime) else value
