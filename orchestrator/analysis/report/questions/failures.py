"""Report section: what failed?"""

import re

import numpy as np

from orchestrator.analysis.formatting import counted, pairs, shown
from orchestrator.analysis.report.data import ReportData, thinned
from orchestrator.analysis.report.failing_region import failing_region
from orchestrator.analysis.report.parts import Answer, Block, Cell, Grid, Listing, Tone, listed, percent
from orchestrator.storage import format as stored
from orchestrator.storage.folder import KEPT_CALLS
from orchestrator.storage.format import OutcomeRow

_MOST_KINDS, _MOST_EXAMPLES, _LONGEST_CAUSE, _LONGEST_DETAIL = 25, 5, 200, 4_000
_MOST_EXPLAINED, _MOST_SAMPLED = 3, 2_000
_TONES: dict[str, Tone] = {stored.FAILED: "bad", stored.TIMED_OUT: "warn"}
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?", re.IGNORECASE)


def answer(data: ReportData) -> Answer:
    """Failures grouped by cause, with the logs of the commonest."""
    result, record = data.result, data.record
    failed, calls = sum(result.failures.values()), sum(result.calls.values())
    sentences, blocks = [], list[Block]()
    if error := record.legs[-1].error:
        sentences.append("The run stopped on an error.")
        blocks.append(Listing("The error that stopped the run", error[:_LONGEST_DETAIL], folded=False))
    if failed:
        names = sorted(filter(result.failures.get, result.failures), key=lambda name: -result.failures[name])
        share = percent(failed / calls)
        sentences.append(f"{failed:,} of {counted(calls, 'call')} failed ({share}), in {listed(names)}.")
        sentences += filter(None, (_where(data, name) for name in names[:_MOST_EXPLAINED]))
    else:
        sentences.append("No call failed.")
    if result.lost:
        sentences.append(f"{counted(result.lost, 'attempt')} lost with a worker or the driver cost nothing.")
    if kinds := _kinds(data):
        blocks.append(_table(data, kinds))
        blocks += [_example(data, kind[0]) for kind in kinds if kind[0].status in _TONES][:_MOST_EXAMPLES]
    return Answer(" ".join(sentences), blocks)


def _where(data: ReportData, evaluator: str) -> str | None:
    layout = data.layout
    own = np.flatnonzero(data.charged & (data.called == layout.evaluator_names.index(evaluator)))
    # A retry would count its design twice.
    attempts = thinned(own[np.unique(data.design[own], return_index=True)[1]], _MOST_SAMPLED)
    x, failed = data.record.x[data.design[attempts]], ~data.done[attempts]
    if (region := failing_region(data.task.space, x, failed)) is None:
        return None
    value = shown(layout.flat(x[region.row])[region.column])
    inside, outside = (percent(failed[side].mean()) for side in (region.inside, ~region.inside))
    condition = f"{layout.columns[region.column]} {region.relation} {value}"
    return f"{evaluator} failed on {inside} of the designs with {condition}, and on {outside} of the others."


def _kinds(data: ReportData) -> list[list[OutcomeRow]]:
    """Group the attempts whose error messages differ only in their numbers, the largest group first."""
    kinds: dict[tuple[int, str, str], list[OutcomeRow]] = {}
    for call, outcome in zip(data.calls, data.record.outcomes, strict=True):
        if outcome.status != stored.DONE:
            kinds.setdefault((call.evaluator, outcome.status, _NUMBER.sub("", _cause(outcome))), []).append(
                outcome
            )
    return sorted(kinds.values(), key=len, reverse=True)


def _cause(outcome: OutcomeRow) -> str:
    return (outcome.error or "").strip().partition("\n")[0][:_LONGEST_CAUSE]


def _table(data: ReportData, kinds: list[list[OutcomeRow]]) -> Grid:
    rows: list[list[str | Cell]] = []
    for kind in kinds[:_MOST_KINDS]:
        first, designs = kind[0], dict.fromkeys(str(data.design[outcome.id]) for outcome in kind)
        name = data.layout.sources[data.evaluator[first.id]].label
        status = Cell(first.status, _TONES.get(first.status, "quiet"))
        rows.append([name, status, _cause(first), listed(list(designs), 4), f"{len(kind):,}"])
    return Grid("", ["Evaluator", "Ending", "Cause", "Designs", "Attempts"], rows, len(kinds) - len(rows), 4)


def _example(data: ReportData, outcome: OutcomeRow) -> Listing:
    record, call = data.record, data.calls[outcome.id]
    name = data.layout.sources[call.evaluator].label
    parts = {"error": outcome.error, "design": pairs(data.layout.design(record.x[call.design]), 30)}
    parts |= record.details(outcome.id)
    if kept := next((record.folder / KEPT_CALLS).glob(f"*/{call.id}"), None):
        parts["folder"] = str(kept.relative_to(record.folder))
    texts = {key: str(value).strip()[-_LONGEST_DETAIL:] for key, value in parts.items() if value is not None}
    lines = [f"{key}:" + ("\n" if "\n" in text else " ") + text for key, text in texts.items() if text]
    return Listing(f"{name} on design {call.design}: {_cause(outcome)}", "\n".join(lines))
