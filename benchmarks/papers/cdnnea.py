"""Tests CDNNEA's network and its search alone, to show which of them holds it back.

    python -m benchmarks.papers.cdnnea DTLZ2 --variables 20

Each model is fitted once to the initial sample. The columns are means over the seeds of:
  - R^2 of the objectives, on 500 other designs;
  - the correlation between those designs' predicted and true distances from the front;
  - the true distance of PeEA's last population from the front, over that of the 500 designs.
A last line has the IGD of whole runs in which the problem itself stands in for the network, at no charge.
"""

import argparse
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from algorithms.arrays import Floats
from algorithms.history import Allowance
from algorithms.indicators.quality import igd
from algorithms.papers.cdnnea import Cdnnea
from algorithms.solvers import peea
from algorithms.surrogates.dropout_network import DropoutNetwork, Training
from benchmarks.tables import print_table
from evaluators.problems import Problem, get
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate

NETWORKS: dict[str, dict[str, Any]] = {
    "paper": {},
    "no agreement term": {"agreement": 0},
    "the term's printed sign": {"agreement": -1},
    "ten times the learning rate": {"learning_rate": 0.1},
    "no dropout": {"input_dropout": 0, "hidden_dropout": 0},
}


class ExactModel:
    """The objectives of a problem on the unit cube, in the place of a network."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def fit(self, x: Floats, y: Floats) -> Self:
        return self

    def predict(self, x: Floats, passes: int = 0) -> tuple[Floats, Floats]:
        f = self.problem.evaluate(x)[0]
        return f, np.zeros_like(f)


def measure(problem: Problem, front: KDTree, model: DropoutNetwork | ExactModel, seed: int) -> list[float]:
    """One row of the table, for one seed."""
    space, rng = problem_task(problem).space, np.random.default_rng(seed)
    sample, others = space.latin_hypercube(11 * problem.n_var - 1, rng), space.uniform(500, rng)
    model.fit(sample, problem.evaluate(sample)[0])
    true, predicted = problem.evaluate(others)[0], model.predict(others)[0]
    found = problem.evaluate(peea.evolve(space, model.predict, 50, 20, rng)[0])[0]
    distance, predicted_distance, found_distance = (front.query(f)[0] for f in (true, predicted, found))
    return [
        1 - np.mean(np.square(predicted - true).mean(axis=0) / true.var(axis=0)),
        np.corrcoef(distance, predicted_distance)[0, 1],
        found_distance.mean() / distance.mean(),
    ]


def exact_run(problem: Problem, seed: int) -> Floats:
    """The measured objectives (n, M) of a run at the paper's budget, with the exact model."""

    class WithExactModel(Cdnnea):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.surrogates["network"] = ExactModel(problem)

    allowance = Allowance(calls=11 * problem.n_var + 119)
    run = simulate(problem_task(problem), problem_outputs(problem), WithExactModel, allowance, seed=seed)
    return run.history.y[run.history.task.best(run.history.y)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", choices=[f"DTLZ{number}" for number in range(1, 8)])
    parser.add_argument("--variables", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    arguments = parser.parse_args()
    problem, seeds = get(arguments.problem, n_var=arguments.variables, n_obj=3), range(1, arguments.seeds + 1)
    assert problem.front is not None
    front = problem.front()
    tree = KDTree(front)

    def model(name: str, seed: int) -> DropoutNetwork | ExactModel:
        if name == "exact":
            return ExactModel(problem)
        return DropoutNetwork(Training(batch=problem.n_var, **NETWORKS[name]), seed)

    table = [["model", "R^2", "correlation of distances", "PeEA's distance over random designs'"]]
    for name in [*arguments.networks, "exact"]:
        means = np.mean([measure(problem, tree, model(name, seed), seed) for seed in seeds], axis=0)
        table.append([name, *(f"{mean:.2f}" for mean in means)])
    print_table(table)
    print(
        f"IGD with the exact model: {np.mean([igd(exact_run(problem, seed), front) for seed in seeds]):.3g}"
    )


if __name__ == "__main__":
    main()
