"""A run as tables: its designs, its calls and its front.

Variables and outputs head their columns under their own names. The other columns start with `_`, which a
warm start ignores. An unknown value is None.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.arrays import Floats, Ints
from orchestrator.errors import InputError
from orchestrator.storage import format as stored
from orchestrator.storage.format import CallRow, OutcomeRow, unpack
from orchestrator.storage.reader import RunRecord
from orchestrator.study.cases import case_label
from orchestrator.study.reading.error_messages import shown, suggest

if TYPE_CHECKING:
    import pandas

PENDING = "pending"
_RUNNERS_UP, _MOST_LEADING = 10, 200

# The columns that are not the user's, with their types in a DataFrame.
_ABOUT_A_DESIGN = {
    "design": "int64",
    "best": "bool",
    "feasible": "boolean",
    "violation": "float64",
    "imported": "bool",
    "cost": "float64",
}
_ABOUT_A_CALL = {
    "call": "int64",
    "design": "int64",
    "evaluator": None,
    "status": None,
    "charged": "bool",
    "cost": "float64",
    "reason": None,
    "started": "datetime64[us, UTC]",
    "seconds": "float64",
    "worker": None,
    "error": None,
}


@dataclass(frozen=True)
class Table:
    """`columns` has each column's pandas type, None where the values decide. `rows` can be read once."""

    columns: dict[str, str | None]
    rows: Iterator[list[Any]]


def table(record: RunRecord, name: str) -> Table:
    """The table "designs", "calls" or "front"."""
    if name not in _TABLES:
        raise InputError(f"there is no table {shown(name)}{suggest(name, _TABLES)}")
    return _TABLES[name](record)


def frame(record: RunRecord, name: str) -> "pandas.DataFrame":
    """A table as a DataFrame, with NaN or NA for unknown."""
    import pandas  # Imported late, as it is slow to load.

    chosen = table(record, name)
    values = pandas.DataFrame(list(chosen.rows), columns=list(chosen.columns))
    return values.astype({column: kind for column, kind in chosen.columns.items() if kind})


def leading_designs(record: RunRecord) -> Table:
    """A short table of results: the front, or the best design and the next best feasible ones."""
    task, estimates = record.layout.task, record.estimates
    designs = estimates.best
    if len(task.objectives) == 1 and len(feasible := np.flatnonzero(estimates.confirmed)):
        order = np.argsort(task.minimised(estimates.y[feasible])[:, 0], kind="stable")
        designs = feasible[order[:_RUNNERS_UP]]
    return _design_table(record, designs[:: -(-len(designs) // _MOST_LEADING) or 1])


def _designs(record: RunRecord) -> Table:
    return _design_table(record, np.flatnonzero(record.estimates.distinct))


def _front(record: RunRecord) -> Table:
    return _design_table(record, record.estimates.best)


def _design_table(record: RunRecord, designs: Ints) -> Table:
    """A noisy output is a mean, with columns for its number of values and its standard error."""
    layout, task, estimates = record.layout, record.layout.task, record.estimates
    costs, spent = task.costs.tolist(), [0.0] * len(record.x)
    for outcome in record.outcomes:
        if outcome.status in stored.CHARGED:
            call = record.calls[outcome.call]
            spent[record.design_of(call.design)] += costs[call.evaluator]
    feasible, best = estimates.feasible[designs], estimates.best
    is_judged = feasible | estimates.infeasible[designs] | record.outside[designs]
    if record.outside.any():
        estimates = record.estimates_in_any_bounds(record.y)
    about = zip(
        designs.tolist(),
        np.isin(designs, best).tolist(),
        np.where(is_judged, feasible, np.array(None)).tolist(),
        _known(task.violation(estimates.y[designs])),
        record.imported[designs].tolist(),
        [spent[design] for design in designs],
        strict=True,
    )
    noisy = np.flatnonzero(estimates.noisy)
    uncertainty: dict[str, str | None] = {"repeated": "bool"} if len(noisy) else {}
    for prefix, kind in (("n", "int64"), ("stderr", "float64")):
        uncertainty |= {f"{prefix}_{layout.output_names[k]}": kind for k in noisy}

    def values(design: int) -> list[Any]:
        cells = [*layout.flat(record.x[design]), *_known(estimates.y[design])]
        if uncertainty:
            cells += [bool(estimates.verified[design]), *estimates.count[design, noisy].tolist()]
            cells += _known(estimates.stderr[design, noisy])
        return cells

    columns = _own(record, _ABOUT_A_DESIGN) | _users(record) | _own(record, uncertainty)
    return Table(columns, ([*cells, *values(cells[0])] for cells in about))


def _calls(record: RunRecord) -> Table:
    """A row for each attempt, and for each call that has not ended, with its evaluator's outputs alone."""
    layout, sources = record.layout, record.layout.task.evaluators
    case: dict[str, str | None] = {"case": None} if any(source.case for source in layout.sources) else {}
    seed: dict[str, str | None] = {"seed": "int64"} if record.estimates.noisy.any() else {}
    # Only objectives and constraints are predicted, so a curve needs no second set of columns.
    unpredicted = np.setdiff1d(layout.outputs.entries, layout.task.judged_outputs)
    predicted = np.setdiff1d(np.arange(len(layout.output_names)), unpredicted).tolist()

    def spread(call: CallRow, packed: bytes | None) -> list[float | None]:
        values = np.full(len(layout.output_names), np.nan)
        if packed:
            values[list(sources[call.evaluator].outputs)] = unpack(packed)
        return _known(values)

    def row(call: CallRow, outcome: OutcomeRow | None) -> list[Any]:
        status = outcome.status if outcome else PENDING
        charged = status in stored.CHARGED
        attempt: Sequence[Any] = [None] * 4
        if outcome:
            started = datetime.fromtimestamp(outcome.started, UTC)
            attempt = [started, round(outcome.ended - outcome.started, 6), outcome.worker, outcome.error]
        return [
            *(call.id, record.design_of(call.design), layout.sources[call.evaluator].name, status),
            *(charged, sources[call.evaluator].cost * charged, call.reason, *attempt),
            *layout.flat(record.x[call.design]),
            *spread(call, outcome.outputs if outcome else None),
            *(values[k] for values in [spread(call, call.expected)] for k in predicted),
            *(record.seed_of(call.id) for _ in seed),
            *(case_label(layout.sources[call.evaluator].case) or None for _ in case),
        ]

    attempts: list[tuple[CallRow, OutcomeRow | None]] = [(record.calls[o.call], o) for o in record.outcomes]
    attempts += [(call, None) for call in record.pending.values()]
    # A formula is no call, but its row says why a design was ruled out.
    attempts = [
        (c, o)
        for c, o in attempts
        if not sources[c.evaluator].is_formula or (o and o.status == stored.FAILED)
    ]
    attempts.sort(key=lambda attempt: attempt[0].id)
    expected: dict[str, str | None] = {
        f"expected_{name}": "float64" for name in map(layout.output_names.__getitem__, predicted)
    }
    columns = _own(record, _ABOUT_A_CALL) | _users(record) | _own(record, expected | seed | case)
    return Table(columns, (row(*attempt) for attempt in attempts))


def _users(record: RunRecord) -> dict[str, str | None]:
    return dict.fromkeys(record.layout.columns) | dict.fromkeys(record.layout.output_names, "float64")


def _own(record: RunRecord, columns: Mapping[str, str | None]) -> dict[str, str | None]:
    """These columns, prefixed with enough underscores to differ from the user's in any letter case."""
    taken, mark = {name.casefold() for name in _users(record)}, "_"
    while any((mark + name).casefold() in taken for name in columns):
        mark += "_"
    return {mark + name: kind for name, kind in columns.items()}


def _known(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


_TABLES: dict[str, Callable[[RunRecord], Table]] = {"designs": _designs, "calls": _calls, "front": _front}
