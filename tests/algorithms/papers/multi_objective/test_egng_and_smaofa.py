"""The defaults of MaOEA-EGNG and SMaOFA, and the switches of their ablations."""

import numpy as np
import pytest

from algorithms.papers import smaofa
from algorithms.papers.multi_objective.joint_metric import joint_metric
from algorithms.papers.multi_objective.neural_gas import GasSettings, NeuralGas
from algorithms.task import Objective
from tests.algorithms.papers.multi_objective.runs import advance, bowls, start, task_of


def with_penalty(x):
    """A third objective that is 0 on the whole front, so that the archive has no range in it."""
    return np.append(bowls(x), max(0.0, bowls(x).sum() - 4))


@pytest.mark.parametrize("units", [[2.0**-20, 1, 2.0**20], [2.0**20, 1, 2.0**-20]])
def test_by_default_egng_does_not_depend_on_the_units(units):
    task = task_of(objectives=tuple(map(Objective, range(3))))
    plain, stretched = (
        advance(start("maoea-egng", 120, task, population=12), outputs=outputs)
        for outputs in (with_penalty, lambda x: with_penalty(x) * units)
    )
    assert plain == stretched


def test_by_default_the_gas_is_full_again_in_every_generation():
    search, strengths = start("maoea-egng", 200, population=20), []
    advance(search, 21)
    for _ in range(5):
        advance(search, 20)
        strengths.append(search.algorithm.gas.strengths.copy())
    assert [len(own) for own in strengths] == [50] * 5
    assert all(own[:40].any() and not own[40:].any() for own in strengths)


def test_new_nodes_go_beside_the_strongest_and_then_the_best():
    gas = NeuralGas(np.array([[0.0], [10.0], [30.0], [70.0], [150.0]]), GasSettings())
    gas.strengths[4] = 1
    gas.grow(2, np.array([1.0, 2.0, 0.0, 3.0, 4.0]))
    assert gas.nodes.ravel().tolist() == [0, 10, 30, 70, 150, 110, 20]
    assert gas.edges[5:] == [{4: 0, 3: 0}, {2: 0, 1: 0}]


def test_without_density_the_metric_is_the_indicator_alone():
    f = np.array([[0, 1], [0.5, 0.5], [1, 0]])
    assert joint_metric(f) - joint_metric(f, density=False) == pytest.approx([1 / 2.5] * 3, abs=1e-6)
    with_it, without = (advance(start("maoea-egng", 300, population=30, density=on)) for on in (True, False))
    assert with_it != without


@pytest.mark.parametrize(("settings", "moved"), [({}, [True, True]), ({"crossover": "mixed"}, [False, True])])
def test_by_default_smaofa_crosses_two_moved_fireflies(monkeypatch, settings, moved):
    pairs = []
    monkeypatch.setattr(smaofa.fireflies, "move", lambda values, *_: np.full(values.shape, 0.25))
    monkeypatch.setattr(smaofa, "simulated_binary_crossover", lambda a, b, *_: pairs.append((a, b)) or (a, b))
    advance(start("smaofa", 60, **settings))
    assert [(parents == 0.25).all() for parents in pairs[0]] == moved
