"""The adaptive constraint paper's delay experiment: the time that C2oDE needs for the same result.

    python -m benchmarks.delay_experiment ray [--designs 60] [--delays 0.1] [--factor 20]
    python -m benchmarks.delay_experiment calls

C2oDE runs until it reaches the mean result of the two adaptive algorithms. Calls are made one at a time.

`ray` runs whole studies on Ray, with every call delayed by so many seconds, and reads the clock. C2oDE gives
up at `factor` times the adaptive algorithms' budget.

`calls` is for the paper's sizes, which take weeks with its delays. It counts the calls, and adds their delays
to the algorithm's CPU time. C2oDE has the budget of its own paper, and then a tenth of it, which shortens its
epsilon phase.
"""

import argparse
import math
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

import orchestrator
from algorithms.history import Allowance
from algorithms.papers.c2ode import C2ode, C2odeSettings
from algorithms.search import Search
from algorithms.task import Source, Task
from benchmarks import cache
from benchmarks.papers.adaptive_constraints import PROTOCOL
from benchmarks.tables import print_table
from evaluators import problems
from orchestrator.bench.plan import plan_bench
from orchestrator.bench.running import run_bench
from orchestrator.bench.simulation import problem_task
from orchestrator.execution.connection import connect

PROBLEMS = ("g01", "g02", "g03", "g04")
ADAPTIVE = ("d-sa-c2ode", "d-gpeme-ch")
DELAYS = (1, 10, 100)
C2ODE_BUDGETS = (240_000, 24_000)
# Closer than this, two results differ by rounding alone.
SAME_VALUE = 1e-8


def c2ode_until(problem, target, designs, seed):
    """The designs and CPU seconds that C2oDE takes to reach the target, and whether it did.

    It calls every function on every design, so here they are one evaluator, computed in batches.
    """
    separate = problem_task(problem)
    together = (Source(tuple(range(len(separate.owner)))),)
    task = Task(separate.space, together, separate.objectives, separate.constraints)
    settings = C2odeSettings()
    search = Search(task, C2ode, settings, seed, Allowance(calls=designs))
    began = time.process_time()
    # Generations are multiples of the population, so no batch spans two and the run is the sequential one.
    while orders := search.ask(requests=settings.population):
        y = np.hstack(problem.evaluate([order.x for order in orders]))
        for order, values, finite in zip(orders, y.tolist(), np.isfinite(y).all(axis=1), strict=True):
            search.tell(order.design, 0, values if finite else None)
        reached = task.feasible(y) & (y[:, 0] <= target + SAME_VALUE * abs(target))
        if reached.any():
            return orders[reached.argmax()].design + 1, time.process_time() - began, True
    return designs, time.process_time() - began, False


def cached_c2ode(problem, target, designs, seed):
    key = (problem.name, target, designs, seed)
    return cache.cached("delay-experiment", key, lambda: c2ode_until(problem, target, designs, seed))


def counted(names, seeds):
    """The table of savings at the paper's sizes. It shares its runs with a bench of the protocol."""
    plan = plan_bench(PROTOCOL, [f"seeds={seeds}", "backend=inline", "tracking=false"])
    cells = [f"{problem} {name}" for problem in names for name in ADAPTIVE]
    samples = run_bench(plan, only=cells).comparison.samples
    table = [["problem", "target f", "C2oDE's budget", "its designs", "runs that reach it"]]
    table[0] += [f"saved at {delay} s" for delay in DELAYS]
    for row in (row for row in plan.rows if row.label in names):
        runs = [run for name in ADAPTIVE for run in samples[row.label][name].runs.values()]
        values = [run.value for run in runs if run.value is not None]
        target = float(np.mean(values)) if values else math.inf
        our_calls, our_seconds = np.mean([(sum(run.calls), run.own_seconds) for run in runs], axis=0)
        for budget in C2ODE_BUDGETS:
            c2ode_runs = np.array(
                [cached_c2ode(row.problem, target, budget, seed) for seed in plan.protocol.seeds]
            )
            designs, seconds, _ = c2ode_runs.mean(axis=0)
            calls = designs * len(row.costs)
            saved = [1 - (our_seconds + our_calls * delay) / (seconds + calls * delay) for delay in DELAYS]
            figures = [f"{target:.7g}", f"{budget:,}", f"{designs:,.0f}", f"{c2ode_runs[:, 2].sum():.0f}"]
            table.append([row.label, *figures, *(f"{100 * share:.1f} %" for share in saved)])
    return table


def study_on_ray(problem, delay, seed, algorithm, calls, target=None):
    """The result of one study, with one worker."""
    study = {
        "problem": {"name": problem, "delay": f"{delay}s"},
        "algorithm": algorithm,
        "budget": {"calls": calls},
        "backend": "ray",
        "workers": 1,
        "seed": seed,
        "tracking": False,
    }
    if target is not None:
        study["stop"] = {"target": target}
    with tempfile.TemporaryDirectory() as scratch:
        return orchestrator.optimize(study, out=Path(scratch, "run"), progress=False)


def timed(name, delay, seed, designs, factor):
    """A row of the table of wall times. A saving is a lower bound if C2oDE gave up."""
    calls = designs * len(problem_task(problems.get(name)).evaluators)
    ours = [study_on_ray(name, delay, seed, algorithm, calls) for algorithm in ADAPTIVE]
    row = [name, f"{delay:g} s", str(seed), f"{calls:,}", *(f"{result.seconds:.1f} s" for result in ours)]
    values = [result.best[0].outputs["f"] for result in ours if result.feasible]
    if not values:
        return [*row, "", "", "nothing feasible to match"]
    plain = study_on_ray(name, delay, seed, "c2ode", factor * calls, float(np.mean(values)))
    saved = 1 - np.mean([result.seconds for result in ours]) / plain.seconds
    bound = "" if plain.stop_reason == "target" else "over "
    return [*row, f"{sum(plain.calls.values()):,}", f"{plain.seconds:.1f} s", f"{bound}{100 * saved:.1f} %"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("ray", "calls"), nargs="?", default="calls")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--designs", type=int, default=60)
    parser.add_argument("--delays", type=float, nargs="+", default=[0.1])
    parser.add_argument("--factor", type=int, default=20)
    arguments = parser.parse_args()
    if arguments.part == "calls":
        print_table(counted(arguments.problems, arguments.seeds))
        return
    # Row by row, as each takes minutes.
    head = ["problem", "delay", "seed", "calls", *ADAPTIVE, "C2oDE's calls", "c2ode", "saved"]
    print("|", " | ".join(head), "|\n" + "|---" * len(head) + "|")
    with connect(workers=1):
        for case in product(arguments.problems, arguments.delays, range(1, arguments.seeds + 1)):
            print("|", " | ".join(timed(*case, arguments.designs, arguments.factor)), "|", flush=True)


if __name__ == "__main__":
    main()
