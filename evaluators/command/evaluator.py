"""Evaluators that run a program in a folder of its own, or only read what an earlier one left."""

import errno
import os
import time
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from evaluators.call import STOPPED, Call, Outcome, timed_out
from evaluators.command.log_watch import LogWatch
from evaluators.command.outputs import find_output, read_outputs
from evaluators.command.program_check import ProgramCheck, search_path
from evaluators.command.recipe import OUTPUTS_FILE, Launch, Recipe
from evaluators.errors import CallError, shorten
from evaluators.failure_values import FailureValues
from evaluators.folders.archive import make_room
from evaluators.folders.call_folder import CallFolder, FolderRules, call_folder
from evaluators.folders.retention import file_name
from evaluators.processes.cancellation import Cancellation
from evaluators.processes.environment import call_environment
from evaluators.processes.guard import Exit, Guard, borrowed_guard, close_free_guards
from evaluators.reading.reader import Reader
from evaluators.reading.text import tail

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_SECONDS_BETWEEN_READS = 2.0


@dataclass(frozen=True)
class Command:
    """`bundle` is an archive of the files that each call starts with. With no `recipe`, nothing is run.

    `verbose` has each outcome say which line every value came from. `fail_on` is also looked for in the
    files that `watch` names. Outputs that other nodes write may take `file_wait` seconds to show up.
    """

    name: str
    recipe: Recipe | None
    readers: tuple[Reader, ...] = ()
    bundle: bytes | None = None
    timeout: float | None = None
    exit_codes: tuple[int, ...] = (0,)
    fail_on: str | None = None
    rules: FolderRules = field(default_factory=FolderRules)
    verbose: bool = False
    failures: FailureValues = field(default_factory=FailureValues)
    watch: tuple[str, ...] = ()
    file_wait: float = 0.0
    programs: ProgramCheck | None = None
    _cancellation: Cancellation = field(default_factory=Cancellation, init=False)

    def __call__(self, call: Call) -> Outcome:
        if self._cancellation.is_cancelled:
            return STOPPED
        try:
            with borrowed_guard() as guard, call_folder(guard.scratch, call, self.rules) as folder:
                outcome = self._attempt(call, guard, folder)
                return outcome if outcome is STOPPED else folder.attach(outcome)
        except OSError as error:
            # A full disk is no fault of the design, and the run must not pay for it.
            if error.errno in _DISK_FULL:
                raise
            return Outcome("failed", error=f"cannot use the call's folder: {error}")
        finally:
            if self._cancellation.is_cancelled:
                close_free_guards()

    def close(self) -> None:
        """Kill its running calls, and end the guards that are idle."""
        self._cancellation.cancel()
        close_free_guards()

    def _attempt(self, call: Call, guard: Guard, folder: CallFolder) -> Outcome:
        try:
            if self.recipe is None:
                folder.fill(call, self.bundle)
                return self.failures.judge(read_outputs(self.readers, folder, None, verbose=self.verbose))
            launch = self.recipe.launch(call)
            # A prerequisite's results must not pass for this call's.
            folder.fill(call, self.bundle, without=[launch.results or OUTPUTS_FILE])
            for name, data in launch.inputs.items():
                folder.write(name, data)
        except (CallError, ValueError) as error:
            return Outcome("failed", error=str(error))
        stdout, stderr = (make_room(folder.path, f"{file_name(self.name)}.{s}") for s in ("stdout", "stderr"))
        details: dict[str, object] = {"command": shorten(launch.shown, 2000)}
        try:
            with closing(LogWatch(self.fail_on, folder, (stdout, stderr), self.watch)) as logs:
                ending, expired = self._run(launch, guard, folder.path, stdout, stderr, logs)
        except OSError as error:
            if error.errno in _DISK_FULL:
                raise
            return Outcome("failed", error=_cannot_start(launch.argv[0], error), details=details)
        if self._cancellation.is_cancelled:
            return STOPPED
        if not logs.seen:
            details["exit_status"] = ending.status
        if expired and self.timeout and not logs.seen:
            outcome = timed_out(self.timeout, {})
        elif failure := logs.failure():
            outcome = Outcome("failed", error=failure)
        else:
            outcome = self.failures.judge(self._judge(launch, ending, folder, stdout, stderr))
        if outcome.status != "done":
            details |= {log.suffix[1:]: text for log in (stdout, stderr) if (text := tail(log))}
        return replace(outcome, details=details | dict(outcome.details))

    def _run(
        self, launch: Launch, guard: Guard, folder: Path, stdout: Path, stderr: Path, logs: LogWatch
    ) -> tuple[Exit, bool]:
        """How the program ended, and whether by its timeout."""
        assert self.recipe is not None
        env = call_environment(self.recipe.cpus, launch.env)
        env["PATH"] = search_path(env.get("PATH", os.defpath), folder, folder_first=bool(self.recipe.dakota))
        env["PWD"] = str(folder)
        with Path(os.devnull).open("rb") as nothing, stdout.open("ab") as out, stderr.open("ab") as err:
            guard.start(launch.argv, folder, env, [nothing.fileno(), out.fileno(), err.fileno()])
        with self._cancellation.watching(guard.stop, self.timeout) as watch:
            return guard.wait(logs.has_failed), watch.expired

    def _judge(self, launch: Launch, ending: Exit, folder: CallFolder, stdout: Path, stderr: Path) -> Outcome:
        if ending.status not in self.exit_codes:
            said = (tail(stderr) or tail(stdout)).rpartition("\n")[2].strip()
            return Outcome("failed", error=f"the command {ending}" + (f": {shorten(said)}" if said else ""))
        deadline = time.monotonic() + self.file_wait
        while (outcome := self._read(launch, folder, stdout)).error and time.monotonic() < deadline:
            if not self._cancellation.sleep(min(_SECONDS_BETWEEN_READS, self.file_wait)):
                break
        if ending.strays and outcome.error:
            note = "the command left processes running, which were killed: it must wait for its solver"
            return replace(outcome, error=f"{outcome.error}\n{note}")
        return outcome

    def _read(self, launch: Launch, folder: CallFolder, stdout: Path) -> Outcome:
        assert self.recipe is not None
        if not (self.recipe.dakota and launch.results):
            return read_outputs(self.readers, folder, stdout, verbose=self.verbose)
        try:
            path = find_output(folder, launch.results, must_be_new=True)
            return Outcome("done", self.recipe.dakota.format.results(path))
        except CallError as error:
            return Outcome("failed", error=f"cannot read {launch.results}: {error}")


def _cannot_start(program: str, error: OSError) -> str:
    advice = {
        errno.ENOENT: "; it, or the interpreter in its #! line, is not on this node",
        errno.EACCES: "; if the temporary folder forbids programs, set TMPDIR to another",
    }
    return f"cannot start {program}: {error.strerror}{advice.get(error.errno or 0, '')}"
