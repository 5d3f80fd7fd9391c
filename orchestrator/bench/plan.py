"""A protocol as the cells that it asks for, with everything checked before the first one runs."""

import inspect
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from algorithms import registry
from algorithms.base import Algorithm
from evaluators.errors import SetupError
from evaluators.python.loading import import_root, load_object
from orchestrator.bench.baselines import BASELINES
from orchestrator.bench.cell import Cell, Row
from orchestrator.bench.protocol import MOST_PROBLEMS, AlgorithmEntry, ProblemEntry, Protocol, read_protocol
from orchestrator.bench.rows import build_rows
from orchestrator.bench.simulation import problem_task
from orchestrator.bench.user_code import source_digest, user_file
from orchestrator.errors import InputError
from orchestrator.study.reading.document import Document
from orchestrator.study.reading.error_messages import FieldError, Keys, explain, shown, suggest

MOST_CELLS = 200_000
_OTHER_SPELLINGS = {"nsga-ii": "nsga2", "nsga-2": "nsga2", "nsga-iii": "nsga3", "nsga-3": "nsga3"}


@dataclass(frozen=True)
class Plan:
    """`cells` go seed by seed, so that a bench that is stopped early has every row."""

    name: str
    protocol: Protocol
    folder: Path
    rows: list[Row]
    columns: list[str]
    cells: list[Cell]
    #: Which algorithms are left out of some rows, and why.
    refusals: list[str]

    def notes(self, rows: Iterable[Row]) -> list[str]:
        """What to know about the results on these rows."""
        return [*dict.fromkeys(row.problem.note for row in rows if row.problem.note), *self.refusals]

    @property
    def code_folders(self) -> list[Path]:
        """Where the user's own modules are, which other nodes cannot import."""
        names = [entry.name for entry in self.protocol.algorithms]
        names += [name for entry in self.protocol.problems for name in entry.name]
        roots = [import_root(file) for name in names if (file := user_file(name, self.folder))]
        return list(dict.fromkeys([*roots, self.folder])) if roots else []

    def select(self, only: Sequence[str]) -> list[Cell]:
        """The cells whose row and column labels hold all the words of any one of `only`; all, without any."""
        words = [set(f"{cell.row.label} {cell.column}".casefold().split()) for cell in self.cells]
        wanted = [set(text.casefold().split()) for text in only]
        for text, choice in zip(only, wanted, strict=True):
            if not any(choice <= held for held in words):
                labels = [row.label for row in self.rows] + self.columns
                raise InputError(f"--only {text}: no run has all these words{suggest(text, labels)}")
        pairs = zip(self.cells, words, strict=True)
        return [cell for cell, held in pairs if not wanted or any(choice <= held for choice in wanted)]


@dataclass(frozen=True)
class _Column:
    label: str
    name: str
    method: type[Algorithm]
    settings: dict[str, Any]
    source: str | None
    keys: Keys


def plan_bench(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()) -> Plan:
    """Read and check a protocol. An InputError names the place and the cause of a mistake."""
    protocol, document, folder = read_protocol(source, overrides)
    row_count = sum(len(entry.name) * len(entry.n_var or [0]) for entry in protocol.problems)
    if row_count > MOST_PROBLEMS or row_count * len(protocol.algorithms) * len(protocol.seeds) > MOST_CELLS:
        raise document.fail((), f"past the limit of {MOST_PROBLEMS:,} problems or of {MOST_CELLS:,} runs")
    columns: dict[str, _Column] = {}
    for index, algorithm in enumerate(protocol.algorithms):
        column = _column(algorithm, _entry_keys(document, "algorithms", index), document, folder)
        if columns.setdefault(column.label, column) is not column:
            raise document.fail(column.keys, f"{column.label} is there twice; give one of them a `label`")
    rows: dict[str, Row] = {}
    cells: list[Cell] = []
    for index, entry in enumerate(protocol.problems):
        keys = _entry_keys(document, "problems", index)
        try:
            built = build_rows(entry, protocol, folder)
        except FieldError as mistake:
            raise document.fail((*keys, *mistake.keys), str(mistake)) from None
        for row in built:
            if rows.setdefault(row.label, row) is not row:
                raise document.fail(keys, f"{row.label} is there twice; give one of them a `label`")
            cells += _row_cells(row, entry, keys, list(columns.values()), protocol, document)
    refusals = _refusals(list(rows.values()), columns.values(), cells, document)
    name = protocol.name or (document.path.stem if document.path else "bench")
    seeded = [replace(cell, seed=seed) for seed in protocol.seeds for cell in cells]
    return Plan(name, protocol, folder, list(rows.values()), list(columns), seeded, refusals)


def _entry_keys(document: Document, section: str, index: int) -> Keys:
    return (section, index) if isinstance(document.data[section], list) else (section,)


def _column(entry: AlgorithmEntry, keys: Keys, document: Document, folder: Path) -> _Column:
    name = entry.name
    if isinstance(name, type):
        method, name = name, name.__name__
    elif not isinstance(name, str):
        raise document.fail(keys, f"must be a name or file.py:Class, not {shown(name)}")
    elif ":" in name:
        try:
            method = load_object(name, folder)
        except SetupError as error:
            raise document.fail(keys, str(error)) from None
    else:
        name = name.strip().lower().replace("_", "-")
        name, known = _OTHER_SPELLINGS.get(name, name), [*registry.NAMES, *BASELINES]
        if name not in known:
            raise document.fail(keys, f"unknown algorithm {shown(entry.name)}{suggest(name, known)}")
        method = BASELINES.get(name) or registry.get(name)
    if not isinstance(method, type) or not issubclass(method, Algorithm) or inspect.isabstract(method):
        raise document.fail(keys, f"{name} is not a subclass of algorithms.base.Algorithm that defines `ask`")
    words = [name.rpartition(":")[2], *(f"{key}={shown(value)}" for key, value in entry.other_keys.items())]
    source = source_digest(entry.name, folder)
    return _Column(entry.label or " ".join(words), name, method, entry.other_keys, source, keys)


def _row_cells(
    row: Row, entry: ProblemEntry, keys: Keys, columns: list[_Column], protocol: Protocol, document: Document
) -> list[Cell]:
    """A cell, for the first seed, of each algorithm that takes the problem."""
    known = {name for column in columns for name in column.method.settings_type.model_fields}
    for name in entry.settings.keys() - known:
        raise document.fail(
            (*keys, "settings", name), f"no algorithm has this setting{suggest(name, sorted(known))}"
        )
    task = problem_task(row.problem, row.costs)
    cells = []
    for column in columns:
        fields = column.method.settings_type.model_fields
        shared = {name: value for name, value in entry.settings.items() if name in fields}
        settings = shared | column.settings
        try:
            checked = column.method.settings_type(**settings).model_dump()
        except ValidationError as error:
            # Each error is reported at the entry that gave the value.
            causes = explain(error, column.method.settings_type, settings)
            of_row = {at for at in causes if at and at[0] in shared.keys() - column.settings.keys()}
            places = {at: (*keys, "settings", *at) if at in of_row else (*column.keys, *at) for at in causes}
            raise document.refusal({places[at]: cause for at, cause in causes.items()}) from None
        if column.method.refusal(task) is None:
            identity = {"name": column.name, "settings": checked, "source": column.source}
            batch = protocol.mode == "batch"
            cell = Cell(row, column.label, column.method, settings, identity, 0, protocol.score, batch)
            cells.append(replace(cell, checkpoints=protocol.checkpoints))
    if not cells:
        reasons = "; ".join(f"{column.label} {column.method.refusal(task)}" for column in columns)
        able = ", ".join(registry.accepting(task))
        raise document.fail(keys, f"no algorithm takes {row.label}: {reasons}. These can: {able}")
    return cells


def _refusals(
    rows: list[Row], columns: Iterable[_Column], cells: list[Cell], document: Document
) -> list[str]:
    """A note for each algorithm that is left out of some rows. One that fits no row is an error."""
    notes, taken = [], {(cell.row.label, cell.column) for cell in cells}
    for column in columns:
        if refused := [row for row in rows if (row.label, column.label) not in taken]:
            reason = column.method.refusal(problem_task(refused[0].problem, refused[0].costs))
            if len(refused) == len(rows):
                raise document.fail(column.keys, f"{column.label} {reason}, so it can run on no problem here")
            notes.append(f"{column.label} is left out of {len(refused)} of {len(rows)} problems: it {reason}")
    return notes
