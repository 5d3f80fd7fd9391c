"""The benchmark's problems and scores, on which the documented figures rest."""

import numpy as np
import pytest

from benchmarks.multi import convex, engineering
from benchmarks.multi.cells import Cell, representatives, score
from benchmarks.multi.parts import Ratio, table


@pytest.mark.parametrize("kind", ["shifted", "coupled"])
@pytest.mark.parametrize("name", ["DTLZ2", "DTLZ6"])
def test_a_variant_rewards_neither_the_centre_nor_a_bound(name, kind):
    problem = Cell(name, 0, n_obj=3, n_var=20, variant=kind).problem(seed=3)
    shift = np.random.default_rng([3, 20]).uniform(0.15, 0.85, 18)
    designs = [np.append([0.3, 0.6], rest) for rest in (shift, 0 * shift + 0.5, 0 * shift, 0 * shift + 1)]
    radii = np.linalg.norm(problem.evaluate(designs)[0], axis=1)
    assert radii[0] == pytest.approx(1)
    assert radii[1:].min() > 1.3


@pytest.mark.parametrize("name", convex.NAMES)
def test_no_design_dominates_the_stated_front(name):
    problem = convex.get(name, 2, 2, seed=0)
    front, values = problem.front(), problem.evaluate(np.random.default_rng(0).random((8000, 2)))[0]
    leads = (front[:, None] - values).min(axis=2).max(axis=1)
    assert leads.max() < 1e-9
    assert np.median(leads) > -0.03


def test_the_ten_bar_truss_has_its_known_lightest_design():
    areas = [30.52, 0.1, 23.2, 15.22, 0.1, 0.551, 7.457, 21.04, 21.53, 0.1]
    f, g, _ = engineering.get("ten_bar_truss").evaluate(areas)
    assert f == pytest.approx([5060.85, 2], rel=1e-3)
    assert g == pytest.approx(0, abs=0.05)


def test_representatives_take_one_of_each_cluster():
    values = np.repeat(np.eye(3), 20, axis=0) + np.random.default_rng(0).normal(0, 0.01, (60, 3))
    assert sorted(row // 20 for row in representatives(values, 3, plus=False)) == [0, 1, 2]


def test_a_row_weighs_cells_alike_and_names_the_worst():
    first, second = Cell("A", 1), Cell("B", 1, n_var=5)
    ratios = [Ratio("row", first, 0.5), Ratio("row", first, 0.125), Ratio("row", second, 2.0)]
    assert table(ratios)[1] == ["row", "0.707 (0.25 to 2)", "2", "3", "1", "B, D = 5: 2"]


def test_a_borrowed_problem_is_scored_against_its_front():
    cell = Cell("WFG4", 0, "igd", 2, 24)
    assert score(cell, cell.problem().front(), 0) == 0
