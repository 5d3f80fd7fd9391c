import math

import numpy as np
import pytest

from algorithms.operators.constraint_handling import (
    adaptive_penalty,
    epsilon_better,
    epsilon_level,
    feasibility_order,
    total_violation,
)


def test_feasible_designs_rank_by_objective_and_the_rest_after_them_by_violation():
    excess = np.array([[1, -9], [-1, 0], [0.2, 0.3], [-1, -1], [0.5, -1]])
    assert total_violation(excess).tolist() == [1, 0, 0.5, 0, 0.5]
    assert feasibility_order(np.array([-9, 7, 3, 5, 2]), total_violation(excess)).tolist() == [3, 1, 4, 2, 0]


def test_the_penalty_against_a_case_worked_by_hand():
    objective = np.array([20.0, 13, 10, 18])
    excess = np.array([[-1, -1], [4, -2], [5, 2], [-3, 0.4]])
    # f' = 1, 0.3, 0, 0.8; v = 0, 0.4, 1, 0.1; r = 1/4.
    by_hand = [1, 0.5 + 0.3 + 0.075, 1 + 0.75, math.sqrt(0.65) + 0.075 + 0.2]
    assert adaptive_penalty(objective, excess) == pytest.approx(by_hand)


def test_the_penalty_is_the_violation_with_nothing_feasible_and_the_objective_with_all():
    objective = np.array([1.0, 5, 3])
    assert adaptive_penalty(objective, np.array([[4, -1], [1, -1], [2, -1]])).tolist() == [0.5, 0.125, 0.25]
    assert adaptive_penalty(objective, -np.ones((3, 2))).tolist() == [0, 1, 0.5]
    assert adaptive_penalty(objective, np.empty((3, 0))).tolist() == [0, 1, 0.5]
    assert adaptive_penalty(np.ones(3), -np.ones((3, 1))).tolist() == [0, 0, 0]


def test_the_epsilon_level_falls_to_exp_of_minus_lambda_and_is_then_cut():
    start = 8 * math.exp(-6)  # So that cp = 3.
    levels = [epsilon_level(start, progress, 6, 0.5) for progress in (0, 0.25, 0.5 - 1e-12, 0.5, 0.9)]
    assert levels == pytest.approx([start, start * 27 / 64, math.exp(-6), 0, 0])
    assert epsilon_level(1e-3, 0, 6, 0.5) == epsilon_level(0, 0, 6, 0.5) == epsilon_level(9, 0, 6, 0) == 0


@pytest.mark.parametrize(
    ("better", "worse", "level"),
    [((1, 0.9), (2, 0), 1), ((2, 0), (1, 0.9), 0.5), ((1, 7), (2, 7), 0), ((2, 3), (1, 4), 1)],
)
def test_the_epsilon_comparison(better, worse, level):
    assert epsilon_better(better, worse, level)
    assert not epsilon_better(worse, better, level)
    assert not epsilon_better(better, better, level)
