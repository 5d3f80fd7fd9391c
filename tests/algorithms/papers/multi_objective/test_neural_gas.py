import numpy as np
import pytest

from algorithms.papers.multi_objective.neural_gas import GasSettings, NeuralGas


def gas_at(*positions, **settings):
    return NeuralGas(np.array(positions, dtype=float)[:, None], GasSettings(**settings))


def feed(gas, *signals, capacity=10):
    gas.learn(np.array(signals, dtype=float)[:, None], capacity)


def test_two_signals_by_hand():
    gas = gas_at(0, 10, 30, error_decay=0.5)
    feed(gas, 2, 16)
    # The first moves node 0 a fifth of its way and links it to node 1, which then wins and drags it along.
    assert gas.nodes.ravel() == pytest.approx([0.4 + 0.06 * 15.6, 10 + 0.2 * 6, 30])
    assert gas.errors == pytest.approx([4 * 0.25, 36 * 0.5, 0])
    assert gas.edges == [{1: 1}, {0: 1, 2: 0}, {1: 0}]


def test_an_old_edge_goes_and_its_isolated_node_stays_where_it_is():
    gas = gas_at(0, 10, 30, oldest_edge=2)
    feed(gas, 2, 18, 18)
    assert gas.edges[0] == {1: 2}
    feed(gas, 18)
    assert gas.edges == [{}, {2: 0}, {1: 0}]
    position = gas.nodes[0]
    feed(gas, 18)
    assert gas.nodes[0] == position


def test_a_new_node_splits_the_edge_of_the_highest_error():
    gas = gas_at(0, 10, insertion_interval=1, error_decay=0.9)
    feed(gas, 2)
    assert gas.nodes.ravel() == pytest.approx([0.4, 10, 5.2])
    assert gas.errors == pytest.approx([4 * 0.5 * 0.9, 0, 4 * 0.5 * 0.9])
    assert gas.edges == [{2: 0}, {2: 0}, {0: 0, 1: 0}]


def test_an_isolated_node_with_the_highest_error_pairs_with_its_nearest():
    gas = gas_at(0, 10, 30, 50, insertion_interval=1)
    gas.errors[3] = 100
    feed(gas, 0)
    assert gas.nodes[4] == 40
    assert gas.edges[4] == {3: 0, 2: 0}


def test_pruning_takes_the_weakest_then_the_worst_and_renumbers_the_edges():
    gas = gas_at(0, 10, 20, 30)
    feed(gas, 29, 11)
    before = gas.nodes.ravel()
    gas.reward(np.array([3.0, 2.0, 1.0, 0.0]))
    assert gas.strengths.tolist() == [0, 0, 0, 1]
    gas.prune(2, np.array([1.0, 2.0, 0.0, 9.0]))
    assert gas.nodes.ravel().tolist() == before[2:].tolist()
    assert gas.edges == [{1: 0}, {0: 0}]
    feed(gas, 20)
    assert gas.nodes[1] == pytest.approx(before[3] + 0.06 * (20 - before[3]))


def test_it_grows_to_its_capacity_on_a_front_in_two_pieces_however_the_signals_are_split():
    rng = np.random.default_rng(0)
    t = rng.choice([0.0, 0.7], 2000) + 0.3 * rng.random(2000)
    signals = np.column_stack([t, 1 - t])
    whole, in_parts = NeuralGas(signals[:2], GasSettings()), NeuralGas(signals[:2], GasSettings())
    whole.learn(signals, 20)
    for part in np.array_split(signals, 63):
        in_parts.learn(part, 20)
    assert np.array_equal(whole.nodes, in_parts.nodes)
    assert len(whole) == 20
    gaps = np.linalg.norm(whole.nodes[:, None] - signals, axis=2)
    assert gaps.min(axis=0).max() < 0.06
    assert gaps[range(20), whole.nearest(signals)] == pytest.approx(gaps.min(axis=1), abs=1e-6)
