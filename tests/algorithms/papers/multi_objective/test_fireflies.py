import math

import numpy as np
import pytest

from algorithms.papers.multi_objective import fireflies


def test_the_adjustment_falls_from_one():
    assert [fireflies.adjustment(t) for t in (0, 0.5, 1)] == pytest.approx([1, 0.683940, 0.567668])


@pytest.mark.parametrize(("k", "beaten"), [(1.0, [2]), (0.75, [1, 2]), (0.6, [1, 2, 3]), (0.5, [1, 2, 3])])
def test_fuzzy_dominance_is_paretos_at_first_and_loosens(k, beaten):
    # Against the first row these win 1 of 4, 0 of 1, 1 of 3, 2 of 4 and none of none.
    f = np.array([[0, 0, 0, 0], [1, 1, 1, -1], [1, 0, 0, 0], [1, 1, 0, -1], [1, 1, -1, -1], [0, 0, 0, 0]])
    assert np.flatnonzero(fireflies.fuzzily_dominated(f, k)[:, 0]).tolist() == beaten


def test_only_brighter_fireflies_within_the_mean_distance_attract():
    x, f = np.array([[0.0], [1.0], [2.0], [9.0]]), np.array([[3, 3], [2, 2], [4, 4], [0, 0]])
    attracts, pulls = fireflies.attractions(x, f, 0.8, 0.5)
    assert np.argwhere(attracts).tolist() == [[0, 1], [2, 0], [2, 1]]
    assert pulls[pulls > 0] == pytest.approx([0.8 * math.exp(-0.5), 0.8 * math.exp(-2), 0.8 * math.exp(-0.5)])


def test_the_folded_move_is_the_sequence_of_moves():
    rng = np.random.default_rng(0)
    values, f = rng.random((12, 3)), rng.random((12, 4))
    f[5] = -1
    attracts, pulls = fireflies.attractions(values, f, 0.7, 1.0)
    assert attracts.sum(axis=1).max() > 2
    expected = values.copy()
    for i, j in np.argwhere(attracts):
        expected[i] += pulls[i, j] * (values[j] - expected[i])
    expected[~attracts.any(axis=1)] = values[5]
    on = np.ones(values.shape, dtype=bool)
    assert fireflies.move(values, on, f, attracts, pulls, 0.7, 0.0, rng) == pytest.approx(expected)


def test_a_firefly_draws_others_only_in_the_variables_that_it_has_on():
    values, f = np.array([[1.0, 1.0], [0.2, 0.2], [0.4, 0.4]]), np.array([[0, 0], [1, 1], [2, 2]])
    on = np.array([[True, False], [True, True], [True, True]])
    # The second is pulled halfway to the first. The third is attracted by none, and jumps to the first.
    attracts = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0]]) == 1
    moved = fireflies.move(values, on, f, attracts, 0.5 * attracts, 1.0, 0.0, np.random.default_rng(0))
    assert moved == pytest.approx(np.array([[1, 1], [0.6, 0.2], [1, 0.4]]))


def test_the_noise_is_that_of_the_steps_taken():
    values, f = np.full((3, 20_000), 0.5), np.array([[0, 0], [1, 1], [2, 2]])
    attracts = np.tri(3, k=-1, dtype=bool)
    moved = fireflies.move(
        values, values > 0, f, attracts, 0.5 * attracts, 0.6, 0.25, np.random.default_rng(0)
    )
    # Alone: k alpha. One step: alpha. Two: the first is halved by the second.
    assert moved.std(axis=1) * math.sqrt(12) == pytest.approx([0.15, 0.25, 0.25 * math.sqrt(1.25)], rel=0.02)
