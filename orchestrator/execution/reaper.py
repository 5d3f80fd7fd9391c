"""Ends the private Ray's processes with the driver: `python reaper.py DRIVER SOCKET PID...`.

Ray's agents would otherwise go on for a minute, trying to report to a head that is gone.
"""

import os
import select
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

_SOCKET = "--raylet_socket_name="
_SECONDS_TO_START = 60.0
_FURTHER_LOOKS = 2


def socket_of(processes: Iterable[psutil.Process]) -> str:
    """The socket of the node among these; the driver reads it, as the node may die before this starts."""
    for process in processes:
        with suppress(psutil.Error):
            for word in process.cmdline():
                if word.startswith(_SOCKET):
                    return word.removeprefix(_SOCKET)
    return ""


def main(driver: int, socket: str, pids: list[int]) -> None:
    """Wait until standard input is readable or the driver has died, then kill the processes."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Each `Process` remembers when it started, so a number that has been reused is left alone.
    processes = []
    for pid in pids:
        with suppress(psutil.Error):
            processes.append(psutil.Process(pid))
    # On a busy machine the node starts its agents after `ray.init` has returned.
    children: set[psutil.Process] = set()
    watch_until = time.monotonic() + _SECONDS_TO_START
    while True:
        for process in processes if time.monotonic() < watch_until else ():
            with suppress(psutil.Error):
                if any(word.startswith(_SOCKET) for word in process.cmdline()):
                    children.update(process.children())
        if os.getppid() != driver or select.select([0], [], [], 0.5)[0]:
            break
    for process in (*processes, *children):
        with suppress(psutil.Error):
            process.kill()
    _kill_workers(socket)
    # One that is just changing its title shows no sign of its node, so after a crash it is sought again.
    for _ in range(_FURTHER_LOOKS if os.getppid() != driver else 0):
        time.sleep(1.0)
        _kill_workers(socket)


def _kill_workers(socket: str) -> None:
    """A worker or an agent that was still starting would go on trying to reach its node."""
    for process in psutil.process_iter() if socket else ():
        with suppress(psutil.Error, OSError):
            if _is_worker(process, socket):
                process.kill()


def _is_worker(process: psutil.Process, socket: str) -> bool:
    """Whether it works for the node with this socket, which lies beside that Ray's logs."""
    words = process.cmdline()
    if words and words[0].startswith("ray::"):
        logs = Path(socket).resolve().parents[1] / "logs"
        return any(Path(file.path).parent == logs for file in process.open_files())
    return f"--raylet-name={socket}" in words


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], list(map(int, sys.argv[3:])))
