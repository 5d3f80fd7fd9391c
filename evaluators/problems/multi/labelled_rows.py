"""Reading a two-class data set from a CSV file, as programs and spreadsheets save it."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats

# A comment starts with #, but so do a spreadsheet's errors, such as #N/A and #DIV/0!.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")


def read_labelled_rows(file: Path) -> tuple[Floats, Floats]:
    """Features (N, F), and targets (N,) that are 1 for the smaller of the last column's two classes."""
    rows, decimal_comma = _rows(file)

    def number(cell: str) -> float | None:
        try:
            value = float(cell.replace(",", ".") if decimal_comma else cell)
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    # Titles and the header hold no number, unless the columns are numbered 0, 1, 2 and so on.
    headings = []
    while rows and (all(number(cell) is None for cell in rows[0][1][:-1]) or _is_numbering(rows[0][1])):
        headings.append(rows.pop(0)[1])
    rows = [(line, cells) for line, cells in rows if cells not in headings[-1:]]
    if headings and not headings[-1][0]:
        # A first column with no heading is the row numbers that pandas and R write.
        rows = [(line, cells[1:]) for line, cells in rows]
    if len(rows) < 2 or len(rows[0][1]) < 2:
        raise ValueError(f"{file} needs two rows or more, each with numeric features and then a class")
    features, width = [], len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise ValueError(f"{file}, line {line}: {len(cells)} values, but line {rows[0][0]} has {width}")
        values = [number(cell) for cell in cells[:-1]]
        if None in values:
            column = values.index(None)
            raise ValueError(f"{file}, line {line}, column {column + 1}: {cells[column]!r} is not a number")
        features.append(values)
    numeric = [number(cells[-1]) for _, cells in rows]
    labels = np.array([cells[-1].casefold() for _, cells in rows] if None in numeric else numeric)
    classes = np.unique(labels)
    if len(classes) != 2:
        shown = ", ".join(map(str, classes[:5])) + (", ..." if len(classes) > 5 else "")
        raise ValueError(f"{file}: the last column must hold two classes, not {len(classes)} ({shown})")
    return np.array(features), (labels == classes[0]).astype(float)


def _is_numbering(cells: list[str]) -> bool:
    return len(cells) > 3 and cells == [str(column) for column in range(len(cells))]


def _rows(file: Path) -> tuple[list[tuple[int, list[str]]], bool]:
    """The line number and cells of each row that is not blank, and whether a comma may be a decimal mark."""
    text = parameters.text(file)
    lines = [line for line in text.splitlines() if line.strip() and not _COMMENT.match(line)]
    last = lines[-1].strip() if lines else ""
    delimiter = next((mark for mark in ";\t," if mark in last), " ")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            cells = [cell.strip().replace("\u2212", "-") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _COMMENT.match(cells[0]):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"{file}, line {reader.line_num}: {error}") from None
    has_points = any(re.fullmatch(r"[-+]?\d*\.\d+", cell) for _, cells in rows for cell in cells)
    return rows, delimiter != "," and not has_points
