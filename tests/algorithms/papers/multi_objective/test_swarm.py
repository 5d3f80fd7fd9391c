import numpy as np
import pytest

from algorithms.papers.multi_objective.subspace import Subspace, most_different_variables
from algorithms.solvers.particle_swarm import leaders, run_swarm
from algorithms.space import Space, Variable
from algorithms.surrogates.rbf import Rbf

SPACE = Space(
    [Variable(0, 2, "label"), Variable(0, 10), Variable(5, 5), Variable(0, 4, "int"), Variable(0, 1)]
)


class Halves:
    """A generator whose every uniform number is 1/2."""

    def random(self, shape):
        return np.full(shape, 0.5)

    def choice(self, rows, shape):
        return np.full(shape, rows[0])


class Constant:
    """A model that predicts the same everywhere."""

    def __init__(self, f):
        self.f = f

    def predictor_of_means(self, own, shared):
        return lambda weights: np.tile(self.f, (len(own), 1))


def test_the_leader_is_the_non_dominated_row_that_is_close_and_alone():
    # Cd is 0, 1, 0 and Cv is 0, 1 - sqrt(0.08), 0.
    assert leaders(np.array([[3, 3], [0, 10], [2, 2], [10, 0]], dtype=float)).tolist() == [2]


def test_a_tenth_of_the_front_leads():
    t = np.linspace(0, 1, 21)
    assert len(leaders(np.column_stack([t, 1 - t]))) == 3


@pytest.mark.parametrize(("predicted", "position"), [([9.0, 9.0], 2.0), ([9.0, 0.5], 0.0)])
def test_two_generations_by_hand(predicted, position):
    # From 8, towards the leader at 0: v = -4. Then v = -2 + (best - 4) / 2 - 2, where best is 8 or now 4.
    x, f = np.array([[0.0], [8.0]]), np.array([[0.0, 0.0], [1.0, 1.0]])
    swarm = run_swarm(x, f, Constant(predicted), 2, 0.5, Halves())
    assert swarm.ravel().tolist() == [0, position]
    assert x.ravel().tolist() == [0, 8]


@pytest.mark.parametrize("redraw", [True, False])
def test_the_swarm_moves_as_its_equations_do_in_the_variables(redraw):
    x = np.random.default_rng(0).random((40, 7))
    f = np.column_stack([x[:, 0], 1 - x[:, 0]]) + 0.02 * np.square(x[:, 1:]).sum(axis=1, keepdims=True)
    model, rng = Rbf().fit(x, f), np.random.default_rng(1)
    assert len(leaders(f)) > 1
    followed = x[rng.choice(leaders(f), (6 if redraw else 1, 40))]
    position, best, best_f, velocity = x, x, f, 0
    for generation in range(6):
        own, social = rng.random((2, 40, 1))
        velocity = (
            0.5 * velocity + own * (best - position) + social * (followed[generation * redraw] - position)
        )
        position = position + velocity
        predicted = model.predict(position)
        better = (predicted < best_f).any(axis=1, keepdims=True)
        best, best_f = np.where(better, position, best), np.where(better, predicted, best_f)
    np.testing.assert_allclose(run_swarm(x, f, model, 6, 0.5, np.random.default_rng(1), redraw), position)


def test_the_variables_whose_means_differ_most_are_kept():
    good = SPACE.to_unit(np.array([[0, 1, 5, 0, 0.5], [2, 3, 5, 4, 0.5]]))
    poor = SPACE.to_unit(np.array([[1, 9, 5, 2, 0.4], [1, 9, 5, 2, 0.4]]))
    # The gaps are sqrt(0.75) for the label (whose mean index is the same), 0.7, none, 0 and 0.1.
    assert most_different_variables(SPACE, good, poor, 4).tolist() == [0, 1, 4, 3]


def test_coordinates_come_back_as_the_nearest_valid_values():
    kept = Subspace(SPACE, np.array([3, 0, 1]))
    unit = SPACE.to_unit(SPACE.uniform(9, np.random.default_rng(0)))
    assert kept.decode(kept.encode(unit)) == pytest.approx(unit[:, [0, 1, 3]])
    assert kept.decode(np.array([[1.7, 0.3, 0.2, -1, 0.4]])).tolist() == [[1, 1, 0.25]]
