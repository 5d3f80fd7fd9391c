"""The tables for several objectives, from rows whose hypervolumes are known."""

import numpy as np

from benchmarks.outside import fronts, rows, simulated, suites
from benchmarks.outside.problem import Problem
from benchmarks.outside.rows import Row, Run

# Up to the reference 1.1, these dominate 0.21, 0.36 and 0.46.
ENDS, MIDDLE = [[0, 1], [1, 0]], [[0.5, 0.5]]
WHOLE = ENDS + MIDDLE


def table(function, runs):
    found = {Run(*run): Row(values, bool(values), 0, 0, 0) for run, values in runs.items()}
    return [[cell.split(" (")[0] for cell in line] for line in function(found)[1:]]


def test_a_method_is_compared_with_auto_at_its_own_budget():
    runs = {
        ("p", "auto", 100, 1): WHOLE,
        ("p", "auto, 50 designs", 50, 1): MIDDLE,
        ("p", "auto, no optimised design", 50, 1): ENDS,
        ("p", "random", 100, 1): [],
    }
    assert table(fronts.hypervolumes, runs) == [
        ["auto", "1", "1.000", ""],
        ["auto, 50 designs", "1", "0.783", ""],
        ["auto, no optimised design", "1", "0.457", "+0.326"],
        ["random", "1", "0.000", "+1.000"],
    ]


def test_the_designs_needed_are_the_least_budget_that_reaches_the_better_peer():
    runs = {
        ("p", "Optuna GP", 100, 1): ENDS,
        ("p", "qLogNEHVI", 100, 1): MIDDLE,
        ("p", "auto", 100, 1): WHOLE,
        ("p", "auto, 50 designs", 50, 1): WHOLE,
        ("p", "auto, 25 designs", 25, 1): ENDS,
        ("p", "auto", 100, 2): ENDS,
    }
    assert table(fronts.designs_needed, runs) == [["p", "qLogNEHVI", "0.783", "50, more", "more"]]


def test_an_actuator_is_scaled_by_its_best_known_front():
    ideal, _, best = fronts.BEST_KNOWN["modact/cs3"]
    runs = {("modact/cs3", "auto", 400, 1): [ideal], ("modact/cs3", "auto", 400, 2): []}
    assert table(fronts.by_actuator, runs)[0][2:] == [
        "1 of 2",
        f"{0.605 / best:.2f}",
        f"{1.21 / best:.2f}, 0.00",
    ]


def test_a_variant_runs_on_several_objectives_and_differs_from_the_full_method(monkeypatch):
    problem = Problem(np.zeros(2), np.ones(2), lambda x: [x[0], 1 - x[0] + x[1], x[0] - 0.8], 2, 1)
    monkeypatch.setitem(suites._LOADERS, "two", lambda _: problem)
    full, variant = (
        np.array(rows.measure(Run("two/line", simulated.on_front(label), 12, 1)).values)
        for label in (25, "no optimised design")
    )
    assert len(full) > 3
    assert full[:, 0].max() <= 0.8
    assert full.tolist() != variant.tolist()
