"""Stores the files that calls produce, for the calls that depend on them or for inspection."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from evaluators.call import Outcome
from evaluators.folders.retention import keep_folder
from orchestrator.execution.messages import Observation
from orchestrator.storage import format as stored
from orchestrator.storage.folder import HANDOVER, KEPT_CALLS, write_whole
from orchestrator.storage.format import CallRow
from orchestrator.storage.reader import RunRecord


class CallFiles:
    """A prerequisite's files cost a call to make, so they are written before its outcome is committed."""

    def __init__(self, record: RunRecord) -> None:
        self._folder, self._layout = record.folder, record.layout
        self._specs = record.study.evaluators
        task = self._layout.task
        evaluators = range(len(task.evaluators))
        self._needs = [set(task.with_prerequisites([e])) - {e} for e in evaluators]
        called = [e for e in task.useful if not task.is_formula[e]]
        self._dependents = [{d for d in called if e in self._needs[d]} for e in evaluators]
        self._done: dict[int, set[int]] = {}
        self._obsolete: list[Path] = []
        self._writer = ThreadPoolExecutor(1, "keep")
        if any(self._needs):
            for outcome in record.outcomes:
                if outcome.status == stored.DONE:
                    self._mark_done(record.calls[outcome.call])
            self._obsolete.clear()

    def store(self, call: CallRow, outcome: Outcome) -> None:
        """Take the files of a call that ended. Raises OSError if those that others need cannot be stored."""
        if outcome.status == stored.DONE:
            if outcome.files is not None and self._dependents[call.evaluator]:
                write_whole(self._handover(call.design, call.evaluator), outcome.files)
            self._mark_done(call)
        if outcome.files is not None:
            name = self._layout.sources[call.evaluator].name
            keep = self._specs[name].keep
            limits = {"calls": keep.calls, "count": keep.count, "size": keep.size}
            self._writer.submit(keep_folder, self._folder / KEPT_CALLS, name, call.id, outcome, **limits)  # type: ignore[arg-type]

    def needed(self, prerequisites: Sequence[Observation]) -> dict[str, Outcome]:
        """The outputs and files that a call receives from its prerequisites."""
        layout, needed = self._layout, {}
        for observation in prerequisites:
            path, source = (
                self._handover(observation.design, observation.evaluator),
                layout.sources[observation.evaluator],
            )
            files = path.read_bytes() if path.exists() else None
            needed[source.name] = Outcome("done", source.named(observation.values or ()), files=files)
        return needed

    def delete_obsolete(self) -> None:
        """After a commit: delete the files whose dependent calls are all done."""
        while self._obsolete:
            self._obsolete.pop().unlink(missing_ok=True)

    def close(self) -> None:
        """Wait until the kept folders are written."""
        self._writer.shutdown()

    def _mark_done(self, call: CallRow) -> None:
        if self._needs[call.evaluator]:
            done = self._done.setdefault(call.design, set())
            done.add(call.evaluator)
            served = [need for need in self._needs[call.evaluator] if self._dependents[need] <= done]
            self._obsolete += [self._handover(call.design, need) for need in served]

    def _handover(self, design: int, evaluator: int) -> Path:
        return self._folder / HANDOVER / f"{design}-{evaluator}"
