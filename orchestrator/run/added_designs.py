"""Moves the designs that `orchestrator add` left in a run folder into the journal."""

from pathlib import Path

from orchestrator.analysis.formatting import counted
from orchestrator.run.call_queue import CallQueue
from orchestrator.storage.requests import additions
from orchestrator.storage.writer import Journal
from orchestrator.study import Layout


def take_added(
    folder: Path, layout: Layout, call_queue: CallQueue, journal: Journal, now: float
) -> list[str]:
    """Record and commit them, and return the notes of that. No query to the search may be open.

    A design that the run has is left out, so a request that is taken twice, as after a crash, does no harm.
    """
    notes = []
    for addition in additions(folder):
        x, y = (
            layout.task.space.canonical(addition.x),
            layout.outputs.completed(addition.x, addition.measured),
        )
        if rows := call_queue.add_designs(x, y):
            notes.append(
                f"Added {counted(len(rows), 'design')} from {addition.source}, from design {rows[0]} on."
            )
            call_queue.note(notes[-1], now)
            journal.commit(now)
        addition.path.unlink(missing_ok=True)
    return notes
