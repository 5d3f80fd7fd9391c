"""One column of a table of numbers: CSV, or columns set apart by spaces."""

import csv
import re
from collections.abc import Iterable, Iterator

from evaluators.errors import CallError, shorten
from evaluators.reading.numbers import is_number, parse_number, stands_for_number

_COMMENT = "#%!"
_ERROR_CELL = re.compile(r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)")
# A Fortran format leaves no space before a minus sign: 1.25E+00-3.50E+00.
_GAP = re.compile(r"[\s()|]+|(?<=\d)(?=-\d*\.\d)")
_TWO_NUMBERS = re.compile(r"(?:^|,)\s*[-+\d.eE]+\s+[-+\d.eE]+\s*(?:,|$)")

Cell = tuple[str, str]


def cell_number(cell: Cell) -> float:
    """The number in a (text, line) pair. Where semicolons or tabs part the cells, commas may be decimal."""
    text, line = cell
    try:
        return parse_number(text, decimal_comma=";" in line or ("\t" in line and not _may_be_thousands(text)))
    except CallError as error:
        raise CallError(f"{error}, in the row {shorten(line.strip())!r}") from None


def _may_be_thousands(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text.strip()))


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None and ";" in line.rstrip(" ;"):
        delimiter = ";"
    elif delimiter is None and "," in line and not _TWO_NUMBERS.search(line):
        delimiter = ","
    if delimiter and delimiter in line:
        cells = _split(line, delimiter)
        return cells if cells[-1] else cells[:-1]
    return [cell.rstrip(",;") for cell in _GAP.split(line) if cell.rstrip(",;")]


def _heading(line: str, name: str) -> tuple[int, int, str | None] | None:
    """If the line is a row of headings with this one: its position, their number and their delimiter."""
    line = line.strip(" ").lstrip(_COMMENT).lstrip(" ")
    ways: list[tuple[list[str], str | None]] = [(_split(line, d), d) for d in ";\t," if d in line]
    spaced = re.sub(r"\s+[\[(][^\])]*[\])]", "", line) if " " not in name else line
    ways.append((spaced.replace("|", " ").split(), None))
    ways.append((re.split(r"\s{2,}|\s*\|\s*", line.strip(" |")), None))
    for cells, delimiter in ways:
        cells = cells if not cells or cells[-1] else cells[:-1]
        for headings, wanted in ((cells, name), ([cell.casefold() for cell in cells], name.casefold())):
            if wanted in headings:
                return headings.index(wanted), len(cells), delimiter
    return None


def _count_numbers(cells: list[str]) -> tuple[int, int]:
    """How many cells are numbers, and how many stand for one."""
    try:
        for cell in cells:
            float(cell)
    except ValueError:
        return sum(map(is_number, cells)), sum(map(stands_for_number, cells))
    return len(cells), 0


def column_cells(lines: Iterable[str], column: int | str, *, one_table: bool) -> Iterator[Cell]:
    """The column's cell in each row. With `one_table`, the first text after the rows ends them.

    A row is a line that is mostly numbers. Under a heading, or in `one_table`, it may also be mostly labels.
    """
    index = None if isinstance(column, str) else column - (column > 0)
    wanted = str(column).casefold()
    headed_width, delimiter = 0, None
    width, in_table = 0, False
    for line in lines:
        text = line.strip()
        found = _heading(line, column) if isinstance(column, str) and wanted in line.casefold() else None
        # A sentence after the table may well have the heading's word in it.
        if found and (not width or found[1] == headed_width):
            index, headed_width, delimiter = found
            continue
        if index is None or not text or (text[0] in _COMMENT and not _ERROR_CELL.match(text)):
            continue
        cells = _cells(line, delimiter)
        numbers, stand_ins = _count_numbers(cells)
        has_cell = -len(cells) <= index < len(cells)
        if not numbers:
            is_row = in_table and len(cells) == width and stand_ins > 0
        elif 2 * (numbers + stand_ins) > len(cells):
            is_row = has_cell or in_table
        elif in_table and len(cells) == width and is_number(cells[0]):
            is_row = True
        else:
            placed = (one_table or bool(headed_width)) and len(cells) == (width or headed_width or len(cells))
            aligned = has_cell and (is_number(cells[index]) or stands_for_number(cells[index]))
            is_row = (
                placed
                and (aligned or bool(delimiter))
                and (in_table or not width)
                and _is_record(cells, line)
            )
        if not is_row:
            if one_table and in_table and re.search(r"\w", text):
                return
            in_table = in_table and not re.search(r"\w", text)
            continue
        if not has_cell or (headed_width and len(cells) != headed_width and not delimiter):
            raise CallError(
                f"the row {shorten(text)!r} has {len(cells)} cells, "
                + (f"under {headed_width} headings" if headed_width else f"and so no column {column}")
            )
        width, in_table = len(cells), True
        yield cells[index], line


def _is_record(cells: list[str], line: str) -> bool:
    """Whether a line with few numbers is a row with labels, and not a sentence."""
    return len(cells) <= 2 or "," in line or ";" in line or bool(re.search(r"\S(\t|  )\s*\S", line))
