from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.operators import differential

POPULATION = np.array([[0.50, 0.50], [0.60, 0.40], [0.30, 0.45], [0.52, 0.70], [0.41, 0.20], [0.20, 0.30]])
FIRST = np.array([0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def members_1_to_4(monkeypatch):
    def fixed(size, parents, count, rng):
        return np.tile(np.arange(1, count + 1)[:, None], len(parents))

    monkeypatch.setattr(differential, "others", fixed)


def test_others_are_distinct_never_the_parent_and_equally_likely(rng):
    chosen = differential.others(5, np.full(6000, 2), 2, rng)
    pairs = Counter(map(tuple, chosen.T.tolist()))
    assert set(pairs) == {(a, b) for a in (0, 1, 3, 4) for b in (0, 1, 3, 4) if a != b}
    assert all(420 < count < 580 for count in pairs.values())


def test_reflection_mirrors_and_then_clips():
    unit = np.array([-0.2, 0.0, 0.4, 1.0, 1.3, -1.5, 2.5])
    assert differential.reflect(unit) == pytest.approx([0.2, 0, 0.4, 1, 0.7, 1, 0])


def test_crossover_takes_one_gene_always_and_the_rest_at_its_rate(rng):
    parents, mutants = np.zeros((2000, 5)), np.ones((2000, 5))
    assert set(differential.binomial_crossover(parents, mutants, 0.0, rng).sum(axis=1)) == {1}
    genes = differential.binomial_crossover(parents, mutants, 0.7, rng).sum(axis=1)
    assert genes.mean() == pytest.approx(1 + 4 * 0.7, abs=0.06)


@pytest.mark.usefixtures("members_1_to_4")
def test_each_mutation_against_a_case_worked_by_hand(rng):
    # (0.2, 0.3) + 0.5 (0.3, -0.05)
    assert differential.best_1(POPULATION, FIRST, 5, 0.5, 1.0, rng)[0] == pytest.approx([0.35, 0.275])
    # (0.6, 0.4) + 0.5 (-0.1, -0.15) + 0.5 (0.11, 0.5)
    guided = differential.rand_to_best(POPULATION, FIRST, np.array([5]), 0.5, 1.0, rng)
    assert guided[0] == pytest.approx([0.605, 0.575])
    # (0.5, 0.5) + 0.5 (-0.3, -0.2) + 0.5 (0.3, -0.05)
    assert differential.current_to_best(POPULATION, FIRST, 5, 0.5, 1.0, rng)[0] == pytest.approx([0.5, 0.375])
    # (0.5, 0.5) + 0.5 (-0.22, -0.25) + U (0.1, -0.1), with one U for both genes
    shares = (differential.current_to_rand(POPULATION, np.zeros(200, int), 0.5, rng) - [0.39, 0.375]) * [
        10,
        -10,
    ]
    assert shares[:, 0] == pytest.approx(shares[:, 1])
    assert 0 <= shares.min() < 0.05 < 0.95 < shares.max() <= 1


@pytest.mark.usefixtures("members_1_to_4")
@pytest.mark.parametrize(
    ("violation", "guided"),
    [([3, 2, 4, 5, 6, 1], {(0.605, 0.575)}), ([0, 2, 4, 5, 6, 0], {(0.605, 0.575), (0.755, 0.675)})],
    ids=["the least violating", "any feasible member"],
)
def test_composite_trials_follow_their_own_guides(violation, guided, rng):
    objective = np.array([5, 4, 3, 2, 0, 1])
    parents = np.zeros(20, int)
    trials = differential.composite(POPULATION, parents, objective, np.array(violation), (0.5,), (1.0,), rng)
    assert set(map(tuple, trials[:, 1].round(6).tolist())) == guided
    # Member 4 has the lowest objective, though it is the most violating.
    assert trials[:, 2] == pytest.approx(np.tile([0.605, 0.325], (20, 1)))


@given(st.integers(0, 1000), st.integers(5, 12), st.integers(1, 6))
def test_trials_stay_in_the_cube(seed, size, dimension):
    rng = np.random.default_rng(seed)
    population, scores = rng.random((size, dimension)), rng.random((2, size))
    trials = differential.composite(population, np.arange(size), *scores, (0.6, 2.0), (0.1, 1.0), rng)
    assert trials.shape == (size, 3, dimension)
    assert 0 <= trials.min() <= trials.max() <= 1
