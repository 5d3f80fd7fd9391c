import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from algorithms.operators.variation import breed, mutate, simulated_binary_crossover
from algorithms.space import Space, Variable

MIXED = Space(
    [
        Variable(-1, 1),
        Variable(3, 3),
        Variable(0, 1, "int"),
        Variable(0, 4, "label"),
        Variable(1, 10, "ordered", levels=(1, 2, 10)),
        Variable(1e-6, 1, log=True),
    ]
)


def test_crossover_keeps_the_midpoint_and_spreads_by_debs_distribution():
    first, second = np.full((400, 50), 0.49), np.full((400, 50), 0.51)
    one, other = simulated_binary_crossover(first, second, np.random.default_rng(0), index=5)
    assert one + other == pytest.approx(first + second)
    crossed = one != first
    assert crossed.mean() == pytest.approx(0.5, abs=0.02)
    beta = ((one - other) / (first - second))[crossed]
    assert (beta < 0).mean() == pytest.approx(0.5, abs=0.02)
    assert kstest(np.abs(beta), lambda b: np.where(b <= 1, b**6 / 2, 1 - b**-6.0 / 2)).pvalue > 0.01


def test_crossover_only_swaps_labels():
    first, second = np.full((200, 2), 0.25), np.full((200, 2), 1.0)
    labels = np.array([True, False])
    one, other = simulated_binary_crossover(first, second, np.random.default_rng(0), labels=labels)
    assert set(zip(one[:, 0], other[:, 0], strict=True)) == {(0.25, 1.0), (1.0, 0.25)}
    assert len(set(one[:, 1])) > 50


def test_mutation_far_from_the_bounds_follows_the_polynomial_distribution():
    mutant = mutate(Space([Variable(0, 1)] * 10), np.full((4000, 10), 0.5), np.random.default_rng(0))
    steps = mutant[mutant != 0.5] - 0.5
    assert len(steps) == pytest.approx(4000, rel=0.06)
    assert kstest(steps, lambda d: np.where(d < 0, (1 + d) ** 21 / 2, 1 - (1 - d) ** 21 / 2)).pvalue > 0.01


def test_mutation_near_a_bound_does_not_pile_up_on_it():
    mutant = mutate(Space([Variable(0, 1)]), np.full((1000, 1), 0.01), np.random.default_rng(0))
    assert mutant.min() > 0
    assert (mutant < 0.01).mean() == pytest.approx(0.5, abs=0.05)


def test_mutation_changes_variables_with_few_values_and_never_a_fixed_one():
    x = np.tile([0.5, 3, 0, 0, 1, 1e-3], (2000, 1))
    unit = MIXED.to_unit(x)
    mutant = mutate(MIXED, unit, np.random.default_rng(0))
    # One in five is chosen, and a fresh draw repeats the old value once in 2, 5 or 3.
    assert (mutant != unit).mean(axis=0) == pytest.approx([0.2, 0, 0.1, 0.16, 0.133, 0.2], abs=0.03)
    assert np.bincount(MIXED.from_unit(mutant)[:, 3].astype(int))[1:] == pytest.approx([80] * 4, rel=0.35)


@given(st.integers(1, 9), st.integers(0, 1000))
def test_breeding_gives_one_valid_child_a_parent_and_leaves_the_parents(count, seed):
    rng = np.random.default_rng(seed)
    parents = MIXED.to_unit(MIXED.uniform(count, rng))
    before = parents.copy()
    children = breed(MIXED, parents, rng)
    assert children.shape == parents.shape
    assert MIXED.to_unit(MIXED.from_unit(children)) == pytest.approx(children, abs=1e-12)
    assert np.array_equal(parents, before)
