"""What a call costs on top of its program, and what reading a large log takes.

python -m benchmarks.command_overhead [--calls 300] [--log-megabytes 1000]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from evaluators.call import Call
from evaluators.reading.reader import Reader
from orchestrator.study import load_study
from orchestrator.study.building import build_evaluators, close_evaluators

TARGET_MILLISECONDS = 20
STUDY = """
variables: {x: {low: 0, high: 1}}
evaluators:
  bare: {command: [/bin/echo, "a = 1"], outputs: {a: {regex: 'a = (\\S+)'}}}
  full:
    command: cat deck
    templates: [deck.j2]
    files: [mesh]
    outputs: {b: {regex: 'b = (\\S+)'}}
    timeout: 1m
  isolated: {python: "model.py:f", timeout: 1m}
objectives: {a: minimize}
budget: {calls: 1}
"""


def milliseconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - started)


def overhead(folder: Path, calls: int) -> float:
    """Print each case, with the direct run and the call taking turns; the largest median difference."""
    files = {"study.yaml": STUDY, "deck.j2": "b = {{ x }}\n", "mesh": "0" * 10**5, "model.py": "f = len"}
    for name, text in files.items():
        (folder / name).write_text(text)
    evaluators = build_evaluators(load_study(folder / "study.yaml"), isolate=True)
    cases = {
        "bare": ("a program and one pattern", ["/bin/echo", "a = 1"]),
        "full": ("a shell, a template, a 100 kB file, a timeout", ["sh", "-c", "cat deck.j2"]),
        "isolated": ("a Python function in its child process", None),
    }
    print(f"{'median of ' + str(calls) + ' calls, ms':48}{'direct':>8}{'call':>8}{'more':>8}{'first':>8}")
    differences = []
    for name, (title, argv) in cases.items():

        def call(name: str = name) -> None:
            assert evaluators[name](Call({"x": 0.5})).status == "done"

        def direct(argv: list[str] | None = argv) -> None:
            if argv:
                subprocess.run(argv, cwd=folder, capture_output=True, check=True)

        first = milliseconds(call)
        pairs = [(milliseconds(direct), milliseconds(call)) for _ in range(calls)]
        theirs, ours = (statistics.median(times) for times in zip(*pairs, strict=True))
        differences.append(ours - theirs)
        print(f"{title:48}{theirs:8.1f}{ours:8.1f}{ours - theirs:8.1f}{first:8.0f}")
    close_evaluators(evaluators)
    return max(differences)


def large_log(path: Path, megabytes: int) -> None:
    """A Latin-1 log with CRLF line ends, which has the value once in every hundred lines."""
    lines = "iteration 12 residual 1.234567E-03".ljust(98) + "\r\n"
    hundred = lines * 99 + "peak 1.25D+01 \u00b5m".ljust(98) + "\r\n"
    with path.open("wb") as log:
        for _ in range(megabytes):
            log.write(hundred.encode("latin-1") * 100)
    tracemalloc.start()
    started = time.process_time()
    value = Reader("peak", regex=r"peak (\S+)").read(path)
    seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1]
    print(f"a log of {megabytes} MB: read {value} in {seconds:.1f} CPU s, with at most {peak / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=300)
    parser.add_argument("--log-megabytes", type=int, default=1000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        worst = overhead(Path(folder), arguments.calls)
        large_log(Path(folder, "log"), arguments.log_megabytes)
    if worst >= TARGET_MILLISECONDS:
        sys.exit(f"missed: a call should cost under {TARGET_MILLISECONDS} ms more than its program")


if __name__ == "__main__":
    main()
