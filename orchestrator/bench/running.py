"""A whole bench: run the cells that its folder lacks, then write its tables and plots."""

import re
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.bench import tables
from orchestrator.bench.cell import Cell, CellResult
from orchestrator.bench.comparison import Comparison, compare
from orchestrator.bench.execution import run_inline, run_on_ray
from orchestrator.bench.plan import Plan
from orchestrator.bench.store import load_results, prepare_folder, save_result
from orchestrator.bench.sync import BenchSync
from orchestrator.errors import InputError, RunError
from orchestrator.run.interrupts import Interrupts
from orchestrator.storage.folder import locked, write_whole

FAILURES = "failures.log"
_SECONDS_BETWEEN_COPIES = 60.0


@dataclass(frozen=True)
class BenchResult:
    """`failures` has the error of each cell that failed; running the bench again tries those again."""

    comparison: Comparison
    files: list[Path]
    failures: dict[str, str]
    interrupted: bool


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def default_folder(plan: Plan) -> Path:
    """It depends only on the protocol's name, so that the same command resumes."""
    return Path("runs", "bench-" + re.sub(r"[^\w.-]+", "-", plan.name)[:50])


def run_bench(
    plan: Plan,
    out: str | Path | None = None,
    *,
    only: Sequence[str] = (),
    address: str | None = None,
    jobs: int | None = None,
    say: Callable[[str], None] = _say,
) -> BenchResult:
    """Ctrl-C ends it early, with the tables of what has finished."""
    folder, selected = Path(out).expanduser() if out else default_folder(plan), plan.select(only)
    if address and plan.protocol.backend == "inline":
        raise InputError("--address names a Ray cluster, but the protocol has `backend: inline`")
    prepare_folder(folder)
    try:
        with locked(folder), Interrupts().installed():
            bench = _BenchRun(plan, folder, say)
            cells = list({cell.key: cell for cell in selected if cell.key not in bench.results}.values())
            say(f"{plan.name}: {len(cells):,} of {len(selected):,} runs to go, in {folder}")
            for note in plan.notes(cell.row for cell in selected):
                say(f"Note: {note}")
            try:
                bench.run(cells, address, jobs)
            except KeyboardInterrupt:
                say("Stopping. Finished runs are kept, and the same command goes on from here.")
                return bench.finish(interrupted=True)
            return bench.finish(interrupted=False)
    except OSError as error:
        raise RunError(f"the bench in {folder} stopped: {error}. Finished runs are kept.") from error


class _BenchRun:
    def __init__(self, plan: Plan, folder: Path, say: Callable[[str], None]) -> None:
        self.results = load_results(folder, plan.cells)
        self._plan, self._folder, self._say = plan, folder, say
        self._failures: dict[str, str] = {}
        self._sync = None if plan.protocol.tracking is False else BenchSync(plan, folder)
        (folder / FAILURES).unlink(missing_ok=True)

    def run(self, cells: list[Cell], address: str | None, jobs: int | None) -> None:
        if not cells:
            return
        copied = time.monotonic()
        inline = self._plan.protocol.backend == "inline"
        outcomes = run_inline(cells) if inline else run_on_ray(cells, self._plan.code_folders, address, jobs)
        with closing(outcomes):
            for count, (cell, outcome) in enumerate(outcomes, 1):
                self._say(f"[{count}/{len(cells)}] {cell}: {self._record(cell, outcome)}")
                # After a failure MLflow is not tried again until the end, so that it delays no run.
                if (
                    self._sync
                    and not self._sync.error
                    and time.monotonic() - copied > _SECONDS_BETWEEN_COPIES
                ):
                    self._sync.send(self.results)
                    copied = time.monotonic()

    def finish(self, interrupted: bool) -> BenchResult:
        from orchestrator.bench.plots import convergence_pages  # Matplotlib is slow to load.

        comparison = compare(self._plan, self.results)
        contents = {
            "table.md": tables.markdown(comparison).encode(),
            "table.csv": tables.summary_csv(comparison).encode(),
            "runs.csv": tables.runs_csv(comparison).encode(),
            **convergence_pages(comparison),
        }
        for stale in self._folder.glob("convergence*.png"):
            if re.fullmatch(r"convergence(-\d+)?\.png", stale.name) and stale.name not in contents:
                stale.unlink()
        for name, content in contents.items():
            write_whole(self._folder / name, content)
        files = [self._folder / name for name in contents]
        if sync := self._sync:
            sync.send(
                self.results, files, "KILLED" if interrupted else "FAILED" if self._failures else "FINISHED"
            )
            behind = f"MLflow at {sync.store} is behind: {sync.error}. The same command catches it up."
            self._say(behind if sync.error else f"MLflow: experiment {sync.experiment!r} in {sync.store}")
        return BenchResult(comparison, files, self._failures, interrupted)

    def _record(self, cell: Cell, outcome: CellResult | str) -> str:
        """Save a cell's result or error, and return a short description of it."""
        if isinstance(outcome, str):
            self._failures[str(cell)] = outcome
            with (self._folder / FAILURES).open("a", encoding="utf-8", errors="replace") as log:
                log.write(f"{cell}\n{outcome}\n")
            return f"failed: {outcome.strip().splitlines()[-1][:300]}"
        save_result(self._folder, cell, outcome)
        self.results[cell.key] = replace(outcome, points=None)
        name = tables.INDICATOR_NAMES[cell.row.indicator]
        summary = "nothing feasible" if outcome.value is None else f"{name} {outcome.value:.6g}"
        return f"{summary} ({outcome.cpu_seconds:.1f} s)"
