"""Own time and memory of `auto` as one long run grows: `python -m benchmarks.single.growth`."""

import pickle
import time

from threadpoolctl import threadpool_limits

from algorithms import registry
from algorithms.history import Allowance
from algorithms.search import Search
from benchmarks.single import problems
from orchestrator.bench.simulation import problem_outputs, problem_task

PROBLEM = "rotated rastrigin 6"
MARKS = (500, 1000, 2000, 5000)
WINDOW = 400


def main() -> None:
    problem, method = problems.case(PROBLEM).problem, registry.get("auto")
    search = Search(problem_task(problem), method, method.settings_type(), 1, Allowance(calls=2 * MARKS[-1]))
    outputs, history, seconds = problem_outputs(problem), search.history, []
    print(f"| designs | own CPU ms a design, last {WINDOW} | state without the history, MB |\n|---|---|---|")
    while len(history) < MARKS[-1]:
        began = time.process_time()
        (order,) = search.ask(requests=1)
        seconds.append(time.process_time() - began)
        search.tell(order.design, 0, outputs(history.x[order.design].copy()).tolist())
        if len(history) in MARKS:
            state = len(pickle.dumps(search)) - len(pickle.dumps(history))
            print(
                f"| {len(history):,} | {1e3 * sum(seconds[-WINDOW:]) / WINDOW:.0f} | {state / 1e6:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
