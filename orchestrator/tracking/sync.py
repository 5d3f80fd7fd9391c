"""Synchronises one MLflow run with a journal, from whatever state the store is in."""

import fcntl
import getpass
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.storage.folder import CACHE
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.tracking import artifacts, description
from orchestrator.tracking.client import connect, experiment_id
from orchestrator.tracking.metrics import MetricSeries, Sample
from orchestrator.tracking.store import Store

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

RUN_TAG = "orchestrator.run"
#: How many outcomes the metrics cover. It is kept in the store, so it is right for a restored backup too.
_CURSOR_TAG = "orchestrator.outcomes"
#: The state of a stopped run at which everything was sent.
_COMPLETE_TAG = "orchestrator.complete"

_METRICS_A_BATCH, _PARAMS_A_BATCH = 900, 100
_SECONDS_BETWEEN_IDLE_CHECKS = 15.0
_STATUS = {
    StopReason.RUNNING: "RUNNING",
    StopReason.ERROR: "FAILED",
    StopReason.KILLED: "KILLED",
    StopReason.INTERRUPTED: "KILLED",
}


@dataclass
class _Refresh:
    """Artifacts that are regenerated when the run has progressed, within a share of one core.

    A run that is younger than `after` seconds has none until it stops.
    """

    write: Callable[[RunRecord, Path], None]
    cpu_share: float
    after: float = 0.0
    due: float = 0.0
    shown: object = None


class MlflowSync:
    """Copies a journal to MLflow. Every method can be retried after a failure; none writes to the journal."""

    def __init__(self, folder: Path, store: Store, experiment: str) -> None:
        self.record = RunRecord(folder)
        #: MLflow's ids of the experiment and the run, once they are known.
        self.ids: tuple[str | None, str | None] = (None, None)
        self._store, self._experiment = store, experiment
        self._client: MlflowClient | None = None
        self._series = MetricSeries(self.record)
        self._samples: list[Sample] = []
        self._sent: object = None
        self._checked = 0.0
        self._refreshes: list[_Refresh] = []
        self._is_stopping = False

    def send_progress(self) -> None:
        """Send the params, tags, metrics and status that the store lacks."""
        revision = self.record.revision
        self.record.refresh()
        if self.record.revision != revision:
            self._series, self._samples = MetricSeries(self.record), []
        self._samples += self._series.new_samples()
        is_idle = (
            self._sent == self._position and time.monotonic() - self._checked < _SECONDS_BETWEEN_IDLE_CHECKS
        )
        if is_idle and self._client is not None:
            return
        with self._connected() as client:
            run = self._run(client)
            self._send_description(client, run)
            self._send_metrics(client, run)
            status = _STATUS.get(self._stop_reason, "FINISHED")
            if status == "RUNNING" and run.info.status != status:
                client.update_run(run.info.run_id, status)
            elif status != "RUNNING" and (run.info.status, run.info.end_time) != (status, self._end_time):
                client.set_terminated(run.info.run_id, status, self._end_time)
        self._sent, self._checked = self._position, time.monotonic()

    def send_artifacts(self, final: bool = False) -> None:
        """After `send_progress`: refresh the artifacts that are due, or if `final` all that are stale."""
        run_id = str(self.ids[1])
        with self._connected() as client:
            if final and self._is_complete(client, run_id):
                return
            for refresh in self._refreshes:
                is_due = time.monotonic() >= refresh.due and self.record.seconds >= refresh.after
                if refresh.shown != self._position and (final or is_due):
                    began = time.process_time()
                    with tempfile.TemporaryDirectory(prefix="orchestrator-artifacts-") as made:
                        refresh.write(self.record, Path(made))
                        client.log_artifacts(run_id, made)
                    refresh.due = time.monotonic() + (time.process_time() - began) / refresh.cpu_share
                    refresh.shown = self._position
            if final:
                client.set_tag(run_id, _COMPLETE_TAG, self._position)

    def announce_stop(self) -> None:
        """From any thread: show the run as interrupted now, as it may be killed before it says so itself."""
        self._is_stopping, client, run_id = True, self._client, self.ids[1]
        if client is not None and run_id is not None and self.record.stop_reason == StopReason.RUNNING:
            client.set_terminated(run_id, _STATUS[StopReason.INTERRUPTED])
            client.set_tag(run_id, "stop_reason", StopReason.INTERRUPTED.value)

    def look_up(self) -> None:
        """Learn the `ids` of a run that another process synchronises, if it is in the store yet."""
        with self._connected() as client:
            experiment, run = self._search(client)
            self.ids = (experiment, run.info.run_id if run else None)

    def was_deleted(self, run_id: str | None) -> bool:
        """Whether the store has this run marked as deleted."""
        from mlflow.exceptions import MlflowException

        with self._connected() as client, suppress(MlflowException):
            return run_id is not None and client.get_run(run_id).info.lifecycle_stage == "deleted"
        return False

    @property
    def _stop_reason(self) -> StopReason:
        reason = self.record.stop_reason
        return StopReason.INTERRUPTED if self._is_stopping and reason == StopReason.RUNNING else reason

    @property
    def _position(self) -> str:
        record = self.record
        return f"leg {len(record.legs)}, {record.outcome_count} outcomes, {self._stop_reason}"

    @property
    def _end_time(self) -> int:
        return int(self.record.legs[-1].ended * 1000)

    @contextmanager
    def _connected(self) -> Iterator["MlflowClient"]:
        """A client. After a failure, the store is opened and the run is looked up again."""
        try:
            self._client = self._client or connect(self._store)
            yield self._client
        except BaseException:
            self._client, self._sent = None, None
            raise

    def _run(self, client: "MlflowClient") -> "Run":
        if self._sent is not None:
            known = client.get_run(str(self.ids[1]))
            if known.info.lifecycle_stage == "active":
                return known
        record = self.record
        experiment, run = self._search(client)
        if run is None:
            tags = {RUN_TAG: record.run_id, "step": self._series.unit} | artifacts.TAGS
            with suppress(KeyError, OSError):  # A container's user may have no name.
                tags["mlflow.user"] = getpass.getuser()
            started = int(record.legs[0].started * 1000)
            run = client.create_run(experiment, started, tags, record.folder.resolve().name)
        if run.info.run_id != self.ids[1]:
            self._refreshes = [
                _Refresh(artifacts.write_best, cpu_share=0.01),
                _Refresh(artifacts.write_plots, cpu_share=0.03, after=15),
                _Refresh(artifacts.write_report, cpu_share=0.01, after=120),
            ]
        self.ids = (experiment, run.info.run_id)
        return run

    def _search(self, client: "MlflowClient") -> "tuple[str, Run | None]":
        experiment = experiment_id(client, self._store, self._experiment, self.record.folder)
        found = client.search_runs([experiment], f"tags.`{RUN_TAG}` = '{self.record.run_id}'")
        return experiment, min(found, key=lambda run: str(run.info.run_id), default=None)

    def _send_description(self, client: "MlflowClient", run: "Run") -> None:
        from mlflow.entities import Param, RunTag

        run_id, has = run.info.run_id, run.data
        wanted = description.tags(self.record) | {"stop_reason": self._stop_reason.value}
        tags = [RunTag(k, v) for k, v in wanted.items() if has.tags.get(k) != v]
        if tags or self._sent is None:
            params = [Param(k, v) for k, v in description.params(self.record).items() if k not in has.params]
            for start in range(0, len(params), _PARAMS_A_BATCH):
                client.log_batch(run_id, params=params[start : start + _PARAMS_A_BATCH])
            client.log_batch(run_id, tags=tags)

    def _send_metrics(self, client: "MlflowClient", run: "Run") -> None:
        from mlflow.entities import Metric, RunTag

        cursor = int(run.data.tags.get(_CURSOR_TAG, -1))
        samples = [sample for sample in self._samples if sample.outcomes > cursor]
        is_running, has_moved = self.record.stop_reason == StopReason.RUNNING, self._sent != self._position
        if has_moved and not is_running:
            samples += self._series.closing_samples()
        for start in range(0, len(samples), _METRICS_A_BATCH):
            batch, rest = samples[start:][:_METRICS_A_BATCH], samples[start + _METRICS_A_BATCH :]
            client.log_batch(run.info.run_id, metrics=[Metric(*sample[1:]) for sample in batch])
            # Move the cursor only after sending. If that makes a point go twice, MLflow drops the exact
            # duplicate.
            covered = rest[0].outcomes - 1 if rest else batch[-1].outcomes
            client.log_batch(run.info.run_id, tags=[RunTag(_CURSOR_TAG, str(covered))])
        if has_moved and is_running and (present := self._series.present_samples()):
            client.log_batch(run.info.run_id, metrics=[Metric(*sample[1:]) for sample in present])

    def _is_complete(self, client: "MlflowClient", run_id: str) -> bool:
        is_marked = client.get_run(run_id).data.tags.get(_COMPLETE_TAG) == self._position
        return is_marked and any(file.path == artifacts.REPORT for file in client.list_artifacts(run_id))


@contextmanager
def sync_lock(folder: Path, wait: bool) -> Iterator[bool]:
    """Lock the folder against other synchronisers. Without `wait`, yields False if one holds the lock."""
    with ExitStack() as stack:
        is_free = True
        # A folder that cannot be written holds no live run, so it needs no lock.
        with suppress(OSError):
            (folder / CACHE).mkdir(exist_ok=True)
            lock = stack.enter_context((folder / CACHE / "tracking.lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                is_free = False
        yield is_free
