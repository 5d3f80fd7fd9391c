"""One run of one method on one problem, as a row, and the files that keep the rows."""

import contextlib
import fcntl
import json
import os
import time
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np

from algorithms.arrays import Floats
from benchmarks import cache
from benchmarks.outside.meter import Meter
from benchmarks.outside.peers import run_peer
from benchmarks.outside.problem import NOISE, Problem, goal_of
from benchmarks.outside.product import SETUPS, Answer, Setup, run_product
from benchmarks.outside.release import RELEASE, released
from benchmarks.outside.simulated import run_simulated, simulated_methods
from benchmarks.outside.suites import load
from orchestrator.storage.folder import write_whole

#: The test half's rows are the record behind the manual's figures. The tuning half's are scratch.
_FOLDERS = {"test": Path(__file__).parent / "rows", "tuning": cache.FOLDER / "tuning"}
_MOST_FRONT = 150


class Run(NamedTuple):
    problem: str
    method: str
    designs: int
    seed: int
    noisy: bool = False


class Row(NamedTuple):
    """`values` are the true objectives of the answer's truly feasible designs.

    `claimed` is whether the method called its answer feasible, `flattered` how far it understated the first
    objective, and `sigma` that objective's noise. `cost` and `repeated` are in designs, and `seconds` are
    CPU time. `version` is a digest of the product's search code, and `room` is `Problem.room`. A simulated
    run ends at the time `clock`, and its `optimum` is the best known value if the true one is not known.
    """

    values: list[list[float]]
    claimed: bool
    cost: float
    repeated: float
    seconds: float
    flattered: float | None = None
    sigma: float | None = None
    optimum: float | None = None
    version: str | None = None
    room: float | None = None
    clock: float | None = None

    @property
    def value(self) -> float:
        """The one objective of the answer; inf if it is not feasible."""
        return self.values[0][0] if self.values else np.inf


Rows = dict[Run, Row]


def file_of(half: str, part: str) -> Path:
    return _FOLDERS[half] / f"{part}.jsonl"


def best_known(half: str) -> dict[str, float]:
    """The best feasible value of each problem that the parts `constrained` and `large` have rows for."""
    best: dict[str, float] = {}
    for run, row in (read(file_of(half, "constrained")) | read(file_of(half, "large"))).items():
        if row.values:
            best[run.problem] = min(row.value, best.get(run.problem, np.inf))
    return best


def version_of(run: Run, best: float | None = None) -> str | None:
    """What a row's `version` must be for it to be current. A peer's row stays current, as does the release's.

    A simulated run also depends on its options, and on the best known value.
    """
    if setup := simulated_methods().get(run.method):
        goal = "" if best is None else f"{goal_of(best):.4g}"
        return f"{cache.search_version()} {zlib.crc32(f'{setup} {goal}'.encode()):08x}"
    return cache.search_version() if run.method in SETUPS else None


def measure(run: Run, best: float | None = None) -> Row:
    """`best` is the problem's best known value."""
    problem, began = load(run.problem), time.process_time()
    simulated = simulated_methods().get(run.method)
    # Problems that shared their draws of noise would give intervals that are too narrow.
    seed = run.seed + zlib.crc32(run.problem.encode()) // 4 * run.noisy
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if run.method in SETUPS:
            answer = run_product(SETUPS[run.method], problem, run.designs, seed, run.noisy)
        elif run.method == RELEASE:
            with released() as product:
                answer = run_product(Setup(), problem, run.designs, seed, False, product)
        elif simulated:
            goal = goal_of(best) if simulated.stops else -np.inf
            answer = run_simulated(simulated, problem, run.designs, seed, goal)
        else:
            answer = _peer_answer(run._replace(seed=seed), problem)
    seconds = time.process_time() - began
    true = np.array([problem(x) for x in answer.x]).reshape(-1, problem.outputs)
    values = true[problem.feasible(true), : problem.objectives]
    digits = 10 if problem.objectives == 1 else 5
    noisy = run.noisy and len(true) > 0
    return Row(
        values=[[_rounded(value, digits) for value in row] for row in _thinned(values)],
        claimed=answer.claimed,
        cost=_rounded(answer.cost),
        repeated=_rounded(answer.repeated),
        seconds=_rounded(seconds, 3),
        flattered=_rounded((true[:, 0] - answer.reported[:, 0]).mean()) if noisy else None,
        sigma=_rounded(NOISE * problem.spread[0]) if run.noisy else None,
        optimum=best if simulated and problem.optimum is None else problem.optimum,
        version=version_of(run, best),
        room=_rounded(problem.room, 3) if run.noisy and problem.inequalities else None,
        clock=answer.clock and _rounded(answer.clock),
    )


def read(path: Path) -> Rows:
    """The stored rows. A later line replaces an earlier one, and one that was cut short is ignored."""
    lines = path.read_text().splitlines() if path.exists() else []
    pairs = (json.loads(line) for line in lines if 0 < line.count("[") == line.count("]"))
    return {Run(*run): Row(*row) for run, row in pairs}


def append(path: Path, run: Run, row: Row) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with _locked(path.parent), path.open("a") as file:
        # The line before may have been cut short.
        file.write("\n" + _line(run, row))


def tidy(path: Path) -> None:
    """Sort the file, and drop the lines that were replaced or cut short."""
    with _locked(path.parent):
        write_whole(path, "".join(sorted(_line(run, row) for run, row in read(path).items())).encode())


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keeps other processes from writing rows. The lock is the folder's, as `tidy` replaces a file."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _line(run: Run, row: Row) -> str:
    return json.dumps([run, row], separators=(",", ":")) + "\n"


def _peer_answer(run: Run, problem: Problem) -> Answer:
    meter = Meter(problem, run.designs, run.seed, run.noisy)
    recommended = run_peer(run.method, meter)
    if run.noisy and recommended is not None:
        unit, value, claimed = recommended
        return Answer(problem.from_unit(unit[None]), np.array([[value]]), claimed, len(meter.units))
    y = np.array(meter.measured)
    rows = np.flatnonzero(problem.feasible(y))
    if len(rows):
        values = y[rows, : problem.objectives]
        rows = rows[moocore.is_nondominated(values) if problem.objectives > 1 else [values.argmin()]]
    x = problem.from_unit(np.array(meter.units)[rows])
    return Answer(x, y[rows, : problem.objectives], len(rows) > 0, len(y))


def _thinned(values: Floats) -> Floats:
    """At most `_MOST_FRONT` rows, evenly along the first objective."""
    kept = np.linspace(0, len(values) - 1, min(len(values), _MOST_FRONT)).astype(int)
    return values[values[:, 0].argsort()[kept]]


def _rounded(value: Any, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")
