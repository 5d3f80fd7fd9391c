"""The numerical parts, each against a slow or exact reference."""

import moocore
import numpy as np
import pytest
from scipy.optimize import approx_fprime

from algorithms.acquisition.expected_hypervolume import ExpectedHypervolume
from algorithms.acquisition.maximin import maximin_improvement
from algorithms.auto.multi.criterion import InfillCriterion
from algorithms.auto.multi.front import MOST_MEMBERS, Front
from algorithms.auto.multi.pareto_set_model import ParetoSetModel
from algorithms.auto.multi.separable_model import SeparableModel
from algorithms.auto.multi.variable_analysis import VariableAnalysis
from algorithms.auto.scalarisation import Scalarisation
from algorithms.history import Allowance, History
from algorithms.solvers.line_search import FULL_RANGE, LineSearch
from tests.algorithms.auto.cases import forecast
from tests.algorithms.auto.multi.runs import make_task


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def empty_front(objectives):
    return Front(np.full(objectives, np.inf))


def test_maximin_improvement_is_positive_exactly_where_nothing_dominates(rng):
    candidates, members = rng.random((200, 3)), rng.random((15, 3))
    dominated = (members <= candidates[:, None]).all(axis=2).any(axis=1)
    assert ((maximin_improvement(candidates, members) <= 0) == dominated).all()


def test_offered_or_merged_the_members_are_the_non_dominated_designs(rng):
    values, offered, merged = rng.integers(6, size=(80, 3)).astype(float), empty_front(3), empty_front(3)
    for row, value in enumerate(values):
        offered.offer(row, value)
    merged.merge(np.arange(80), values)
    expected = sorted(values[moocore.is_nondominated(values)].tolist())
    assert sorted(offered.values.tolist()) == sorted(merged.values.tolist()) == expected


def test_a_crowded_front_is_thinned_and_keeps_its_ends():
    values, front = np.random.default_rng(0).dirichlet(np.ones(5), 3 * MOST_MEMBERS), empty_front(5)
    front.merge(np.arange(len(values)), values)
    assert MOST_MEMBERS / 2 < len(front) <= MOST_MEMBERS
    assert (front.values.min(axis=0) == values.min(axis=0)).all()


def test_an_outlier_does_not_stretch_the_scale():
    front, shares = empty_front(2), np.linspace(0, 1, 9)
    front.merge(np.arange(10), np.vstack([np.column_stack([shares, 1 - shares]), [-1e-9, 500]]))
    front.review(np.array([[1.0, 2.0], [2.0, 1.0], [2.0, 2.0]]))
    assert front.scale == pytest.approx([1, 1])


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_expected_gain_is_the_mean_of_exact_gains(objectives, rng):
    members, corner = rng.dirichlet(np.ones(objectives), 8), np.ones(objectives)
    mean = np.full((1, objectives), 0.8 / objectives)
    volume, before = (
        ExpectedHypervolume(members, -2 * corner, corner),
        moocore.hypervolume(members, ref=corner),
    )
    draws = mean + 0.1 * rng.standard_normal((400, objectives))
    exact = np.array([moocore.hypervolume(np.vstack([members, y]), ref=corner) - before for y in draws])
    assert volume.expected_gain(draws, 0 * draws) == pytest.approx(exact, abs=1e-9)
    assert volume.expected_gain(mean, 0 * mean + 0.1)[0] == pytest.approx(exact.mean(), abs=exact.std() / 5)


def searched_line(function, probes, rng):
    start = rng.random()
    line = LineSearch(start)
    for _ in range(probes):
        position = line.propose(FULL_RANGE, rng)
        if line.score(position) is None:
            line.add(position, function(position) - function(start))
    return line.positions[int(np.argmin(line.scores))], line.multimodal


def test_three_probes_find_the_bottom_of_a_parabola(rng):
    assert searched_line(lambda x: (x - 0.37) ** 2, 3, rng) == (pytest.approx(0.37), False)


def test_a_multimodal_line_is_known_as_such_and_its_deepest_valley_found(rng):
    found = searched_line(lambda x: 4 * (x - 0.37) ** 2 - np.cos(30 * (x - 0.37)), 50, rng)
    assert found == (pytest.approx(0.37, abs=0.01), True)


def test_a_separable_model_gives_points_between_two_centres_and_leaves_unprobed_variables(rng):
    centres, separable_model = rng.random((2, 4)), SeparableModel(5, 2)
    for variable, own in enumerate(centres.T):
        for start, end in ((0.5, 0.1), (0.5, 0.9)):
            separable_model.note(variable, start, end, (end - own) ** 2 - (start - own) ** 2)
    points = separable_model.weighted_sum_steps(
        np.tile([*centres.mean(axis=0), 0.123], (50, 1)), np.ones(2), rng
    )
    shares = (points[:, :4] - centres[0]) / (centres[1] - centres[0])
    assert shares == pytest.approx(np.tile(shares[:, :1], 4))
    assert 0 < shares.min() < 0.1 < 0.9 < shares.max() < 1
    assert (points[:, 4] == 0.123).all()


def test_a_trade_off_as_small_as_noise_stops_counting_once_a_real_one_is_seen():
    analysis = VariableAnalysis(6, empty_front(2))
    assert not analysis.note(5, np.array([-1.0, 0.05]))
    assert all(analysis.note(variable, np.array([0.01, -0.01])) for variable in range(4))
    assert analysis.has_many_position_variables
    assert analysis.note(4, np.array([-0.5, 0.4]))
    assert (np.flatnonzero(analysis.position_variables).tolist(), analysis.has_many_position_variables) == (
        [4],
        False,
    )


def test_noise_that_comes_to_light_later_takes_back_a_trade_off():
    analysis = VariableAnalysis(3, empty_front(2))
    assert analysis.note(0, np.array([-0.5, 0.4]))
    assert analysis.note(1, np.array([0.1, -0.1]))
    analysis.noise = np.array([0.15, 0.15])
    assert not analysis.note(2, np.array([0.9, -0.14]))
    assert analysis.position_variables.tolist() == [True, False, False]


def test_noise_on_a_parabola_is_not_taken_for_several_valleys(rng):
    lines, positions = (LineSearch(0.5), LineSearch(0.5, noise=0.1)), rng.permutation(np.linspace(0, 1, 30))
    for position, error in zip(positions, rng.uniform(-0.04, 0.04, 30), strict=True):
        for line in lines:
            line.add(position, 0.2 * (position - 0.5) ** 2 + error)
    assert [line.multimodal for line in lines] == [True, False]


@pytest.mark.parametrize("chebyshev", [False, True])
def test_a_scalarisation_of_functions_has_the_gradient_of_its_values(chebyshev, rng):
    matrix, v, weights = rng.standard_normal((5, 4)), rng.standard_normal(4), rng.random(3)
    goal = Scalarisation(np.zeros(3), np.ones(3), chebyshev)
    scored = goal.applied(lambda v: (matrix @ v, lambda w: matrix if w is None else w @ matrix), 3, 0.4)
    values, gradients = scored(v)
    assert values[0] == pytest.approx(goal.score(0.4 * matrix[:3] @ v) / 0.4)
    assert gradients(None) == pytest.approx(approx_fprime(v, lambda v: scored(v)[0]), abs=1e-5)
    assert gradients(weights) == pytest.approx(weights @ gradients(None))
    assert goal.slopes(v[:3]) == pytest.approx(approx_fprime(v[:3], goal.score), abs=1e-5)


def test_the_pareto_set_model_passes_between_its_points_and_keeps_what_they_share(rng):
    history, axes = History(make_task(3), Allowance()), np.array([True, False, False])
    pareto_set = ParetoSetModel(history, empty_front(2), rng)
    for position in (0.0, 0.3, 1.0):
        pareto_set.add(
            history.add(np.array([position, 0.2 + position / 2, 0.7])), np.array([position, 1 - position])
        )
    (point,) = pareto_set.at(np.array([[0.6]]), axes)
    assert point.tolist() == [0.6, pytest.approx(0.5, abs=0.01), 0.7]
    assert pareto_set.least_covered_position(axes) == pytest.approx(0.65, abs=0.1)


def test_a_risky_design_with_a_large_gain_wins_only_where_a_miss_is_cheap():
    front = empty_front(2)
    front.offer(0, np.array([1.0, 1.0]))
    # Leads of 0.1 and 0.5; the first is surely feasible, and the second one time in ten.
    both = forecast([[0.9, 0.9, -10], [0.5, 0.5, 1.28]], [[0, 0, 1], [0, 0, 1]])
    criterion = InfillCriterion(make_task(1, constraints=1), front, np.empty((0, 2)))
    assert np.exp(criterion(both)) == pytest.approx([0.1, 0.05], rel=0.01)
    assert np.exp(criterion(both, rejection_cost=0.1)) == pytest.approx([0.1, 0.05 / 0.19], rel=0.01)
