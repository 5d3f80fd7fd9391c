"""Starting, watching and killing real processes, by id only."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

import psutil

ORCHESTRATOR = [sys.executable, "-m", "orchestrator"]


def wait_for(condition, seconds=120, what="the condition"):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{what} did not come within {seconds} s"
        time.sleep(0.05)
    return value


def descendants(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).children(recursive=True)
    return []


def titled(processes, title):
    """Those whose command line starts with `title`; Ray names its workers ray::WHAT."""
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith(title):
                found.append(process)
    return found


def alive(processes):
    survivors = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                survivors.append(process)
    return survivors


def kill_tree(pid):
    with suppress(psutil.NoSuchProcess):
        for process in [psutil.Process(pid), *descendants(pid)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def command(*arguments, **options):
    """Run `orchestrator` to its end."""
    return subprocess.run([*ORCHESTRATOR, *map(str, arguments)], capture_output=True, text=True, **options)


@contextmanager
def driver(*arguments, **options):
    """`orchestrator` in the background, in its own process group. `log()` gives its output so far."""
    with TemporaryFile() as output:
        process = subprocess.Popen(
            [*ORCHESTRATOR, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            process_group=0,
            **options,
        )
        process.log = lambda: os.pread(output.fileno(), 2**22, 0).decode(errors="replace")
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_tree(process.pid)
                process.wait()


def lines_of(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []
