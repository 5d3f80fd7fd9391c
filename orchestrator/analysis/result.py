"""The result of a run, as an object and as `result.json`."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evaluators.call import Design
from orchestrator.storage import format as stored
from orchestrator.storage.folder import RESULT, write_whole
from orchestrator.storage.reader import RunRecord

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Solution:
    """A design with every objective and constraint measured.

    `margins` has each constraint's distance from its nearer limit, negative where it is broken. An output
    with cases, or a vector, is a list with None where it is unknown, and its margin is the least.
    `knee` marks the one design of a front at which a gain in one objective starts to cost most in others.

    A noisy output is a mean, and `uncertainty` has its "n" values and its "stderr", None if n is 1.
    `repeated` says that those values are repeats made after the design was chosen; otherwise they may be
    lucky. `in_doubt` names the constraints that the values show neither to hold nor to be broken.
    """

    design: int
    variables: Design
    outputs: dict[str, Any]
    margins: dict[str, float]
    imported: bool = False
    knee: bool = False
    uncertainty: dict[str, dict[str, Any]] = field(default_factory=dict)
    repeated: bool = True
    in_doubt: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Result:
    """`best` is the best feasible design or the feasible front; if none is feasible, the least violating.

    With noise, `feasible` is true only if repeats show every limit to hold, with 95 % confidence.

    `calls` counts the done, failed and timed-out calls of each evaluator, and `failures` the last two.
    `lost` counts attempts whose worker or driver died, which are repeated and not charged.
    `cases` names, for each output that has any, the cases in the order of its list.
    """

    name: str
    stop_reason: str
    feasible: bool
    cost: float
    calls: dict[str, int]
    failures: dict[str, int]
    lost: int
    designs: int
    seconds: float
    algorithm: str
    seed: int
    best: list[Solution]
    folder: Path = field(compare=False)
    cases: dict[str, list[str]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        content = {key: value for key, value in asdict(self).items() if key != "folder"}
        if not self.cases:
            del content["cases"]
        for solution in content["best"]:
            if not solution["uncertainty"]:
                del solution["uncertainty"], solution["repeated"], solution["in_doubt"]
        return content

    def to_frame(self, table: str = "designs") -> "pandas.DataFrame":
        """The run's "designs", "calls" or "front", as `orchestrator export` writes them."""
        from orchestrator.analysis.tables import frame  # Imported late: pandas is slow to load.

        return frame(RunRecord(self.folder), table)


def open_run(folder: str | PathLike[str]) -> Result:
    """The result that a run folder holds, so far if the run is still going."""
    return result_of(RunRecord(Path(folder)))


def result_of(record: RunRecord, *, by_column: bool = False) -> Result:
    """The result of what the journal holds. `by_column` names each case and entry on its own."""
    layout, task = record.layout, record.layout.task
    estimates = record.estimates
    best = estimates.best
    feasible = bool(estimates.feasible[best].any())
    knee = -1
    if feasible and len(task.objectives) > 1:
        from algorithms.indicators.knee import knee as knee_row

        knee = int(best[knee_row(task.minimised(estimates.y[best]))])
    unmeasured = [outcome for outcome in record.outcomes if outcome.status != stored.DONE]
    failures = [record.calls[o.call].evaluator for o in unmeasured if o.status in stored.CHARGED]
    best_designs = [_solution(record, design, design == knee) for design in best.tolist()]
    return Result(
        name=record.study.name,
        stop_reason=record.stop_reason.value,
        feasible=feasible,
        cost=record.cost,
        calls=layout.by_evaluator(record.charged),
        failures=layout.by_evaluator(np.bincount(np.array(failures, dtype=int), minlength=len(task.costs))),
        lost=sum(outcome.status == stored.LOST for outcome in unmeasured),
        designs=int(estimates.distinct.sum()),
        seconds=record.seconds,
        algorithm=record.study.algorithm.name,
        seed=record.seed,
        best=best_designs if by_column else [_by_name(record, solution) for solution in best_designs],
        folder=record.folder,
        cases=layout.outputs.cases,
    )


def write_result(result: Result) -> None:
    """Leave `result.json` in the run folder."""
    text = json.dumps(result.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)
    write_whole(result.folder / RESULT, f"{text}\n".encode())


def _by_name(record: RunRecord, solution: Solution) -> Solution:
    layout, y = record.layout, record.estimates.y[solution.design]
    values = {name: output.value(y) for name, output in layout.outputs.by_name.items()}
    margins, in_doubt = list(solution.margins.values()), record.estimates.in_doubt[solution.design]
    return replace(
        solution,
        outputs={name: value for name, value in values.items() if value is not None},
        margins={name: margins[index] for name, index in layout.limiting(y).items()},
        in_doubt=list(dict.fromkeys(layout.constraint_names[index] for index in np.flatnonzero(in_doubt))),
    )


def _solution(record: RunRecord, design: int, knee: bool) -> Solution:
    layout, estimates = record.layout, record.estimates
    y, stderr = estimates.y[design], estimates.stderr[design].tolist()
    outputs = zip(layout.output_names, y.tolist(), strict=True)
    constrained = [layout.output_names[output] for output in layout.task.constraint_outputs]
    return Solution(
        design=design,
        variables=layout.design(record.x[design]),
        outputs={name: value for name, value in outputs if not math.isnan(value)},
        margins=dict(zip(constrained, np.nan_to_num(0.0 - layout.task.excess(y)).tolist(), strict=True)),
        imported=design in record.given,
        knee=knee,
        uncertainty={
            layout.output_names[k]: {
                "n": int(estimates.count[design, k]),
                "stderr": stderr[k] if math.isfinite(stderr[k]) else None,
            }
            for k in np.flatnonzero(estimates.noisy & ~np.isnan(y)).tolist()
        },
        repeated=bool(estimates.verified[design]),
        in_doubt=[name for name, doubt in zip(constrained, estimates.in_doubt[design], strict=True) if doubt],
    )
