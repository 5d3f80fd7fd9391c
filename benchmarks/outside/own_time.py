"""Prints the CPU time that `auto` spends on a design, beside that of Optuna's GP sampler in the same run.

The problems' own time is left out. Times hold for one machine only, so none is kept.
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from algorithms.arrays import Floats
from benchmarks.outside import suites
from benchmarks.outside.meter import Meter
from benchmarks.outside.peers import run_peer
from benchmarks.outside.problem import Problem
from benchmarks.outside.product import Setup, run_product
from benchmarks.tables import print_table

_PEER = "Optuna GP"
_PROBLEMS, _MOST_CONSTRAINTS = 3, 4
# Enough for both methods to fit a model, and so to import all that they need.
_WARM_UP_DESIGNS = 15


def seconds_a_design(method: str, problem: Problem, designs: int, call_seconds: float = 0.0) -> float:
    """Each call sleeps for `call_seconds`, since `auto` may suit its effort to the duration of calls."""
    calls: list[float] = []

    def function(x: Floats) -> Floats:
        began = time.thread_time()
        try:
            time.sleep(call_seconds)
            return problem.function(x)
        finally:
            calls.append(time.thread_time() - began)

    timed, began = replace(problem, function=function), time.process_time()
    if method == "auto":
        run_product(Setup(), timed, designs, seed=1, noisy=False)
    else:
        run_peer(method, Meter(timed, designs, seed=1))
    return (time.process_time() - began - sum(calls)) / len(calls)


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.outside.own_time", description=__doc__)
    parser.add_argument("--half", choices=["test", "tuning"], default="test")
    parser.add_argument("--designs", type=int, default=60)
    parser.add_argument("--call-seconds", type=float, default=1.0, help="how long a call of `auto` takes")
    arguments = parser.parse_args(words)

    few_constraints = [n for n in suites.constrained() if suites.load(n).outputs <= 1 + _MOST_CONSTRAINTS]
    kinds = {"unconstrained": suites.coco("bbob", range(1, 25), 5, 10), "constrained": few_constraints}
    times = {}
    for kind, names in kinds.items():
        problems = [suites.load(name) for name in suites.some(names, arguments.half, _PROBLEMS)]
        for method in ("auto", _PEER):
            seconds_a_design(method, problems[0], _WARM_UP_DESIGNS)
        times[kind] = [
            (
                seconds_a_design("auto", problem, arguments.designs, arguments.call_seconds),
                seconds_a_design(_PEER, problem, arguments.designs),
            )
            for problem in problems
        ]
    times["all"] = [pair for pairs in times.values() for pair in pairs]
    table = [["problems", "auto, ms a design", f"{_PEER}, ms a design", "ratio"]]
    for kind, pairs in times.items():
        own, peer = 1e3 * np.mean(pairs, axis=0)
        table.append([f"{kind} ({len(pairs)})", f"{own:.1f}", f"{peer:.1f}", f"{own / peer:.3f}"])
    print_table(table)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
