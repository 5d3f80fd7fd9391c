from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from algorithms.operators.nsga3 import extreme_points, intercepts, nsga3_select, reference_directions
from algorithms.operators.pareto import front_numbers

LINES = reference_directions(2, 3)


def selected(f, count, seed=0):
    return sorted(nsga3_select(np.array(f, dtype=float), count, LINES, np.random.default_rng(seed)).tolist())


@pytest.mark.parametrize(
    ("objectives", "most", "size"),
    [(2, 100, 100), (3, 100, 91), (5, 100, 85), (10, 100, 65), (10, 10_000, 7007), (6, 4, 6)],
)
def test_lattices_have_the_published_sizes(objectives, most, size):
    directions = reference_directions(objectives, most)
    assert len(np.unique(directions, axis=0)) == len(directions) == size
    assert directions.sum(axis=1) == pytest.approx(1)
    assert directions.min() == 0


def test_a_coarse_lattice_gets_an_inner_layer():
    sixths = np.rint(6 * reference_directions(3, 9)).tolist()
    assert sorted(sixths[:6]) == [[0, 0, 6], [0, 3, 3], [0, 6, 0], [3, 0, 3], [3, 3, 0], [6, 0, 0]]
    assert sorted(sixths[6:]) == [[1, 1, 4], [1, 4, 1], [4, 1, 1]]


def test_intercepts_are_those_of_the_plane_through_the_extremes():
    shifted = np.array([[2, 3], [3, 1], [1, 5], [9, 9]], dtype=float)
    extremes = extreme_points(shifted)
    assert extremes.tolist() == [1, 2]
    assert intercepts(shifted, extremes) == pytest.approx([3.5, 7])


def test_a_degenerate_plane_falls_back_on_the_maxima():
    shifted = np.array([[0, 0, 0], [2, 3, 0]], dtype=float)
    assert intercepts(shifted, extreme_points(shifted)).tolist() == [2, 3, 1]


@pytest.mark.parametrize("scale", [(1, 1), (1e-9, 1e9)])
def test_each_unused_line_takes_its_nearest_member(scale):
    f = np.array([[0, 10], [1, 9], [4, 6], [5.2, 4.8], [9, 1], [10, 0]]) * scale
    assert all(selected(f, 3, seed) == [0, 3, 5] for seed in range(10))


def test_the_last_front_fills_the_line_that_earlier_fronts_left_empty():
    f = [[0, 10], [10, 0], [0.5, 10.5], [10.1, 10.1], [10.5, 0.5]]
    assert all(selected(f, 3, seed) == [0, 1, 3] for seed in range(10))


def test_lines_are_equally_likely_however_many_candidates_they_have():
    f = [[0, 10], [5, 5], [10, 0], [0.5, 9.5], [1, 9], [1.5, 8.5], [9, 1]]
    fourth = Counter(selected(f, 4, seed)[-1] for seed in range(300))
    assert fourth[6] == pytest.approx(150, abs=30)
    assert set(fourth) == {3, 4, 5, 6}


@given(
    arrays(float, st.tuples(st.integers(1, 20), st.just(3)), elements=st.integers(0, 4)), st.integers(1, 12)
)
def test_survivors_are_distinct_and_never_behind_a_loser(f, count):
    rows = nsga3_select(f, count, reference_directions(3, 6), np.random.default_rng(0))
    assert len(set(rows.tolist())) == len(rows) == min(count, len(f))
    fronts = front_numbers(f)
    assert fronts[rows].max() <= np.delete(fronts, rows).min(initial=len(f))
