"""Converts the rows of a table to designs and their measured outputs."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from evaluators.reading.number_style import NumberStyle, as_float
from orchestrator.errors import InputError
from orchestrator.run.warm_start.summaries import summary_rows
from orchestrator.study.layout import Layout
from orchestrator.study.reading.error_messages import shown
from orchestrator.study.reading.table import Names, Table, match_headings

_BLANKS = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"}
# Spreadsheets keep 15 digits and many programs fewer, which can put a value on a bound just outside it.
_ROUNDING = 1e-9
_EXPORTED = "_design"


class _OutOfRange(InputError):
    """A value that is well formed, and that the study does not allow."""


def designs_of(table: Table, layout: Layout, note: Callable[[str], None]) -> list[tuple[Floats, Floats]]:
    """x (D,) and y (K,) of each row. What is left out is noted, and what cannot be read is an error."""
    space, count = layout.task.space, len(layout.columns)
    columns, unused = match_headings(table, Names((*layout.columns, *layout.output_names)))
    conditional = np.array(list(map(layout.is_conditional, range(count))))
    if missing := [layout.columns[i] for i in np.flatnonzero(space.free & ~conditional) if i not in columns]:
        raise table.fail(None, f"no column for the variable {_listed(missing)}")
    if unused:
        note(f"warm start: {table.name} has columns that the study does not use: {_listed(unused)}")
    inputs = [(i, columns[i], _Reader(layout, i, table)) for i in range(count) if i in columns]
    outputs = [(k, columns[count + k]) for k in range(layout.outputs.measured) if count + k in columns]
    formulas = [
        columns[count + k]
        for k in range(layout.outputs.measured, len(layout.output_names))
        if count + k in columns and layout.task.evaluators[layout.task.owner[k]].reads
    ]
    designs: list[tuple[Floats, Floats]] = []
    numbered = list(table.headings).index(_EXPORTED) if _EXPORTED in table.headings else None
    unmeasured: set[int] = set()
    remarks: list[int] = []
    without_inputs: list[int] = []
    outside: list[InputError] = []
    # A first column of labels may well hold `min` and `max`.
    summaries = summary_rows(table) if table.typed and 0 not in columns.values() else set()
    for number, cells in table.rows:
        if number in summaries or (table.typed and _is_remark(cells, inputs, bool(designs))):
            remarks.append(number)
            continue
        x, y = np.where(conditional, np.nan, space.lower), np.full(len(layout.output_names), np.nan)
        was_tried = numbered is not None and not _is_blank(cells[numbered])
        try:
            for output, column in outputs:
                y[output] = _number(cells[column], table.numbers, layout.output_names[output])
            if formulas and np.isnan(y).all() and not all(_is_blank(cells[column]) for column in formulas):
                without_inputs.append(number)
                continue
            designs.append((_design(x, cells, inputs, layout), y))
            if was_tried and np.isnan(y).all():
                unmeasured.add(len(designs) - 1)
        except InputError as error:
            # Skip a measured design outside the ranges, as those are often narrowed after a first run. An
            # unmeasured one is probably a typing error.
            if not isinstance(error, _OutOfRange) or (np.isnan(y).all() and not was_tried):
                raise table.fail(number, str(error)) from None
            outside.append(table.fail(number, str(error)))
    # An export lists failed designs too: do not pay for them again. If no row has values, they are all
    # designs to evaluate.
    if 0 < len(unmeasured) < len(designs):
        designs = [design for row, design in enumerate(designs) if row not in unmeasured]
        note(f"warm start: left out {len(unmeasured)} exported designs of {table.name} that have no values")
    if outside and not designs:
        raise InputError(f"{outside[0]}; no row lies within the study's variables")
    if outside:
        note(f"warm start: left out {len(outside)} of {len(table.rows)} rows, such as {outside[0]}")
    if without_inputs:
        cause = "has a formula's value without the outputs behind it, which are what the search learns from"
        if not designs:
            raise table.fail(without_inputs[0], f"the row {cause}; delete that column to evaluate the rows")
        note(
            f"warm start: {table.fail(without_inputs[0], f'left out, as it {cause}')}{_more(without_inputs)}"
        )
    if remarks:
        note(f"warm start: {table.fail(remarks[0], 'left out, as it holds no design')}{_more(remarks)}")
    return designs


def _design(
    x: Floats, cells: Sequence[Any], inputs: Sequence[tuple[int, int, "_Reader"]], layout: Layout
) -> Floats:
    """x with a row's values. The cell of a variable that does not apply may hold anything, such as 0."""
    errors: dict[int, InputError] = {}
    for index, column, reader in inputs:
        try:
            x[index] = reader.coordinate(cells[column])
        except InputError as error:
            if not layout.is_conditional(index):
                raise
            errors[index] = error
    space = layout.task.space
    for index, unread in errors.items():
        if space.inactive is None or not space.inactive(np.where(np.isnan(x), space.lower, x))[index]:
            raise unread
    return layout.completed(x)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name[:70] for name in names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _more(rows: Sequence[int]) -> str:
    return f" (and {len(rows) - 1} more such rows)" * (len(rows) > 1)


def _is_remark(cells: Sequence[Any], inputs: Sequence[tuple[int, int, "_Reader"]], below_data: bool) -> bool:
    """Whether a row is a comment, the units under the headings, or a total or a footer under the data."""
    if any(reader.may_be_value(cells[column]) for _, column, reader in inputs):
        return False
    filled = [cell for cell in cells if not _is_blank(cell)]
    if not filled or not isinstance(filled[0], str):
        return not filled
    if not any(isinstance(cell, Real) or re.match(r"\s*[-+.]*\d", str(cell)) for cell in filled):
        return len(inputs) > 1 or not below_data or filled[0].lstrip().startswith("#") or " " in filled[0]
    return re.match(r"\s*(#|(grand )?total|sum|mean|average)", filled[0], re.IGNORECASE) is not None


def _is_blank(cell: object) -> bool:
    return cell is None or (cell.strip().lower() in _BLANKS if isinstance(cell, str) else cell != cell)


def _number(cell: Any, style: NumberStyle, name: str) -> float:
    """NaN for a blank."""
    if _is_blank(cell):
        return math.nan
    if isinstance(cell, str):
        try:
            return float(cell.strip().lower() == "true") if _is_boolean(cell) else style.read(cell)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    if not isinstance(cell, Real) or not math.isfinite(as_float(cell)):
        raise InputError(f"{name}: {shown(cell)} is not a finite number")
    return float(cell)


def _is_boolean(cell: str) -> bool:
    return cell.strip().lower() in ("true", "false")


class _Reader:
    """Reads the cells of one variable."""

    def __init__(self, layout: Layout, index: int, table: Table) -> None:
        self._layout, self._index, self._table = layout, index, table
        self._name, self._variable = layout.columns[index], layout.task.space.variables[index]
        self._choices = layout.choices(index)
        self._labels = Names(map(str, self._choices)) if self._variable.kind == "label" else None

    def may_be_value(self, cell: Any) -> bool:
        if not isinstance(cell, str):
            return cell is not None
        is_label = self._labels is not None and self._labels.find(cell) is not None
        return is_label or re.match(r"\s*[-+.,'\u2212]*\d", cell) is not None

    def coordinate(self, cell: Any) -> float:
        variable = self._variable
        if self._labels is not None and (label := self._label(cell, self._labels)) is not None:
            return label
        if _is_blank(cell):
            if self._layout.is_conditional(self._index):
                return math.nan
            if variable.count > 1:
                raise InputError(f"{self._name}: no value; only outputs may be blank")
            return variable.low
        value = cell
        if self._labels is None:
            value = _number(cell, self._table.numbers, self._name)
            if variable.kind == "real" and variable.low <= value <= variable.high:
                return float(value) + 0.0
            allowed = (*variable.levels, variable.low, variable.high)
            value = next((near for near in allowed if math.isclose(near, value, rel_tol=_ROUNDING)), value)
        try:
            return self._layout.coordinate(self._index, value)
        except InputError as error:
            is_typo = self._labels is not None or (variable.kind == "int" and value % 1)
            raise error if is_typo and self._table.typed else _OutOfRange(error) from None

    def _label(self, cell: Any, labels: Names) -> int | None:
        found = labels.find(str(cell)) if self._table.typed else labels.exactly(str(cell))
        if found is not None or not self._table.typed:
            return found
        # A spreadsheet turns the label 01 into 1, and 0.50 into 0,5.
        with suppress(ValueError):
            number = self._table.numbers.read(str(cell))
            same = [index for index, label in enumerate(labels.names) if _is_number(label, number)]
            return same[0] if len(same) == 1 else None
        return None


def _is_number(label: str, number: float) -> bool:
    with suppress(ValueError):
        return float(label) == number
    return False
