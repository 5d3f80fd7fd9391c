"""Two measures of MaOEA-EGNG and SMaOFA that the bench does not take, with 3 objectives and 5 seeds.

python -m benchmarks.papers.egng_and_smaofa scored     IGD+ of the population, and with the archive too
python -m benchmarks.papers.egng_and_smaofa sparsity   the share of non-zero variables, by kind of score
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import ranksums
from threadpoolctl import threadpool_limits

from algorithms.papers.maoea_egng import MaoeaEgng
from algorithms.papers.multi_objective.generations import Generational
from benchmarks.tables import Table, print_table
from orchestrator.bench.cell import Cell
from orchestrator.bench.generations import simulate_generations
from orchestrator.bench.plan import plan_bench
from orchestrator.bench.simulation import problem_task

PROTOCOLS = Path(__file__).parents[1] / "protocols"


def _runs(protocol: str, words: str) -> list[tuple[Cell, Generational]]:
    """The protocol's cells that have these words, each with its algorithm after the last selection."""
    runs = []
    for cell in plan_bench(PROTOCOLS / f"{protocol}.yaml", ["seeds=5"]).select([words]):
        problem = cell.row.problem
        algorithm = simulate_generations(
            problem_task(problem),
            problem,
            cell.method,
            cell.row.allowance,
            seed=cell.seed,
            settings=cell.settings,
            after_call=lambda *_: None,
        ).search.algorithm
        assert isinstance(algorithm, Generational)
        algorithm.next_round()
        runs.append((cell, algorithm))
    return runs


def scored() -> Table:
    """Whether the published IGD+ fits N designs, or the whole pool from which Algorithm 3 selects."""
    table = [["problem", "population / published", "with the archive / published", "designs"]]
    for name in ("DTLZ5", "DTLZ6", "CDTLZ2", "IDTLZ2", "SDTLZ2"):
        figures = []
        for cell, algorithm in _runs("maoea-egng", f"maoea-egng {name} M=3"):
            assert isinstance(algorithm, MaoeaEgng) and cell.row.published
            sets = algorithm.population, np.union1d(algorithm.population, algorithm.archive)
            values = np.array([cell.row.score(algorithm.objectives(designs)) for designs in sets])
            figures.append([*values / cell.row.published, len(sets[1])])
        table.append([name, *(f"{mean:.3g}" for mean in np.mean(figures, axis=0))])
    return table


def sparsity() -> Table:
    """The paper's Figure 1, with its own static scores in place of SparseEA."""
    table = [["problem", "dynamic scores", "static scores", "p"]]
    for name in (f"SMOP{number}" for number in range(1, 9)):
        shares = [
            [
                (a.history.x[a.population] != 0).mean()
                for _, a in _runs("smaofa", f"{column} {name} M=3 D=100")
            ]
            for column in ("smaofa", "static-scores")
        ]
        table.append([name, *(f"{np.mean(own):.3f}" for own in shares), f"{ranksums(*shares).pvalue:.2f}"])
    return table


def main() -> None:
    experiments = {"scored": scored, "sparsity": sparsity}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", choices=experiments)
    with threadpool_limits(1):
        print_table(experiments[parser.parse_args().experiment]())


if __name__ == "__main__":
    main()
