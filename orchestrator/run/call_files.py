"""Stores the files that calls produce: for the calls that depend on them, for inspection, and as results."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from evaluators.call import Outcome
from evaluators.folders.retention import keep_folder
from orchestrator.execution.messages import Observation
from orchestrator.run.best_files import BestFiles
from orchestrator.run.handover import Handover
from orchestrator.storage import format as stored
from orchestrator.storage.folder import KEPT_CALLS
from orchestrator.storage.format import CallRow
from orchestrator.storage.reader import RunRecord


class CallFiles:
    """A prerequisite's files cost a call to make, so they are written before its outcome is committed."""

    def __init__(self, record: RunRecord) -> None:
        self._folder, self._layout = record.folder, record.layout
        self._specs = record.study.evaluators
        self.handover, self._best = Handover(record), BestFiles(record.folder)
        self._writer = ThreadPoolExecutor(1, "keep")

    def store(self, call: CallRow, outcome: Outcome, job_folder: Path | None) -> None:
        """Take the files of a call that ended. Raises OSError if those that others need cannot be stored."""
        name = self._layout.sources[call.evaluator].name
        keep = self._specs[name].keep
        if outcome.status == stored.DONE:
            self.handover.store(call, outcome.files)
            self._best.offer(call.id, (job_folder or outcome.files) if keep.best else None)
        if outcome.files is not None:
            limits = {"calls": keep.calls, "count": keep.count, "size": keep.size}
            self._writer.submit(keep_folder, self._folder / KEPT_CALLS, name, call.id, outcome, **limits)  # type: ignore[arg-type]

    def needed(self, prerequisites: Sequence[Observation]) -> dict[str, Outcome]:
        """The outputs and files that a call receives from its prerequisites."""
        needed = {}
        for observation in prerequisites:
            source = self._layout.sources[observation.evaluator]
            files = self.handover.files(observation.design, observation.evaluator)
            needed[source.name] = Outcome("done", source.named(observation.values or ()), files=files)
        return needed

    def close(self) -> None:
        """Wait until the kept folders are written."""
        self._writer.shutdown()
        self._best.close()
