"""A run whose calls are made by its user: in a lab, or under another scheduler."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias

from evaluators.call import Design, Measured, Outcome
from orchestrator.analysis.result import Result, result_of, write_result
from orchestrator.errors import InputError
from orchestrator.execution.search_host import SearchHost
from orchestrator.run.added_designs import take_added
from orchestrator.run.call_queue import CallQueue
from orchestrator.run.preparation import prepare_run
from orchestrator.run.replay import read_replay_log
from orchestrator.run.snapshots import Snapshots
from orchestrator.storage.folder import DAMAGED_JOURNAL
from orchestrator.storage.format import CallRow, StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.study import load_study
from orchestrator.study.reading.error_messages import shown
from orchestrator.tracking.tracker import Tracker

if TYPE_CHECKING:
    from orchestrator.run.launch import Location, StudySource

Told: TypeAlias = Mapping[str, Measured] | Measured

_LOG = logging.getLogger("orchestrator")
_ONE_PROCESS = (
    "an AskTell belongs to the process that opened it. Send the calls to other processes, and `tell` their "
    "results here."
)


@dataclass(frozen=True)
class OpenCall:
    """A call to make: measure `outputs` of `evaluator` at `variables`, and tell them under `id`.

    `variables` holds the values of the call's case too.
    """

    id: int
    design: int
    evaluator: str
    outputs: tuple[str, ...]
    variables: Design
    reason: str


class AskTell:
    """Starts a run in `out`, or continues the one there with its open calls still open.

    Each `ask` and `tell` is in the journal when it returns. The study's evaluators need neither `python` nor
    `command`. A time budget counts only while the object is open; close it, or use it in a `with` block.
    Threads may share one, and processes may not.
    """

    def __init__(
        self, study: "StudySource", out: "Location | None" = None, *, overrides: Sequence[str] = ()
    ) -> None:
        self._study = load_study(study, overrides)
        self._failures = {name: spec.failures for name, spec in self._study.evaluators.items()}
        folder = None if out is None else Path(out)
        with ExitStack() as stack:
            prepared = stack.enter_context(
                prepare_run(self._study, folder, continuing=True, overrides=overrides)
            )
            self._record, self._journal = stack.enter_context(prepared.open_leg())
            self._search_spec = prepared.search_spec
            self._origin = time.time() - self._record.seconds
            self._snapshots = Snapshots(self._record)
            self._workers = self._parallelism(1)
            self._is_current = False
            self._load()
            self._tracker = Tracker(prepared.folder, self._study)
            stack.callback(self._tracker.abandon)
            self._resources: ExitStack | None = stack.pop_all()
        self._stop_reason: str | None = None
        self._process, self._lock, self._in_transaction = os.getpid(), threading.RLock(), False
        for note in prepared.notes:
            _LOG.warning(note)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise InputError(_ONE_PROCESS)

    @property
    def pending(self) -> list[OpenCall]:
        """The calls that were handed out and not yet told."""
        with self._transaction(changing=False):
            return [self._describe(call) for call, _ in self._call_queue.in_flight.values()]

    @property
    def finished(self) -> bool:
        """Whether the last `ask` found that the run is over."""
        return self._stop_reason is not None

    def ask(self, count: int = 1) -> list[OpenCall]:
        """Up to `count` new calls. Fewer come when the search waits for open calls, or the run is over."""
        if not isinstance(count, Real) or not count >= 1 or count % 1:
            raise InputError(f"ask for at least one call, as a whole number, not {count!r}")
        with self._transaction():
            return self._ask(int(count))

    def tell(self, call: OpenCall | int, outputs: Told) -> None:
        """Record what a call measured: a value for each output, or one number where there is one output.

        A value that is missing or no finite number is refused and the call stays open; see `fail`. One of
        the evaluator's `failure_values` is recorded as a failed call.
        """
        with self._transaction():
            known = self._open_call(call)
            readers = self._study.evaluators[known.evaluator].outputs
            outcome = Outcome("done", _values(known, outputs, {name: r.size for name, r in readers.items()}))
            self._finish(known.id, self._failures[known.evaluator].judge(outcome))

    def fail(self, call: OpenCall | int, reason: str = "no result") -> None:
        """Record that a call was made, and so is charged, but gave no result."""
        with self._transaction():
            self._finish(self._open_call(call).id, Outcome("failed", error=str(reason)))

    def result(self) -> Result:
        """The result so far."""
        with self._transaction(changing=False):
            self._record.refresh()
            return result_of(self._record)

    def close(self) -> None:
        """Write `result.json` and release the folder."""
        if os.getpid() != self._process:
            return
        with self._transaction(changing=False, reload=False):
            resources, self._resources = self._resources, None
            if resources is not None:
                with resources:
                    self._journal.commit(time.time(), self._stop_reason or StopReason.PAUSED)
                    self._record.refresh()
                    write_result(result_of(self._record))
                    self._tracker.finish()

    @contextmanager
    def _transaction(self, changing: bool = True, reload: bool = True) -> Iterator[None]:
        """Admit one caller at a time. If a step was interrupted, roll back to the last commit."""
        if os.getpid() != self._process:
            raise InputError(_ONE_PROCESS)
        with self._lock:
            if self._in_transaction:
                raise InputError("this AskTell was called from inside its own call, as by a signal handler")
            if changing and self._resources is None:
                raise InputError(f"this AskTell is closed; open {self._record.folder} again to go on")
            try:
                self._in_transaction = True
                if reload and not self._is_current and self._resources is not None:
                    self._record = RunRecord(self._record.folder)
                    self._load()
                yield
            except BaseException as error:
                # Bad input is refused before anything has changed.
                if self._resources is not None and not isinstance(error, InputError):
                    self._is_current = False
                    self._journal.discard()
                raise
            finally:
                self._in_transaction = False

    def _load(self) -> None:
        """Build the open calls and the search from the journal."""
        self._call_queue = CallQueue(self._record, self._journal, time.time())
        allowance = self._call_queue.allowance(0.0, self._workers)
        replay_log = read_replay_log(self._record, allowance, self._snapshots.load(), True)
        self._host = SearchHost(self._search_spec, replay_log)
        self._journal.add_capacity(time.time(), self._workers)
        self._is_current = True

    def _ask(self, count: int) -> list[OpenCall]:
        call_queue, now = self._call_queue, time.time()
        if now - self._origin >= (self._study.budget.time or math.inf):
            self._stop_reason = None if call_queue.in_flight else StopReason.BUDGET
            return []
        take_added(self._record.folder, self._record.layout, call_queue, self._journal, now)
        shortfall = count - sum(map(len, call_queue.ready))
        batch, snapshot = self._study.mode == "batch", None
        while shortfall > 0 and not (batch and call_queue.pending):
            if (workers := self._parallelism(count + len(call_queue.in_flight))) > self._workers:
                self._workers = workers
                self._journal.add_capacity(now, workers)
            allowance = call_queue.allowance(now - self._origin, self._workers)
            query = call_queue.next_query(allowance, None if batch else shortfall, workers if batch else None)
            reply = self._host.answer(query)
            call_queue.accept(query, reply, now)
            for note in call_queue.notes_of(reply):
                call_queue.note(note, now)
            self._stop_reason, snapshot = reply.stop_reason, reply.snapshot or snapshot
            # Formulas are computed at once, and the search may go on with their values.
            shortfall = (count - sum(map(len, call_queue.ready))) * bool(
                reply.orders and call_queue.new_observations
            )
        oldest = sorted(call for queue in call_queue.ready for call in queue)[:count]
        calls = [call_queue.take(call_queue.evaluator_of(call), now) for call in oldest]
        self._journal.commit(time.time())
        if snapshot is not None:
            self._snapshots.save(snapshot)
        return [self._describe(call) for call in calls]

    def _parallelism(self, open_calls: int) -> int:
        return self._study.batch_size if self._study.mode == "batch" else self._study.workers or open_calls

    def _open_call(self, call: OpenCall | int) -> OpenCall:
        number = call.id if isinstance(call, OpenCall) else call
        if not isinstance(number, Real) or number not in self._call_queue.in_flight:
            raise InputError(f"call {number!r} is not open: it was told already, or never handed out")
        known = self._describe(self._call_queue.in_flight[number][0])
        if isinstance(call, OpenCall) and call != known and (self._record.folder / DAMAGED_JOURNAL).exists():
            raise InputError(f"call {number} has had another number since the repair: find it in `pending`")
        return known

    def _finish(self, call: int, outcome: Outcome) -> None:
        now = time.time()
        self._call_queue.finish(call, outcome, self._call_queue.in_flight[call][1], now, None)
        self._journal.commit(now)

    def _describe(self, call: CallRow) -> OpenCall:
        source = self._record.layout.sources[call.evaluator]
        return OpenCall(
            call.id,
            self._call_queue.design_number(call.design),
            source.name,
            tuple(output.name for output in source.outputs),
            self._call_queue.inputs(call).design,
            call.reason,
        )


def _values(call: OpenCall, outputs: Told, sizes: Mapping[str, int | None]) -> dict[str, Measured]:
    if not isinstance(outputs, Mapping):
        if len(call.outputs) != 1:
            raise InputError(f"call {call.id} needs a value for each of {', '.join(call.outputs)}")
        outputs = {call.outputs[0]: outputs}
    told: dict[str, Measured] = {}
    for name, size in sizes.items():
        if name not in outputs:
            given = ", ".join(map(shown, outputs)) or "nothing"
            raise InputError(f"call {call.id} needs a value for {name}, and was told {given}")
        value: Any = outputs[name]
        entries = [value] if size is None else value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(entries, list | tuple) or len(entries) != (size or 1):
            found = f"a list of {len(entries):,}" if isinstance(entries, list | tuple) else shown(value)
            raise InputError(f"call {call.id}: {name} must be a list of {size:,} numbers, not {found}")
        for index, entry in enumerate(entries):
            if not isinstance(entry, Real) or not math.isfinite(entry):
                place = name if size is None else f"{name}[{index}]"
                raise InputError(
                    f"call {call.id}: {place} is {entry!r}, not a finite number. Use `fail` if it has none."
                )
        told[name] = float(value) if size is None else list(map(float, entries))
    return told
