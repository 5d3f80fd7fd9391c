"""Each part of `auto`, against the same search without it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

from algorithms.auto.options import Options
from algorithms.auto.search import Auto
from algorithms.history import Allowance
from algorithms.task import Constraint, Source
from orchestrator.bench.simulation import simulate
from tests.algorithms.auto.cases import BOWL_OPTIMUM, answer, bowl, task_of


def best(task, outputs, calls, seed=1, workers=1, call_seconds=None, **options):
    variant = type("Variant", (Auto,), {"options": Options(**options)})
    allowance = Allowance(calls, workers=workers, call_seconds=call_seconds)
    return outputs(answer(simulate(task, outputs, variant, allowance, seed=seed).history))[0]


def test_a_narrow_rotated_valley_is_solved_by_the_learnt_rotation():
    turn = ortho_group.rvs(5, random_state=0)

    def valley(x):
        z = turn @ (x - 0.3)
        return np.array([z[0] ** 2 + 100 * np.linalg.norm(z[1:] * np.array([1, 1, 10, 10]))])

    task = task_of(5, (1,))
    assert 10 * best(task, valley, 110) < best(task, valley, 110, rotation=False)


def two_basins(x):
    """The middle of the box lies in the worse one, whose bottom is 1."""
    return np.array([min(1 + ((x - 0.4) ** 2).sum(), 12 * ((x - 0.85) ** 2).sum())])


def test_the_global_phase_finds_the_better_basin():
    task = task_of(2, (1,))
    assert best(task, two_basins, 50) < 0.01


def test_the_better_of_two_optima_on_an_equality_is_found():
    def outputs(x):
        angle = np.arctan2(*(x - 0.5))
        return np.array([2 + np.cos(2 * angle) + 0.4 * np.sin(angle), ((x - 0.5) ** 2).sum() - 0.16])

    task = task_of(2, sources=(Source((0, 1)),), constraints=(Constraint(1, -1e-4, 1e-4, True),))
    assert [best(task, outputs, 70, seed) for seed in (1, 2, 3)] == pytest.approx([0.6] * 3, abs=1e-3)


def test_the_effort_follows_the_time_between_results():
    options, allowance = Options(), Allowance(workers=64)
    efforts = [
        options.effort(replace(allowance, call_seconds=seconds)) for seconds in (None, 1, 64, 8 * 3600)
    ]
    assert efforts == [options.usual, options.light, options.usual, options.thorough]
    assert options.effort(Allowance(call_seconds=1e-3)) == options.usual


@pytest.mark.parametrize("call_seconds", [0.01, 3600.0])
def test_every_effort_solves_a_constrained_problem(call_seconds):
    task = task_of(sources=(Source((0, 1)),))
    assert best(task, bowl, 40, workers=4, call_seconds=call_seconds) == pytest.approx(BOWL_OPTIMUM, rel=1e-3)
