"""Reads each source of a warm start into tables, and merges them into one list of designs."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from evaluators.errors import SetupError
from evaluators.reading.whole_text import is_undecoded, read_text
from orchestrator.analysis.formatting import counted
from orchestrator.errors import InputError
from orchestrator.run.failure_values import failure_mask, first_failure
from orchestrator.run.warm_start.designs import designs_of
from orchestrator.storage.folder import JOURNAL
from orchestrator.storage.reader import RunRecord
from orchestrator.study.changes import differences
from orchestrator.study.layout import Layout
from orchestrator.study.reading.error_messages import shown
from orchestrator.study.reading.spreadsheet import spreadsheet_tables
from orchestrator.study.reading.table import MOST_CELLS, MOST_MEGABYTES, MOST_ROWS, Names, Table
from orchestrator.study.reading.workbook import is_workbook, workbook_tables
from orchestrator.study.study import Study


def read_warm_start(study: Study, layout: Layout) -> list[tuple[Floats, Floats]]:
    """x (D,) and y (K,), NaN where unknown, of each design. What is left out goes into `study.notes`.

    Rows of one design are joined. Where they disagree on an output, each measurement keeps its own row.
    """
    designs: list[tuple[Floats, Floats]] = []
    rows = [(index, row) for index, row in enumerate(study.warm_start) if not isinstance(row, str)]
    for index, source in enumerate(study.warm_start):
        if isinstance(source, str):
            path = study.folder / Path(source).expanduser()
            try:
                tables = _tables(path, study, layout)
            except InputError as error:
                raise error if path.exists() else study.fail(("warm_start",), str(error)) from None
            found = [design for table in tables for design in designs_of(table, layout, study.note)]
            if not found:
                raise study.fail(("warm_start",), f"{path} holds no designs")
            designs += found
        elif index == rows[0][0]:
            table = _records(
                "the study", rows, layout.outputs.cases, lambda row, cause: study.fail(_row_keys(row), cause)
            )
            designs += designs_of(table, layout, study.note)
    designs = _joined(_without_failures(designs, study, layout))
    return _completed(designs, study, layout) if layout.task.formulas and designs else designs


def _completed(
    designs: list[tuple[Floats, Floats]], study: Study, layout: Layout
) -> list[tuple[Floats, Floats]]:
    """Measured designs get their formulas, and starting designs are moved onto the linear equalities."""
    x, y = map(np.array, zip(*designs, strict=True))
    starts = np.isnan(y).all(axis=1)
    y[~starts] = layout.outputs.with_formulas(x[~starts], y[~starts])
    valid = layout.task.space.snap(x[starts])
    if moved := int((valid != x[starts]).any(axis=1).sum()):
        study.note(f"warm start: moved {counted(moved, 'starting design')} onto the linear equalities")
    x[starts] = valid
    return _joined(list(zip(x, y, strict=True)))


def _without_failures(
    designs: list[tuple[Floats, Floats]], study: Study, layout: Layout
) -> list[tuple[Floats, Floats]]:
    """As in a run, a failure value voids its evaluator's outputs, and those of evaluators that need it."""
    task = layout.task
    y = np.array([values for _, values in designs]).reshape(len(designs), len(task.owner))
    mask = failure_mask(y, study, layout)
    failed = mask.any(axis=1)
    if not failed.any():
        return designs
    study.note(
        f"warm start: left out the failed calls of {counted(int(failed.sum()), 'row')} with "
        f"`failure_values`, such as {first_failure(y, mask, layout)}"
    )
    for evaluator, source in enumerate(task.evaluators):
        void = mask[:, np.isin(task.owner, task.with_prerequisites([evaluator]))].any(axis=1)
        y[np.ix_(np.flatnonzero(void).tolist(), source.outputs)] = np.nan
    # A row with no value left would be taken for a starting design, and be paid for again.
    kept = np.flatnonzero(~(failed & np.isnan(y).all(axis=1)))
    return [(designs[row][0], y[row]) for row in kept]


def _row_keys(row: int | None) -> tuple[str | int, ...]:
    return ("warm_start",) if row is None else ("warm_start", row)


def _tables(path: Path, study: Study, layout: Layout) -> list[Table]:
    if path.is_dir() or path.name == JOURNAL:
        return [_earlier_run(path if path.is_dir() else path.parent, study)]
    names, labelled = Names((*layout.columns, *layout.output_names)), np.flatnonzero(layout.task.space.label)
    labels = {index: list(map(str, layout.choices(index))) for index in labelled.tolist()}
    if is_workbook(path):
        sheets, left_out = workbook_tables(path, names, labels)
        if left_out or len(sheets) > 1:
            others = f"; left out {', '.join(map(repr, left_out))}, with fewer of the study's columns"
            read = ", ".join(map(repr, sheets))
            study.note(f"warm start: of the sheets of {path.name}, read {read}{others * bool(left_out)}")
        return [table for tables in sheets.values() for table in tables]
    try:
        text = read_text(path, MOST_MEGABYTES)
    except SetupError as error:
        raise InputError(str(error)) from None
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if path.suffix.lower() == ".json":
        return [_json_table(path, text, layout)]
    return spreadsheet_tables(path, text, names, labels)


def _earlier_run(folder: Path, study: Study) -> Table:
    """Its designs with any measured value. Failed ones would otherwise be paid for again."""
    record = RunRecord(folder)
    changes = differences(record.study.stored(), study.stored(), only=("evaluators",))
    if changed := [line for line in changes if not re.search(r" (added|removed)$|\.(cost|cases) ", line)]:
        study.note(f"warm start: the values in {folder.name} are taken as they are, though {changed[0]}")
    measured = np.flatnonzero(~np.isnan(record.y[:, : record.layout.outputs.measured]).all(axis=1)).tolist()
    rows = [(design, record.layout.flat(record.x[design]) + record.y[design].tolist()) for design in measured]

    def fail(design: int | None, message: str) -> InputError:
        return InputError(
            f"{folder}: {message}" if design is None else f"{folder}, design {design}: {message}"
        )

    return Table(folder.name, (*record.layout.columns, *record.layout.output_names), rows, fail, typed=False)


def _json_table(path: Path, text: str, layout: Layout) -> Table:
    """A list of rows, or a `result.json`."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {shown(repeated)} is repeated in {shown(mapping)}")
        return mapping

    if is_undecoded(text):
        line = next(number for number, part in enumerate(text.split("\n"), start=1) if is_undecoded(part))
        raise InputError(f"{path}, line {line}: not UTF-8; save the file as UTF-8")
    try:
        content = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {_json_cause(error)}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: nested too deep, or holds a number of thousands of digits") from None
    is_result = isinstance(content, dict) and isinstance(content.get("best"), list)
    rows = content["best"] if is_result else content if isinstance(content, list) else [content]

    def fail(row: int | None, message: str) -> InputError:
        return InputError(f"{path}: {message}" if row is None else f"{path}, row {row}: {message}")

    cases = content.get("cases", {}) if is_result else layout.outputs.cases
    if not isinstance(cases, dict) or not all(isinstance(labels, list) for labels in cases.values()):
        raise fail(None, "`cases` must map each output to a list")
    return _records(path.name, list(enumerate(rows, start=1)), cases, fail)


def _json_cause(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if before.endswith(",") and rest.startswith(("]", "}")):
        return "remove the comma after the last entry"
    if rest.startswith(("//", "/*", "#")):
        return "it takes no comments"
    if error.msg == "Extra data":
        return "put the rows in one list, with commas between them"
    return f"{error.msg}, at {shown(rest[:20])}" if rest else "it is cut short"


def _records(
    name: str,
    rows: Sequence[tuple[int, Any]],
    cases: Mapping[str, list[str]],
    fail: Callable[[int | None, str], InputError],
) -> Table:
    """Rows that map names to values, with vectors as lists or under the names of their entries.

    The list of an output that has `cases` is in their order.
    """
    flat_rows = []
    for number, row in rows[: MOST_ROWS + 1]:
        if not isinstance(row, Mapping):
            raise fail(number, f"a row maps names to values; this is {shown(row)}")
        if isinstance(row.get("variables"), Mapping):
            outputs = row.get("outputs")
            row = {**row["variables"], **(outputs if isinstance(outputs, Mapping) else {})}
        cells: dict[str, Any] = {}
        for key, value in row.items():
            if key in cases and _is_list(value):
                if len(value) != len(cases[key]):
                    raise fail(
                        number, f"{key} has {len(cases[key])} cases, and this list {len(value)} values"
                    )
                for case, own in zip(cases[key], value, strict=True):
                    cells |= {} if own is None else _entries(f"{key}[{case}]", own)
            else:
                cells |= _entries(str(key), value)
        flat_rows.append((number, cells))
    headings = list(dict.fromkeys(key for _, cells in flat_rows for key in cells))
    if len(rows) > MOST_ROWS or len(rows) * len(headings) > MOST_CELLS:
        raise fail(None, f"more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
    if not rows:
        raise fail(None, "holds no designs")
    return Table(
        name, headings, [(number, list(map(cells.get, headings))) for number, cells in flat_rows], fail
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _entries(name: str, value: Any) -> dict[str, Any]:
    return (
        {f"{name}[{index}]": entry for index, entry in enumerate(value)} if _is_list(value) else {name: value}
    )


def _joined(designs: Sequence[tuple[Floats, Floats]]) -> list[tuple[Floats, Floats]]:
    joined: list[tuple[Floats, Floats]] = []
    first: dict[bytes, Floats] = {}
    seen: set[bytes] = set()
    for x, y in designs:
        known = first.setdefault(x.tobytes(), y)
        if known is not y and (np.isnan(known) | np.isnan(y) | (known == y)).all():
            np.fmax(known, y, out=known)
        elif (row := x.tobytes() + y.tobytes()) not in seen:
            seen.add(row)
            joined.append((x, y))
    return joined
