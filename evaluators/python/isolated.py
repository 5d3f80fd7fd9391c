"""Runs a function in a guarded child process, so that a crash or a timeout fails only one call."""

import os
import pickle
import sys
import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from evaluators.call import STOPPED, Call, Outcome, timed_out
from evaluators.errors import SetupError
from evaluators.failure_values import FailureValues
from evaluators.folders.call_folder import FolderRules, call_folder
from evaluators.processes.cancellation import SLICE_SECONDS, Cancellation
from evaluators.processes.environment import call_environment, expand
from evaluators.processes.guard import Guard, is_readable
from evaluators.python.serialisation import SerialisedFunction, StudyFiles
from evaluators.reading.text import tail

#: Imports do not count against a call's timeout, but have this longer limit.
_LEAST_LOADING_SECONDS = 600.0
_BOOTSTRAP = (
    "import sys; sys.path.insert(0, sys.argv.pop()); import evaluators.python.host as host; "
    "sys.path.append(sys.path.pop(0)); host.main()"
)


class _Host:
    """One child process, and the functions that it has loaded with the extra parameters of each."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.guard = Guard()
        self.loaded: dict[str, tuple[str, ...]] = {}
        self.log = self.guard.scratch / "output"
        self.has_ended = False
        their_input, requests = os.pipe()
        replies, their_output = os.pipe()
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
        argv = [sys.executable, "-P", "-u", "-B", "-c", _BOOTSTRAP, str(Path(__file__).parents[2])]
        try:
            with self.log.open("ab") as log:
                self.guard.start(
                    argv, self.guard.scratch, environment, [their_input, their_output, log.fileno()]
                )
        finally:
            os.close(their_input)
            os.close(their_output)

    @property
    def is_ready(self) -> bool:
        died_idle = is_readable(self._replies.fileno(), 0)
        return not (self.has_ended or died_idle) and self.log.exists()

    def ask(self, *messages: object) -> Any:
        """The reply, or None if the process ended."""
        self.has_ended = True
        try:
            for message in messages:
                pickle.dump(message, self._requests)
            self._requests.flush()
            while not is_readable(self._replies.fileno(), SLICE_SECONDS):
                pass
            reply = pickle.load(self._replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None
        self.has_ended = False
        return reply

    def close(self) -> None:
        with suppress(OSError):
            self._requests.close()
        # An idle host now ends by itself, which runs the user's exit handlers and flushes their files.
        if not self.has_ended:
            is_readable(self._replies.fileno(), 2.0)
        self._replies.close()
        self.guard.close()


# Evaluators of one run that have the same files and environment share their idle hosts.
_idle: dict[tuple[str, ...], list[_Host]] = {}
_idle_lock = threading.Lock()
os.register_at_fork(after_in_child=_idle.clear)


def _close_idle_hosts(run: str, *, others: bool = False) -> None:
    with _idle_lock:
        hosts = [host for key in list(_idle) if (key[0] != run) == others for host in _idle.pop(key)]
    for host in hosts:
        host.close()


@dataclass(frozen=True)
class Isolated:
    """An evaluator that uses a child process. `run` separates it from earlier runs' in the same worker."""

    name: str
    run: str
    function: SerialisedFunction
    files: StudyFiles
    outputs: tuple[str, ...]
    has_needs: bool = False
    sizes: Mapping[str, int] = field(default_factory=dict)
    search_path: tuple[str, ...] = ()
    cpus: float = 1
    env: Mapping[str, str] = field(default_factory=dict)
    timeout: float | None = None
    rules: FolderRules = field(default_factory=FolderRules)
    #: Whether a call that went well also reports what it printed.
    verbose: bool = False
    #: JAX and TensorFlow keep a GPU's memory until their process ends, so each call then gets a new one.
    uses_gpu: bool = False
    failures: FailureValues = field(default_factory=FailureValues)
    _cancellation: Cancellation = field(default_factory=Cancellation, init=False)

    def __call__(self, call: Call) -> Outcome:
        if self._cancellation.is_cancelled:
            return STOPPED
        key = (self.run, self.files.digest, repr((self.cpus, self.env, self.uses_gpu)))
        host = self._take_host(key)
        try:
            os.truncate(host.log, 0)
            return self._load(host) or self._call(host, call)
        finally:
            with _idle_lock:
                if reusable := host.is_ready and not (self._cancellation.is_cancelled or self.uses_gpu):
                    _idle.setdefault(key, []).append(host)
            if not reusable:
                host.close()

    def check(self) -> None:
        """Load the function in a process that then ends. Raises SetupError."""
        with closing(self._new_host()) as host:
            if failure := self._load(host):
                raise SetupError(str(failure.error))

    def close(self) -> None:
        """Kill its running calls, and end the run's idle processes."""
        self._cancellation.cancel()
        _close_idle_hosts(self.run)

    def _take_host(self, key: tuple[str, ...]) -> _Host:
        while True:
            with _idle_lock:
                host = _idle[key].pop() if _idle.get(key) else None
            if host is None:
                _close_idle_hosts(self.run, others=True)
                return self._new_host()
            if host.is_ready:
                return host
            host.close()

    def _new_host(self) -> _Host:
        return _Host(call_environment(self.cpus, {name: expand(v) for name, v in self.env.items()}))

    def _load(self, host: _Host) -> Outcome | None:
        """Load the function in the host. Return the failure, or None on success."""
        if self.name in host.loaded:
            return None
        first = [] if host.loaded else [(self.files, host.guard.scratch, self.search_path)]
        timeout = self.timeout and max(self.timeout, _LEAST_LOADING_SECONDS)
        request = ("load", self.name, self.function, self.outputs, self.has_needs, self.sizes)
        reply = self._ask(host, timeout, *first, request)
        if isinstance(reply, tuple):
            host.loaded[self.name] = reply
            return None
        host.has_ended = True
        return reply if isinstance(reply, Outcome) else Outcome("failed", error=reply)

    def _call(self, host: _Host, call: Call) -> Outcome:
        # The archives stay on this side; the function finds their contents in its folder.
        light = replace(call, needed={name: replace(done, files=None) for name, done in call.needed.items()})
        if "folder" not in host.loaded[self.name]:
            return self._judged(self._ask(host, self.timeout, ("call", self.name, light)), host)
        with call_folder(host.guard.scratch, call, self.rules) as folder:
            folder.fill(call)
            outcome = self._ask(host, self.timeout, ("call", self.name, light, folder.path))
            return folder.attach(self._judged(outcome, host))

    def _ask(self, host: _Host, timeout: float | None, *messages: object) -> Any:
        """The host's reply, or the outcome that says why there is none."""
        with self._cancellation.watching(host.guard.stop, timeout) as watch:
            reply = host.ask(*messages)
            ending = host.guard.wait() if reply is None else None
        host.has_ended |= watch.expired
        if ending is None:
            return reply
        if self._cancellation.is_cancelled:
            return STOPPED
        details = {"exit_status": ending.status, "stdout": tail(host.log)}
        if watch.expired and timeout:
            return timed_out(timeout, details)
        return Outcome("failed", error=f"the function's process {ending}", details=details)

    def _judged(self, outcome: Outcome, host: _Host) -> Outcome:
        """The final outcome, with what the function printed where that is wanted."""
        outcome = self.failures.judge(outcome)
        if (outcome.status != "done" or self.verbose) and (printed := tail(host.log)):
            return replace(outcome, details={**outcome.details, "stdout": printed})
        return outcome
