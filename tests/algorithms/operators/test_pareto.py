import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from algorithms.operators import pareto

# Few values, so that ties and repeated rows are common.
TABLES = arrays(float, st.tuples(st.integers(1, 14), st.integers(2, 5)), elements=st.integers(0, 3))


@given(TABLES)
def test_fronts_are_those_found_by_peeling(f):
    expected, left, front = np.zeros(len(f)), set(range(len(f))), 0
    while left:
        top = {i for i in left if not any(all(f[j] <= f[i]) and any(f[j] < f[i]) for j in left)}
        expected[list(top)], left, front = front, left - top, front + 1
    assert pareto.front_numbers(f).tolist() == expected.tolist()
    assert sorted(f[pareto.non_dominated(f)].tolist()) == np.unique(f[expected == 0], axis=0).tolist()
    assert pareto.dominates(f[:, None], f).any(axis=0).tolist() == (expected > 0).tolist()


def test_no_rows_give_no_fronts():
    assert len(pareto.front_numbers(np.empty((0, 2)))) == len(pareto.non_dominated(np.empty((0, 2)))) == 0


def test_crowding_is_measured_within_each_front():
    f = np.array([[0, 10], [5, 20], [1, 4], [4, 0], [3, 3], [6, 12], [9, 11]], dtype=float)
    distance = pareto.crowding_distance(f, pareto.front_numbers(f))
    assert distance == pytest.approx([np.inf, np.inf, 3 / 4 + 7 / 10, np.inf, 3 / 4 + 4 / 10, 2, np.inf])
    assert pareto.nsga2_order(f).tolist() == [0, 3, 2, 4, 1, 6, 5]


def test_a_constant_objective_adds_no_crowding():
    f = np.array([[0, 7], [1, 7], [4, 7]], dtype=float)
    assert pareto.crowding_distance(f)[1] == 1
    assert pareto.normalised(f).tolist() == [[0, 0], [0.25, 0], [1, 0]]


def test_tournaments_are_won_in_proportion_to_rank():
    winners = pareto.tournament(np.array([5.0, 1.0, 9.0]), 18_000, np.random.default_rng(0))
    assert np.bincount(winners) / 18_000 == pytest.approx([3 / 9, 5 / 9, 1 / 9], abs=0.015)


def test_shifted_distance_counts_only_where_the_other_is_worse():
    f = np.array([[0, 4], [3, 0], [3, 8]], dtype=float)
    assert pareto.shifted_distances(f).tolist() == [[np.inf, 3, 5], [4, np.inf, 8], [0, 0, np.inf]]


def test_shifted_distances_of_a_table_that_takes_several_blocks():
    f = np.random.default_rng(0).random((150, 7))
    expected = np.linalg.norm(np.maximum(f[None] - f[:, None], 0), axis=2) + np.diag([np.inf] * 150)
    np.testing.assert_allclose(pareto.shifted_distances(f), expected)
