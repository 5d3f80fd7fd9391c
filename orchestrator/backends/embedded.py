"""Joins a Ray cluster, or starts a private one that listens on loopback and contacts nothing outside."""

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from orchestrator.errors import InputError, RunError

_PRIVATE_ENVIRONMENT = {
    # Despite its name, this is what makes every Ray process on Linux bind to loopback.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
}
_PRIVATE_SETTINGS = {
    # A reaped worker costs the next call seconds of imports.
    "idle_worker_killing_time_threshold_ms": 10**9,
    # Nothing reads metrics or task events here, and collecting them takes time from every call.
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    # The one node is this machine: a missed heartbeat means load or a closed lid, not death.
    "health_check_failure_threshold": 10**6,
    "worker_register_timeout_seconds": 600,
    "worker_niceness": 0,
}
_OBJECT_STORE_BYTES = 2**30


def cluster_address(address: str | None) -> str | None:
    """The cluster to join: the given one, else the one that a Ray job runs on."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address in (None, "", "local") else address


@contextmanager
def connect(address: str | None = None, workers: int | None = None) -> Iterator[bool]:
    """Connect to Ray, and yield whether it is a private one, with at least `workers` CPUs.

    A connection that the caller has made already is used, and left open.
    """
    import ray

    if ray.is_initialized():
        yield False
        return
    address = cluster_address(address)
    try:
        with _keeping_sigterm_handler():
            if address is None:
                _start_private(max(machine_cpus(), workers or 0))
            else:
                _join(address)
        yield address is None
    finally:
        ray.shutdown()


def machine_cpus() -> int:
    """The cores that this process may use, as Ray counts them (container limits included)."""
    from ray._private.utils import get_num_cpus

    return max(1, int(get_num_cpus(override_docker_cpu_warning=True)))


def _start_private(cpus: int) -> None:
    import ray
    from ray._private import node, ray_constants

    with ExitStack() as patches:
        patches.enter_context(patch.dict(os.environ, _PRIVATE_ENVIRONMENT))
        patches.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        # Even without its dashboard, the API server asks the cloud metadata addresses who hosts it, and no
        # setting leaves it out. Should a later Ray rename this method, the patch fails and nothing starts.
        patches.enter_context(patch.object(node.Node, "start_api_server"))
        patches.enter_context(patch.object(node.Node, "start_monitor"))
        ray.init(
            address="local",
            num_cpus=cpus,
            include_dashboard=False,
            logging_level=logging.ERROR,
            log_to_driver=False,
            object_store_memory=_object_store_bytes(),
            _system_config=dict(_PRIVATE_SETTINGS),
        )


def _object_store_bytes() -> int:
    """Calls pass little data, and Ray's default would set a third of the memory aside from the solvers."""
    import psutil

    return int(min(_OBJECT_STORE_BYTES, psutil.virtual_memory().total // 8))


def _join(address: str) -> None:
    import ray

    if "://" in address:
        raise InputError(
            f"the Ray address {address} is a URL. On a node of the cluster, give `auto` or the head's "
            "HOST:PORT; from elsewhere, use `orchestrator submit` with the dashboard's URL."
        )
    if address != "auto":
        _check_reachable(address)
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ray.exceptions.RayError) as error:
        raise RunError(f"cannot join the Ray cluster at {address}: {error}") from error


def _check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"the Ray address {address!r} is neither `auto` nor HOST:PORT")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        raise RunError(f"no Ray head answers at {address}: {error}") from error


@contextmanager
def _keeping_sigterm_handler() -> Iterator[None]:
    """`ray.init` installs its own, which exits at once."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
