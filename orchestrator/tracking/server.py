"""MLflow's own server on a database, for this machine alone."""

import http.client
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import psutil

from orchestrator.errors import InputError, RunError
from orchestrator.tracking.store import Store
from orchestrator.tracking.tracker import child_environment

HOST = "127.0.0.1"
_USUAL_PORTS = range(5000, 5100)
_SECONDS_TO_START, _SECONDS_TO_STOP = 180.0, 3.0


class LocalServer:
    """Starts at once, and is stopped with all its processes when the `with` block ends."""

    def __init__(self, store: Store, beside: Path, port: int | None) -> None:
        self._store = store
        self._port = _free_port(port)
        self.address = f"http://{HOST}:{self._port}"
        self._scratch = tempfile.TemporaryDirectory(prefix="orchestrator-ui-")
        self._log = Path(self._scratch.name, "server.log")
        environment = child_environment() | {
            # Not as an argument, where other users of the machine could read a password.
            "MLFLOW_BACKEND_STORE_URI": store.uri,
            # Background jobs serve language models, at the price of several more processes.
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
        environment.pop("MLFLOW_TRACKING_URI", None)
        options = ["--host", HOST, "--port", str(self._port), "--workers", "1", "--no-serve-artifacts"]
        options += ["--default-artifact-root", store.artifacts(beside).as_uri()]
        with self._log.open("wb") as log:
            self._process = psutil.Popen(
                [sys.executable, "-m", "mlflow", "server", *options],
                cwd=self._scratch.name,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        processes: list[psutil.Process] = [self._process]
        with suppress(psutil.Error):
            processes += self._process.children(recursive=True)
        for stop in (signal.SIGTERM, signal.SIGKILL):
            for process in processes:
                with suppress(psutil.Error):
                    process.send_signal(stop)
            _, processes = psutil.wait_procs(processes, _SECONDS_TO_STOP)
        self._scratch.cleanup()

    def wait_until_ready(self) -> None:
        """Return once it answers."""
        deadline = time.monotonic() + _SECONDS_TO_START
        while self._process.poll() is None and time.monotonic() < deadline:
            # Not urllib, which would send the request to the proxy that the environment names.
            connection = http.client.HTTPConnection(HOST, self._port, timeout=5)
            with suppress(OSError, http.client.HTTPException), closing(connection):
                connection.request("GET", "/health")
                if connection.getresponse().status == http.HTTPStatus.OK:
                    return
            time.sleep(0.2)
        raise self._failure("did not start")

    def wait(self) -> None:
        """Return when it has been stopped."""
        if (self._process.wait() or 0) > 0:
            raise self._failure("stopped")

    def _failure(self, what: str) -> RunError:
        last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return RunError(
            f"the MLflow server {what}: {self._store.explain(RunError(last_line or 'no message'))}"
        )


def _free_port(wanted: int | None) -> int:
    for port in _USUAL_PORTS if wanted is None else [wanted]:
        try:
            with socket.create_server((HOST, port)):
                return port
        except OSError as error:
            cause = os.strerror(error.errno or 0)
    raise InputError(f"cannot listen on port {port} ({cause}): choose another with --port")
