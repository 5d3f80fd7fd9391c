"""What cases, curves and a coarse model save: the cost to the same verified value, beside a baseline.

Finished runs are cached under benchmarks/.cache/structure, until `auto` changes.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cache import cached, search_version
from benchmarks.outside.figures import interval
from benchmarks.outside.suites import half_of
from benchmarks.structure import studies
from benchmarks.structure.runs import cost_of_auto, cost_of_dfo_ls, goal
from benchmarks.tables import print_table

Method = Callable[[studies.Structured, float, int], float]


@dataclass(frozen=True)
class Part:
    names: Callable[[], list[str]]
    baseline: str
    method: Method


def _starting(prefix: str, names: Callable[[], list[str]], wanted: bool = True) -> Callable[[], list[str]]:
    return lambda: [name for name in names() if name.startswith(prefix) == wanted]


_EVERY_CALL = "`skip_calls: false`", partial(cost_of_auto, skips=False)
_FINE_ONLY = "fine only", partial(cost_of_auto, coarse=False)
_GOOD = partial(studies.coarse_models, "good")
PARTS = {
    "corners": Part(studies.corners, *_EVERY_CALL),
    "load-cases": Part(studies.load_cases, *_EVERY_CALL),
    "more-wild": Part(_starting("more-wild", studies.calibrations), "DFO-LS", cost_of_dfo_ls),
    "ode": Part(_starting("ode", studies.calibrations), "DFO-LS", cost_of_dfo_ls),
    "mf2": Part(_starting("good/mf2", _GOOD), *_FINE_ONLY),
    "good-coarse": Part(_starting("good/mf2", _GOOD, wanted=False), *_FINE_ONLY),
    "useless-coarse": Part(partial(studies.coarse_models, "useless"), *_FINE_ONLY),
}


def half_of_study(name: str) -> str:
    """A problem from an outside suite keeps its half."""
    kind, _, member = name.partition("/")
    return half_of(member if kind in ("good", "useless") else name)


def pairs_of(part: Part, half: str, seeds: int) -> list[tuple[str, float, float]]:
    """The problem, and the costs of `auto` and of the baseline, for each run."""
    pairs = []
    for name in (name for name in part.names() if half_of_study(name) == half):
        target, study = goal(name), studies.load(name)
        for seed in range(1, seeds + 1) if target is not None else ():
            key = (name.replace("/", "-"), seed, search_version())
            costs = cached("structure", key, partial(_costs, part, study, target, seed))
            print(name, seed, *(f"{cost:.1f}" for cost in costs), file=sys.stderr, flush=True)
            pairs.append((name, *costs))
    return pairs


def _costs(part: Part, study: studies.Structured, target: float, seed: int) -> list[float]:
    return [method(study, target, seed) for method in (cost_of_auto, part.method)]


def row_of(title: str, part: Part, pairs: list[tuple[str, float, float]]) -> list[str]:
    """Costs are compared where either method met the goal, and a miss counts as the whole budget."""
    solved = [sum(math.isfinite(pair[side]) for pair in pairs) for side in (1, 2)]
    limited = [
        (name, np.minimum(costs, studies.load(name).designs))
        for name, *costs in pairs
        if min(costs) < math.inf
    ]
    ratio = interval(
        ((name, own / other) for name, (own, other) in limited), "{:.2f}", lambda r: np.exp(np.log(r).mean())
    )
    return [
        title,
        part.baseline,
        str(len({name for name, *_ in pairs})),
        str(len(pairs)),
        *map(str, solved),
        ratio,
    ]


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.structure", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--half", choices=["test", "tuning"], default="test")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args(words)
    table = [
        [
            "study",
            "baseline",
            "problems",
            "runs",
            "`auto` solves",
            "baseline solves",
            "cost over the baseline's",
        ]
    ]
    for title in arguments.parts:
        table.append(row_of(title, PARTS[title], pairs_of(PARTS[title], arguments.half, arguments.seeds)))
    print_table(table)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
