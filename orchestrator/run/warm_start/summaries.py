"""Finds rows such as `Mean` or `Min` under a table, which look like designs and were never measured."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from orchestrator.study.reading.table import Table

_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    "(grand )?total|sum": np.sum,
    "mean|average|avg": np.mean,
    "median": np.median,
    "min(imum)?": np.min,
    "max(imum)?": np.max,
    "count": len,
    r"sd|std|stdev|(std\.?|standard) dev(iation)?": lambda values: np.std(values, ddof=1),
}
_LABEL = re.compile(rf"\s*({'|'.join(_STATISTICS)})[.:]?\s*", re.IGNORECASE)
# A file of text holds the numbers as they were shown, with few digits.
_ROUNDING = 0.02


def summary_rows(table: Table) -> set[int]:
    """The numbers of the rows that are named after a statistic, and mostly hold that of the rows above.

    The name alone does not tell, as a design may be called `max`.
    """
    found: set[int] = set()
    # Summaries come last, and a label of this kind on every row must not make the reading slow.
    for index, (number, cells) in list(enumerate(table.rows))[-len(_STATISTICS) - 3 :]:
        if not (cells and isinstance(cells[0], str) and (label := _LABEL.fullmatch(cells[0]))):
            continue
        (statistic,) = (f for name, f in _STATISTICS.items() if re.fullmatch(name, label[1], re.IGNORECASE))
        above = [row for earlier, row in table.rows[:index] if earlier not in found]
        agreeing = []
        for column, cell in enumerate(cells):
            if not math.isnan(value := _value(table, cell)):
                values = np.array([_value(table, row[column]) for row in above])
                values = values[~np.isnan(values)]
                agreeing.append(len(values) > 1 and math.isclose(statistic(values), value, rel_tol=_ROUNDING))
        if 2 * sum(agreeing) > len(agreeing):
            found.add(number)
    return found


def _value(table: Table, cell: Any) -> float:
    try:
        return table.numbers.read(cell) if isinstance(cell, str) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan
