"""Running cells: one after another in this process, or as Ray tasks."""

import traceback
from collections.abc import Generator, Sequence
from typing import Any, TypeAlias

from orchestrator.bench.cell import Cell, CellResult, run_cell

#: Each cell as it ends, with its result or with why it failed.
Endings: TypeAlias = Generator[tuple[Cell, CellResult | str], None, None]

# Enough waiting tasks for an autoscaler to see the demand, and few enough for the driver's memory.
_MOST_SUBMITTED = 1_000


def run_inline(cells: Sequence[Cell]) -> Endings:
    """In this process, in order."""
    for cell in cells:
        yield cell, _attempt(cell)


def run_on_ray(cells: Sequence[Cell], address: str | None, jobs: int | None) -> Endings:
    """At most `jobs` at once. Ray repeats a cell whose worker dies."""
    import ray

    from orchestrator.backends.embedded import connect

    with connect(address):
        task = ray.remote(num_cpus=1, max_retries=3)(_attempt)
        waiting = list(reversed(cells))
        running: dict[Any, Cell] = {}
        try:
            while waiting or running:
                while waiting and len(running) < (jobs or _MOST_SUBMITTED):
                    running[task.remote(waiting[-1])] = waiting[-1]
                    waiting.pop()
                for reference in ray.wait(list(running), timeout=1.0)[0]:
                    ending: CellResult | str
                    try:
                        ending = ray.get(reference)
                    except ray.exceptions.RayError as error:
                        ending = str(error)
                    yield running.pop(reference), ending
        finally:
            for reference in running:
                ray.cancel(reference, force=True)


def _attempt(cell: Cell) -> CellResult | str:
    try:
        return run_cell(cell)
    except (Exception, SystemExit):
        return traceback.format_exc()
