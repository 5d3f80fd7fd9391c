"""The search's own CPU time and memory on the largest studies. The quality of the front is not scored."""

import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from benchmarks.cache import cached, search_version
from benchmarks.multi.cells import Cell, run

CELLS = tuple(
    Cell("DTLZ2", designs, "igd", n_obj, n_var, "shifted")
    for n_obj, n_var, designs in (
        (3, 100, 100),
        (15, 100, 100),
        (15, 100, 1000),
        (3, 1000, 1000),
        (2, 10, 10_000),
    )
)


def _usage(cell: Cell) -> tuple[float, float]:
    with threadpool_limits(1):
        seconds = run(cell, "auto", 0)[1]
    return seconds / cell.designs, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _in_a_new_process(cell: Cell) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_usage, cell).result()


def table() -> list[list[str]]:
    """CPU time per design, and the peak memory of the whole process as Linux counts it."""
    lines = [["objectives", "variables", "designs", "own time a design", "peak memory"]]
    for cell in CELLS:
        seconds, megabytes = cached(
            "multi",
            ("limits", search_version(), *astuple(cell)),
            lambda cell=cell: _in_a_new_process(cell),
        )
        sizes = [f"{size:,}" for size in (cell.n_obj, cell.n_var, cell.designs)]
        lines.append(
            [
                *sizes,
                f"{1000 * seconds:.2g} ms" if seconds < 0.01 else f"{1000 * seconds:.0f} ms",
                f"{megabytes:.0f} MB",
            ]
        )
    return lines
