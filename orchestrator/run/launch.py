"""`optimize` and `resume`: set up the folder, backend and coordinator, run, and write the result."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, closing, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from evaluators.call import Evaluator
from orchestrator.analysis.formatting import counted
from orchestrator.analysis.result import Result, result_of, write_result
from orchestrator.analysis.summary import summary_lines
from orchestrator.errors import InputError, RunError
from orchestrator.execution.base import Backend
from orchestrator.execution.capacity import capacity_for
from orchestrator.execution.connection import cluster_address, connect
from orchestrator.execution.inline import InlineBackend
from orchestrator.execution.job_plans import check_queues, job_plans, with_jobs
from orchestrator.execution.machine import usable_cpus
from orchestrator.run.coordinator import Coordinator, Stop
from orchestrator.run.interrupts import Interrupts
from orchestrator.run.preparation import PreparedRun, prepare_run
from orchestrator.run.progress import Progress
from orchestrator.run.request_watch import watching_requests
from orchestrator.run.steering import cancel_run_jobs
from orchestrator.storage.folder import STUDY, persistent_path
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.requests import STOP_NOW, requested
from orchestrator.storage.writer import Journal
from orchestrator.study import Study, load_study
from orchestrator.study.building import build_evaluators, study_files
from orchestrator.tracking.tracker import Tracker

Location: TypeAlias = str | PathLike[str]
StudySource: TypeAlias = Location | Mapping[str, Any] | Study

_FROM_PYTHON = (
    "\nIf the run was started from Python, continue it there: with `AskTell`, `minimize` or "
    "`optimize(..., resume=True)` on the same folder."
)


def optimize(
    study: StudySource,
    out: Location | None = None,
    *,
    overrides: Sequence[str] = (),
    address: str | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Result:
    """Run a study (a path, a dict or a `Study`) and leave its journal and `result.json` in `out`.

    `overrides` are "KEY=VALUE" strings, and `address` is a Ray cluster's. With `resume`, a run that `out`
    already holds is continued. `progress` shows the progress and the closing summary on standard error.

    Raises InputError before any budget is spent, and RunError for a run that cannot go on. After one Ctrl-C
    it returns the result so far, with the stop reason "interrupted"; a second raises KeyboardInterrupt.
    """
    loaded = load_study(study, overrides)
    return _run(loaded, None if out is None else Path(out), overrides, address, resume, progress)


def resume(
    folder: Location, *, overrides: Sequence[str] = (), address: str | None = None, progress: bool = True
) -> Result:
    """Continue a run, or extend it with overrides such as "budget.calls=900". See `optimize`.

    The study is read from its file again, or from the run's own copy where that file is gone. A study that
    holds Python callables is continued with `optimize(study, out=folder, resume=True)`.
    """
    folder = persistent_path(Path(folder)).absolute()
    source, earlier = _study_of_run(folder)
    keys = {override.partition("=")[0].strip() for override in overrides}
    kept = [old for old in earlier if old.partition("=")[0].strip() not in keys]
    overrides = [*kept, *overrides]
    study = load_study(source, overrides)
    if kept:
        # Without the values, which may be secrets.
        names = ", ".join(old.partition("=")[0].strip() for old in kept)
        study.note(f"An earlier --set still overrides the study's file for: {names}")
    advice = _FROM_PYTHON if isinstance(source, Study) else ""
    return _run(study, folder, overrides, address, True, progress, advice)


def _study_of_run(folder: Path) -> tuple[Path | Study, list[str]]:
    """Where to read a run's study from, and the overrides to apply to it."""
    setup = RunRecord(folder).setup
    if setup["path"] is not None:
        original = Path(setup["path"])
        for path in (original, folder / STUDY / original.name):
            if path.is_file():
                return path, setup["overrides"]
    home = Path(setup["folder"])
    return Study.from_stored(setup["study"], home if home.is_dir() else folder / STUDY), []


def _run(
    study: Study,
    out: Path | None,
    overrides: Sequence[str],
    address: str | None,
    continuing: bool,
    visible: bool,
    advice: str = "",
) -> Result:
    """`advice` is added to an error in building the evaluators."""
    on_ray = study.backend == "ray"
    if address is not None and not on_ray:
        raise InputError(f"the Ray address {address} was given, and the study says `backend: inline`")
    # On a cluster a solver may well be installed on the workers alone.
    local = not on_ray or cluster_address(address) is None
    try:
        evaluators = list(build_evaluators(study, isolate=on_ray, check_programs=local).values())
    except InputError as error:
        error.args = (f"{error}{advice}",)
        raise
    check_queues(study, evaluators)
    watched, interrupts = study_files(study, guessed=False), Interrupts()
    with ExitStack() as stack:
        stack.enter_context(interrupts.installed())
        prepared = stack.enter_context(
            prepare_run(study, out, continuing=continuing, overrides=overrides, watched=watched)
        )
        # First, so that MLflow loads while Ray starts.
        tracker = Tracker(prepared.folder, study)
        stack.callback(tracker.abandon)
        with ExitStack() as running:
            display = running.enter_context(Progress(prepared.folder, visible))
            for note in prepared.notes:
                display.say(note)
            backend = running.enter_context(_backend(prepared, evaluators, address, display.say))
            record, journal = stack.enter_context(prepared.open_leg(study_files(study)))
            display.say(f"{_start_message(record, backend)} Run folder: {prepared.folder}")
            stop, at_once = _coordinate(record, journal, backend, evaluators, interrupts, display.say)
            result = _end_leg(record, journal, backend, stop)
        if STOP_NOW in requested(prepared.folder):
            at_once = False
            cancel_run_jobs(prepared.folder)
        # Print the summary first, so that it can be read while the last data goes to MLflow.
        _show(["", *summary_lines(record, result)], visible)
        _show([] if at_once else tracker.finish(), visible)
    if at_once:
        raise KeyboardInterrupt
    if stop.error is not None:
        raise RunError(stop.error)
    return result


def _show(lines: Sequence[str], visible: bool) -> None:
    if visible and lines:
        with suppress(OSError):
            print(*lines, sep="\n", file=sys.stderr, flush=True)


@contextmanager
def _backend(
    prepared: PreparedRun, evaluators: Sequence[Evaluator], address: str | None, say: Callable[[str], None]
) -> Iterator[Backend]:
    study = prepared.study
    with ExitStack() as stack:
        if study.backend == "inline":
            # A function in a file finds its data files beside it, as it does on Ray.
            if any(isinstance(spec.python, str) for spec in study.evaluators.values()):
                stack.enter_context(chdir(study.folder))
            capacity = capacity_for(
                study.workers or 1, [spec.backend_seats for spec in study.evaluators.values()]
            )
            yield stack.enter_context(closing(InlineBackend(prepared.search_spec, evaluators, capacity)))
            return
        # Imported late, as Ray takes a second to import.
        from orchestrator.execution.nodes import private_cpus
        from orchestrator.execution.on_ray import RayBackend

        cpus = private_cpus(study)
        private = stack.enter_context(connect(address, cpus))
        if private and cpus > usable_cpus():
            say(f"Made room for {study.workers} workers on the {usable_cpus()} cores that it may use.")
        yield stack.enter_context(closing(RayBackend(study, prepared.search_spec, evaluators, say, private)))


def _start_message(record: RunRecord, backend: Backend) -> str:
    study = record.study
    made, workers = (
        counted(sum(record.layout.by_evaluator(record.charged).values()), "call"),
        with_jobs(backend.capacity(), job_plans(study), study.workers).workers,
    )
    verb = "Running" if len(record.legs) == 1 else f"Resuming, after {made},"
    room = f"up to {workers} at once" if workers else "no worker yet"
    mode = f"batches of {study.batch_size}" if study.mode == "batch" else "async"
    return (
        f"{verb} {study.name}: {study.algorithm.name}, seed {record.seed}, {mode}, {study.backend}, {room}."
    )


def _coordinate(
    record: RunRecord,
    journal: Journal,
    backend: Backend,
    evaluators: Sequence[Evaluator],
    interrupts: Interrupts,
    say: Callable[[str], None],
) -> tuple[Stop, bool]:
    """Run the coordinator. Return why it stopped, and whether a second signal stopped it at once."""
    try:
        coordinator = Coordinator(record, journal, backend, say, evaluators)
        interrupts.on_first = coordinator.interrupt
        with watching_requests(record.folder, coordinator, interrupts):
            return coordinator.run(), False
    except KeyboardInterrupt:
        # The signal may have interrupted a step, so go back to the last commit, which is consistent.
        journal.discard()
        return Stop(StopReason.INTERRUPTED), True


def _end_leg(record: RunRecord, journal: Journal, backend: Backend, stop: Stop) -> Result:
    journal.commit(backend.now(), stop.reason, stop.error)
    record.refresh()
    result = result_of(record)
    try:
        write_result(result)
    except OSError as error:
        raise RunError(stop.error or f"cannot write the result to {record.folder}: {error}") from error
    return result
