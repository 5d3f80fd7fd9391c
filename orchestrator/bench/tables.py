"""A comparison as Markdown and as CSV."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from algorithms.stopping import SearchEnd
from orchestrator.analysis.exporting import write_csv
from orchestrator.analysis.tables import Table
from orchestrator.bench.cell import Row
from orchestrator.bench.comparison import SIGNIFICANCE, Comparison, Sample

INDICATOR_NAMES = {
    "best": "best f",
    "error": "f - best known",
    "igd": "IGD",
    "igd_plus": "IGD+",
    "hypervolume": "hypervolume",
}
_MARKS = {"better": "+", "worse": "-", "same": "="}
# With 3 runs of each algorithm, the least possible p-value is 0.1.
_FEWEST_SEEDS_FOR_SIGNIFICANCE = 4


def markdown(comparison: Comparison) -> str:
    """The table of mean (deviation), with its legend and notes."""
    plan, rows, columns = comparison.plan, comparison.rows, comparison.columns
    published = any(row.published is not None for row in rows)
    table = [["problem", "indicator", "budget", *map(_escaped, columns)]]
    table[0] += [_escaped(plan.protocol.published)] * published
    for row in rows:
        samples, best = comparison.samples[row.label], comparison.best_columns(row)
        line = [_escaped(row.label), INDICATOR_NAMES[row.indicator], _budget(row)]
        line += [
            _entry(samples[column], column in best, len(plan.protocol.seeds)) if column in samples else "n/a"
            for column in columns
        ]
        table.append(line + ["" if row.published is None else f"{row.published:.4e}"] * published)
    if len(columns) > 1:
        table.append(["+ / - / =", "", "", *(_tally(comparison, c) for c in columns), *[""] * published])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in table]
    notes = "".join(f"\n- {_escaped(note)}" for note in _notes(comparison))
    return "\n".join([f"# {_escaped(plan.name)}", "", *lines, "", _legend(comparison), notes]).rstrip() + "\n"


def summary_csv(comparison: Comparison) -> str:
    """A line for each problem and algorithm."""
    header = "problem algorithm indicator runs feasible_runs mean deviation verdict p_value published"
    lines = []
    for row in comparison.rows:
        for column, sample in comparison.samples[row.label].items():
            if sample.runs:
                line = (row.label, column, row.indicator, len(sample.runs), len(sample.values))
                lines.append(
                    (*line, sample.mean, sample.deviation, sample.verdict, sample.p_value, row.published)
                )
    return _csv(header, lines)


def runs_csv(comparison: Comparison) -> str:
    """A line for each run."""
    header = "problem algorithm seed indicator value calls cost designs feasible_designs stop_reason"
    lines = []
    for cell in comparison.plan.cells:
        if run := comparison.samples[cell.row.label][cell.column].runs.get(cell.seed):
            paid = sum(calls for calls, cost in zip(run.calls, cell.row.costs, strict=True) if cost)
            line = (cell.row.label, cell.column, cell.seed, cell.row.indicator, run.value, paid, run.cost)
            times = (round(run.cpu_seconds, 3), round(run.own_seconds, 3))
            lines.append((*line, run.designs, run.feasible_designs, run.stop_reason, *times, cell.key))
    return _csv(f"{header} cpu_seconds algorithm_seconds cell", lines)


def _entry(sample: Sample, is_best: bool, seeds: int) -> str:
    if not sample.runs:
        return ""
    text = "none feasible" if sample.mean is None else f"{sample.mean:.4e}"
    if sample.deviation is not None:
        text += f" ({sample.deviation:.2e})"
    words = [f"**{text}**" if is_best else text, *([_MARKS[sample.verdict]] if sample.verdict else [])]
    if 0 < len(sample.values) < len(sample.runs):
        words.append(f"[{len(sample.values)} of {len(sample.runs)} feasible]")
    elif len(sample.runs) < seeds:
        words.append(f"[{len(sample.runs)} of {seeds} seeds]")
    return " ".join(words)


def _budget(row: Row) -> str:
    limits = {"calls": row.allowance.calls, "cost": row.allowance.cost}
    if set(row.costs) == {1}:
        limits = {"calls": min(limits.values())}
    return ", ".join(f"{limit:,.10g} {unit}" for unit, limit in limits.items() if limit < float("inf"))


def _tally(comparison: Comparison, column: str) -> str:
    verdicts = Counter(
        by_column[column].verdict for by_column in comparison.samples.values() if column in by_column
    )
    counts = [verdicts["better"], verdicts["worse"], verdicts["same"]]
    return " / ".join(map(str, counts)) if any(counts) else ""


def _legend(comparison: Comparison) -> str:
    protocol = comparison.plan.protocol
    scored = (
        "every measured design" if protocol.score == "archive" else "the final population, where there is one"
    )
    seeds = f"{len(protocol.seeds)} seed{'s' * (len(protocol.seeds) > 1)}"
    legend = f"Mean (standard deviation) over {seeds}, scoring {scored}. The best mean is bold."
    if len(comparison.columns) > 1:
        legend += (
            "\nThe marks +, - and = say that an algorithm is better than, worse than or not told apart from"
            f"\nthe first of its row (Wilcoxon rank-sum test at {SIGNIFICANCE})."
        )
        if len(protocol.seeds) < _FEWEST_SEEDS_FOR_SIGNIFICANCE:
            legend += f" Telling them apart takes {_FEWEST_SEEDS_FOR_SIGNIFICANCE} seeds or more."
    return legend


def _notes(comparison: Comparison) -> list[str]:
    notes = comparison.plan.notes(comparison.rows)
    if missing := len(comparison.plan.rows) - len(comparison.rows):
        notes.append(f"{missing} of {len(comparison.plan.rows)} problems have no finished run yet")
    labels_by_note: dict[tuple[str, str], dict[str, None]] = {}
    for label, by_column in comparison.samples.items():
        for column, sample in by_column.items():
            for run in sample.runs.values():
                early = (
                    []
                    if run.stop_reason == SearchEnd.BUDGET
                    else [f"ended before its budget: {run.stop_reason}"]
                )
                for note in run.notes + early:
                    labels_by_note.setdefault((column, note), {})[label] = None
    for (column, note), labels in labels_by_note.items():
        where = ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} problems"
        notes.append(f"{column} on {where}: {note}")
    return notes


def _escaped(text: str) -> str:
    # An underscore inside a word has no meaning in Markdown.
    return re.sub(r"[\\`*\[\]<>|&$~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))


def _csv(header: str, lines: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    write_csv(Table(dict.fromkeys(header.split()), map(list, lines)), text)
    return text.getvalue()
