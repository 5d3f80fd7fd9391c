"""Tables for several objectives. A hypervolume has the reference 1.1, where the front spans 0 to 1."""

from collections import defaultdict
from statistics import median_high

import moocore
import numpy as np
from numpy.typing import ArrayLike

from benchmarks.outside.figures import interval
from benchmarks.outside.rows import Rows, Run
from benchmarks.outside.simulated import FEWER_DESIGNS, on_front
from benchmarks.tables import Table

_CS1 = (0.202012, -180.6104), (0.981623, -24.1265), 0.965316
#: The ideal point, nadir and hypervolume of MODAct's best known fronts (Picard and Schiffmann, 2021).
#: cs2 is cs1 with one more constraint, and is held to the front of cs1.
BEST_KNOWN = {
    "modact/cs1": _CS1,
    "modact/cs2": _CS1,
    "modact/cs3": ((0.202308, -97.41358), (0.431611, -20.30662), 0.893451),
}
_MODEL_BASED_PEERS = ("Optuna GP", "qLogNEHVI")


def hypervolumes(rows: Rows) -> Table:
    """Each method beside `auto` at the same budget, on the problems and seeds that both ran."""
    shares = _shares(rows)
    ours = {run._replace(method=""): share for run, share in shares.items() if _is_full_method(run)}
    table = [["method", "runs", "share of the hypervolume of all runs together", "`auto`'s share minus it"]]
    for method in sorted({run.method for run in shares}):
        own = {run: share for run, share in shares.items() if run.method == method}
        leads = [
            (run.problem, ours[key] - share)
            for run, share in own.items()
            if (key := run._replace(method="")) in ours and not _is_full_method(run)
        ]
        mean = interval(((run.problem, share) for run, share in own.items()), "{:.3f}")
        table.append([method, str(len(own)), mean, interval(leads, "{:+.3f}")])
    return table


def designs_needed(rows: Rows) -> Table:
    """The least of `auto`'s budgets that reaches the better model-based peer's hypervolume, for each seed."""
    shares, table = _shares(rows), [["problem", "the better peer", "its share", "designs, by seed", "median"]]
    for problem in sorted({run.problem for run in shares}):
        runs = {run: share for run, share in shares.items() if run.problem == problem}
        if peers := [run for run in runs if run.method in _MODEL_BASED_PEERS]:
            peer, needed = max(peers, key=runs.__getitem__), {}
            for run in filter(_is_full_method, sorted(runs, key=lambda run: run.seed)):
                designs = run.designs if runs[run] >= runs[peer] else np.inf
                needed[run.seed] = min(designs, needed.get(run.seed, np.inf))
            figures = [*needed.values(), median_high(needed.values() or [np.inf])]
            *each, middle = (f"{n:g}" if n < np.inf else "more" for n in figures)
            table.append([problem, peer.method, f"{runs[peer]:.3f}", ", ".join(each), middle])
    return table


def by_actuator(rows: Rows) -> Table:
    """For each problem and method, the runs with a feasible design, and how near the best front they got."""
    found = defaultdict(list)
    for run, row in sorted(rows.items()):
        found[run.problem, run.method].append(row.values)
    table = [["problem", "method", "feasible runs", "share of the best known hypervolume", "by seed"]]
    for (problem, method), fronts in found.items():
        figures = ["", ""]
        if problem in BEST_KNOWN:
            ideal, nadir, best = BEST_KNOWN[problem]
            shares = [_hypervolume(values, ideal, nadir) / best for values in fronts]
            figures = [f"{np.mean(shares):.2f}", ", ".join(f"{share:.2f}" for share in shares)]
        table.append([problem, method, f"{sum(map(bool, fronts))} of {len(fronts)}", *figures])
    return table


def _is_full_method(run: Run) -> bool:
    return run.method in ("auto", *map(on_front, FEWER_DESIGNS))


def _shares(rows: Rows) -> dict[Run, float]:
    """Each run's hypervolume over that of all runs on its problem together."""
    shares = {}
    for problem in {run.problem for run in rows}:
        group = {run: row.values for run, row in rows.items() if run.problem == problem}
        if found := [value for values in group.values() for value in values]:
            front = moocore.filter_dominated(np.array(found))
            box = front.min(axis=0), front.max(axis=0)
            whole = _hypervolume(front, *box)
            shares |= {run: _hypervolume(values, *box) / whole for run, values in group.items()}
    return dict(sorted(shares.items()))


def _hypervolume(values: ArrayLike, ideal: ArrayLike, nadir: ArrayLike) -> float:
    span = np.subtract(nadir, ideal)
    scaled = (np.reshape(values, (-1, len(span))) - ideal) / np.where(span > 0, span, 1.0)
    return moocore.hypervolume(scaled, ref=np.full(len(span), 1.1)) if len(scaled) else 0.0
