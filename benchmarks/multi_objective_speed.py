"""CPU time of a generation of MaOEA-EGNG and SMaOFA beside one of pymoo's NSGA-III.

Evaluations are left out on both sides. Ours includes its start and the bookkeeping of every design
(budget, duplicates, history); pymoo runs bare. Run: python -m benchmarks.multi_objective_speed
"""

import time

from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from threadpoolctl import threadpool_limits

from algorithms.history import Allowance
from algorithms.operators.nsga3 import reference_directions
from evaluators import problems
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate

# Algorithm, problem, objectives, variables, population and calls: sizes of the papers' protocols.
CASES = [
    ("maoea-egng", "DTLZ7", 3, 22, 100, 10_000),
    ("maoea-egng", "SDTLZ2", 5, 14, 121, 15_000),
    ("maoea-egng", "SDTLZ2", 15, 24, 200, 30_000),
    ("smaofa", "SMOP1", 3, 100, 91, 10_000),
    ("smaofa", "SMOP1", 10, 100, 65, 10_000),
    ("smaofa", "SMOP1", 5, 1000, 85, 25_000),
]
PEER_GENERATIONS = 50


def own_seconds(name, problem, calls, **settings):
    """The search's CPU time over a whole run."""
    task, outputs = problem_task(problem), problem_outputs(problem)
    return simulate(task, outputs, name, Allowance(calls=calls), settings=settings).own_seconds


def nsga3_generation_seconds(problem, population):
    """The mean CPU time of pymoo's ask and tell."""
    algorithm = NSGA3(reference_directions(problem.n_obj, population), pop_size=population)
    box = Problem(problem.n_var, problem.n_obj, xl=problem.lower, xu=problem.upper)
    algorithm.setup(box, termination=NoTermination(), seed=0)
    seconds = []
    for _ in range(PEER_GENERATIONS + 1):
        began = time.process_time()
        children = algorithm.ask()
        asked = time.process_time()
        children.set("F", problem.evaluate(children.get("X"))[0])
        evaluated = time.process_time()
        algorithm.tell(infills=children)
        seconds.append(asked - began + time.process_time() - evaluated)
    return sum(seconds[1:]) / PEER_GENERATIONS


def main():
    print("| algorithm | problem | M | D | N | ms a generation | NSGA-III, ms | ratio |\n" + "|---" * 8 + "|")
    for name, problem_name, objectives, variables, population, calls in CASES:
        problem = problems.get(problem_name, n_obj=objectives, n_var=variables)
        own_seconds(name, problem, 50)  # Imports are not part of a generation.
        ours = own_seconds(name, problem, calls, population=population) * population / calls
        peer = nsga3_generation_seconds(problem, population)
        sizes = f"{problem_name} | {objectives} | {variables} | {population}"
        print(f"| {name} | {sizes} | {1000 * ours:.1f} | {1000 * peer:.1f} | {ours / peer:.2f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
