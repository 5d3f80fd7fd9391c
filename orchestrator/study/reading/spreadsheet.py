"""Parses CSV files in the many forms in which spreadsheets and scripts save them."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from evaluators.reading.number_style import NumberStyle
from evaluators.reading.whole_text import is_undecoded
from orchestrator.errors import InputError
from orchestrator.study.reading.table import (
    MOST_TITLE_ROWS,
    Names,
    Row,
    Table,
    count_names,
    no_headings,
    number_cells,
    split_at_headings,
)

_SEPARATORS = (",", ";", "\t", "|", " ")
_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "big5")
_COMMENT_SIGNS = ("#", "%")
_MISALIGNED = {
    ",": "; put quotes round numbers with a decimal comma",
    " ": "; as spaces divide the cells, write NA for a blank and put quotes round text with spaces",
}


def spreadsheet_tables(path: Path, text: str, names: Names, labels: dict[int, list[str]]) -> list[Table]:
    """A table for each heading row. `labels` has the labels of each of `names` that takes them."""
    if is_undecoded(text):
        text = _from_code_page(text, [*names.names, *{label for some in labels.values() for label in some}])
    separator, first_line = _find_heading(path, text, names)
    sections = split_at_headings(path, _rows(path, text, separator, first_line), names)
    sections = [_aligned(path, heading, rows, separator) for heading, rows in sections]
    numbers = NumberStyle(
        number_cells(sections, names, labels),
        # Semicolons are the sign of a country with decimal commas, but scripts write them too.
        usual=None if separator == ";" else ".",
    )
    return [_table(path, heading, rows, numbers) for heading, rows in sections]


def _aligned(path: Path, heading: Row, rows: list[Row], separator: str) -> tuple[Row, list[Row]]:
    """Pad each row to one cell per heading. Space-separated rows cannot show a blank, so must be full."""
    headings = heading[1]
    if separator == " ":
        rows = [(line, row) for line, row in rows if row[0] not in _COMMENT_SIGNS]
        # NumPy writes its headings as a comment; elsewhere # heads a column of row numbers.
        if headings[0] in _COMMENT_SIGNS and all(len(row) != len(headings) for _, row in rows):
            headings = headings[1:]
    width = len(headings)
    for line, row in rows:
        is_long = any(cell.strip() for cell in row[width:])
        is_short = separator == " " and len(row) < width and any(map(str.isdigit, "".join(row)))
        if (is_long or is_short) and not row[0].lstrip().startswith("#"):
            hint = _MISALIGNED.get(separator, "")
            raise InputError(f"{path}, line {line}: {len(row)} cells under {width} headings{hint}")
        row += [""] * (width - len(row))
    return (heading[0], headings), rows


def _table(path: Path, heading: Row, rows: list[Row], numbers: NumberStyle) -> Table:
    def fail(line: int | None, message: str) -> InputError:
        return InputError(f"{path}, line {line or heading[0]}: {message}")

    return Table(path.name, heading[1], rows, fail, numbers)


def _from_code_page(text: str, words: list[str]) -> str:
    """Decoded by the code page under which most of the study's own names and labels appear in it."""
    raw = text.encode("utf-8", "surrogateescape")
    telling = [word.casefold() for word in words if not word.isascii()][:50]

    def matches(code_page: str) -> int:
        start = raw[:1_000_000].decode(code_page, "replace").casefold()
        return sum(word in start for word in telling)

    return raw.decode(max(_CODE_PAGES, key=matches), "replace")


def _rows(path: Path, text: str, separator: str, first_line: int) -> Iterator[Row]:
    """The rows that are not empty, each with the line on which it starts."""
    lines = islice(io.StringIO(text), first_line - 1, None)
    if separator == " ":
        lines = islice((line.replace("\t", " ").strip() + "\n" for line in lines), None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)
    line = first_line
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                following = first_line + reader.line_num
                if following > line + 1 and _swallows_rows(row, separator):
                    raise InputError(f"{path}, line {line}: a quote opens here and is not closed")
                yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines ends in what looks like a row of the table."""
    ends = (cell.rstrip("\n").rpartition("\n")[2] for cell in row if "\n" in cell.rstrip("\n"))
    return any(end.count(separator) >= max(1, len(row) - 1) and any(map(str.isdigit, end)) for end in ends)


def _find_heading(path: Path, text: str, names: Names) -> tuple[str, int]:
    """The separator and the first line under which most cells are names of the study."""
    best, most = (",", 0), 0
    top = [line[:5_000_000] for line in islice(io.StringIO(text[:20_000_000]), MOST_TITLE_ROWS)]
    for separator in _SEPARATORS:
        for number, line in enumerate(top, start=1):
            # A title may name a variable, and spaces divide its words.
            if (separator == " " and most > 1) or (separator != "," and separator not in line):
                continue
            try:
                cells = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            if (count := count_names(cells, names)) > most:
                best, most = (separator, number), count
    if not most:
        raise no_headings(path, names, re.findall(r"[^\W\d][^,;|\t\n\"]*", "".join(top[:5])[:5_000]))
    return best
