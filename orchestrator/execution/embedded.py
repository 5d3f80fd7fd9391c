"""A private Ray that listens on loopback only, contacts nothing outside and leaves no process behind.

Ray has no setting that leaves out its API server, which asks the cloud metadata addresses who hosts it. So
two of its internal methods are replaced, and the outcome is checked by public means: if a later Ray starts
any server but those expected, or on another address, the run is refused.
"""

import ipaddress
import logging
import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil
import ray

from evaluators.processes.environment import temporary_environment
from orchestrator.errors import RunError
from orchestrator.execution import reaper
from orchestrator.execution.machine import allocated_memory

_ENVIRONMENT = {
    # Despite its name, this is what makes every Ray process on Linux bind to loopback.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
}
_SETTINGS = {
    # If Ray killed an idle worker, the next call would spend seconds on imports.
    "idle_worker_killing_time_threshold_ms": 10**9,
    # Nothing reads metrics or task events here, and collecting them takes time from every call.
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    # The only node is this machine, so a missed heartbeat means load or a suspended laptop, not a failure.
    "health_check_failure_threshold": 10**6,
    "worker_register_timeout_seconds": 600,
    "worker_niceness": 0,
}
# Calls pass little data, and Ray's default would set a third of the memory aside from the solvers.
_MOST_OBJECT_STORE_BYTES, _LEAST_OBJECT_STORE_BYTES = 2**30, 80 * 2**20
_EXPECTED_SCRIPTS = ("log_monitor.py", "ray_process_reaper.py")
_starting = threading.local()


@contextmanager
def private_ray(cpus: int) -> Iterator[None]:
    """Start the private Ray with `cpus` CPUs, and stop it after the block."""
    others = set(psutil.Process().children())
    with ExitStack() as stack:
        try:
            _start(cpus)
        except Exception as error:
            # Ray raises a bare Exception for this.
            if "timed out during startup" not in str(error):
                raise
            raise RunError(
                "Ray did not start in time, as happens on an overloaded machine. "
                "Try again, or set `backend: inline`."
            ) from None
        finally:
            servers = [child for child in psutil.Process().children() if child not in others]
            stack.enter_context(_reaping([server for server in servers if _is_rays(server)]))
            stack.callback(ray.shutdown)
        addresses = [node["NodeManagerAddress"] for node in ray.nodes()]  # type: ignore[no-untyped-call]
        if not all(ipaddress.ip_address(address).is_loopback for address in addresses):
            raise _unsupported(f"it listens on {', '.join(addresses)}")
        yield


def _start(cpus: int) -> None:
    memory = allocated_memory()
    store = min(_MOST_OBJECT_STORE_BYTES, (memory or psutil.virtual_memory().total) // 8)
    _make_token()
    _watch_new_processes()
    with ExitStack() as stack:
        stack.enter_context(temporary_environment(_ENVIRONMENT))
        # Ray read its loopback setting when it was imported, which the user may have done long ago.
        stack.enter_context(_replaced("ray._private.ray_constants", "ENABLE_RAY_CLUSTER", False))
        for method in ("start_api_server", "start_monitor"):
            stack.enter_context(_replaced("ray._private.node", f"Node.{method}", lambda *_, **__: None))
        _starting.now = True
        stack.callback(setattr, _starting, "now", False)
        ray.init(
            address="local",
            num_cpus=cpus,
            include_dashboard=False,
            logging_level=logging.ERROR,
            log_to_driver=False,
            object_store_memory=max(store, _LEAST_OBJECT_STORE_BYTES),
            _memory=memory,
            _system_config=dict(_SETTINGS),
        )


def _make_token() -> None:
    """Write Ray's token file if there is none. Ray would do the same, and print a raw log line about it."""
    is_given = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
    with suppress(OSError, RuntimeError):
        path = Path.home() / ".ray" / "auth_token"
        if not (is_given or os.environ.get("RAY_AUTH_MODE", "token") != "token" or path.exists()):
            path.parent.mkdir(mode=0o700, exist_ok=True)
            # Linked into place, so that a run that starts at the same moment sees all of it or nothing.
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as file:
                print(secrets.token_hex(32), end="", file=file, flush=True)
                os.link(file.name, path)


@contextmanager
def _replaced(module: str, dotted: str, value: object) -> Iterator[None]:
    *owners, name = dotted.split(".")
    try:
        owner: Any = import_module(module)
        for part in owners:
            owner = getattr(owner, part)
        original = getattr(owner, name)
    except (ImportError, AttributeError):
        raise _unsupported(f"it has no {module}.{dotted}") from None
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


@cache
def _watch_new_processes() -> None:
    """Have Python refuse, before it runs, any unexpected script of Ray's. Such a hook cannot be removed."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "subprocess.Popen" and getattr(_starting, "now", False):
            for word in map(str, arguments[1]):
                if (
                    word.startswith(ray.__path__[0])
                    and word.endswith(".py")
                    and Path(word).name not in _EXPECTED_SCRIPTS
                ):
                    raise _unsupported(f"it starts {Path(word).name}")

    sys.addaudithook(hook)


def _unsupported(cause: str) -> RunError:
    return RunError(
        f"Ray {ray.__version__} cannot be kept from the network, so it is not used: {cause}. "
        "Install Ray 2.61, join a cluster of your own with --address, or set `backend: inline`."
    )


def _is_rays(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return any(word.startswith(ray.__path__[0]) for word in process.cmdline())
    return False


@contextmanager
def _reaping(servers: Sequence[psutil.Process]) -> Iterator[None]:
    pids = [server.pid for server in servers]
    for server in servers:
        with suppress(psutil.Error):
            pids += [child.pid for child in server.children()]
    command = [
        sys.executable,
        "-P",
        reaper.__file__,
        *map(str, [os.getpid(), reaper.socket_of(servers), *pids]),
    ]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
    try:
        yield
    finally:
        process.communicate(b"\n")
