import numpy as np
import pytest
from scipy.optimize import approx_fprime

from algorithms.surrogates.gaussian_process.kernel import Kernel, Term
from algorithms.surrogates.gaussian_process.likelihood import Likelihood, Prior
from algorithms.surrogates.gaussian_process.process import WarpedProcess
from algorithms.surrogates.gaussian_process.stack import ProcessStack
from algorithms.surrogates.gaussian_process.surface import Surface
from algorithms.surrogates.warp import candidate_warps

X, TRIED = np.random.default_rng(0).random((2, 60, 4))


def fitted(y, x=X, alignment=None, fits=3, spans=None):
    model = WarpedProcess(alignment=alignment, spans=spans)
    for _ in range(fits):
        model.fit(x, y.reshape(len(x), -1))
    return model.posterior


def wavy(x):
    return np.sin(4 * x[:, 0] * x[:, 1]) + x[:, 2]


@pytest.mark.parametrize(
    ("function", "count"),
    [(lambda x: x @ [1, -2, 3, 0.5], 9), (lambda x: x[:, 0] * x[:, 1] + x[:, 2] ** 2, 22)],
)
def test_planes_and_quadratics_are_found_exactly_from_few_values(function, count):
    prediction = ProcessStack([fitted(function(X[:count]), X[:count])]).predict(TRIED)
    np.testing.assert_allclose(prediction.at(0.0)[:, 0], function(TRIED), atol=1e-3)
    assert (prediction.at(1.0) - prediction.at(0.0)).max() < 1e-3


def test_the_stated_error_is_of_the_size_of_the_true_one():
    z_scores = ProcessStack([fitted(wavy(X))]).predict(TRIED).z_score(wavy(TRIED)[:, None])
    assert 0.2 < np.median(np.abs(z_scores)) < 2


def test_noise_is_measured_and_smoothed_over():
    x = np.vstack([X[:40], X[:20] + 1e-4])
    stack = ProcessStack([fitted(x.sum(axis=1) + np.random.default_rng(1).normal(0, 0.05, 60), x)])
    assert 0.03 < stack.warped_noise[0] * stack.width[0] < 0.08
    assert np.abs(stack.predict(TRIED).at(0.0)[:, 0] - TRIED.sum(axis=1)).mean() < 0.03


def test_an_output_that_spans_many_decades_is_predicted_to_a_share_of_itself():
    predicted = ProcessStack([fitted(np.exp(5 * X.sum(axis=1)))]).predict(TRIED).at(0.0)[:, 0]
    np.testing.assert_allclose(predicted, np.exp(5 * TRIED.sum(axis=1)), rtol=0.05)


@pytest.mark.parametrize(
    "function", [lambda size: size[:, 0] / size[:, 1] / size[:, 2] ** 3, lambda size: size @ [1, 2, 3, 4]]
)
def test_a_power_law_and_a_plane_each_get_the_scale_of_inputs_that_makes_them_exact(function):
    stack = ProcessStack([fitted(function(1 + 50 * X[:14]), X[:14], spans=np.full(4, 50.0))])
    np.testing.assert_allclose(stack.predict(TRIED).at(0.0)[:, 0], function(1 + 50 * TRIED), rtol=0.01)


def test_one_value_at_a_pole_leaves_the_others_well_predicted():
    x = np.vstack([0.1 + X[:30], np.full(4, 1e-6)])
    stack = ProcessStack([fitted(x.prod(axis=1) ** -1 - 20, x, spans=np.full(4, 1e7))])
    errors = stack.predict(0.1 + TRIED).at(0.0)[:, 0] - ((0.1 + TRIED).prod(axis=1) ** -1 - 20)
    assert np.median(np.abs(errors)) < 5


def test_values_tied_at_the_bottom_get_no_warp_that_is_steep_there():
    allowed = candidate_warps(np.array([1e-82, 1e-17, 1e-17, 0.1, 0.15, 0.2, 0.9, 2.0])[:, None])[2]
    assert np.flatnonzero(allowed).tolist() == [0]


def test_a_learnt_rotation_predicts_an_oblique_ridge_far_better():
    direction = np.array([1.0, -1.0, 1.0, 0.5])
    errors = []
    for alignment in (None, 0.7):
        stack = ProcessStack([fitted(np.sin(3 * X @ direction), alignment=alignment, fits=8)])
        errors.append(np.abs(stack.predict(TRIED).at(0.0)[:, 0] - np.sin(3 * TRIED @ direction)).mean())
    stiffest = np.linalg.eigh(stack.curvature(stack.centre[0], np.ones(1)))[1][:, -1]
    assert errors[1] < 0.05 * errors[0]
    assert abs(stiffest @ direction) == pytest.approx(np.linalg.norm(direction), rel=1e-3)


def random_likelihood(alignment):
    rng = np.random.default_rng(0)
    metric = np.diag(0.5 + rng.random(4)) + (0.2 * rng.standard_normal((4, 4)) if alignment else 0.0)
    kernel = Kernel(metric, rng.random(len(Term)), 0.5 + rng.random(2))
    trend = np.column_stack([np.ones(30), X[:30, 0]])
    return Likelihood(X[:30] - 0.5, trend, Prior(rng.random(len(Term)), 0.3, alignment), kernel)


@pytest.mark.parametrize("alignment", [None, 0.7])
def test_the_gradient_of_the_loss_equals_finite_differences(alignment):
    likelihood, t = random_likelihood(alignment), np.column_stack([wavy(X[:30]), X[:30, 1] ** 3])
    gradient, information = likelihood.derivatives(t)
    steps = 1e-5 * np.eye(len(gradient))
    differences = [(likelihood.moved(s).loss(t) - likelihood.moved(-s).loss(t)) / 2e-5 for s in steps]
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-7)
    assert np.linalg.eigvalsh(information).min() > 0


def test_a_step_that_raises_the_loss_is_undone(monkeypatch):
    likelihood, t = random_likelihood(0.7), wavy(X[:30])[:, None]
    assert likelihood.improved(t, 3).loss(t) < likelihood.loss(t) - 1
    gradient, information = likelihood.derivatives(t)
    monkeypatch.setattr(likelihood, "derivatives", lambda t: (-gradient, information))
    assert likelihood.improved(t, 3) is likelihood


def test_a_stack_agrees_with_its_members_and_its_surface():
    pair = np.column_stack([wavy(X), wavy(X[:, ::-1])])
    on_logs = fitted(
        np.exp(3 * wavy(np.log1p(20 * X[:25]) / 3)), X[:25], 0.7, spans=np.array([20, 20, 20, 0])
    )
    members = [fitted(pair), on_logs, fitted(np.full(60, 7.0))]
    assert on_logs.spans[0] == 20
    stack, weights = ProcessStack(members), np.array([1e9, 0, 1, 0])
    prediction, surface = stack.predict(TRIED), Surface(stack, np.arange(4), weights)
    alone = np.hstack([ProcessStack([member]).predict(TRIED).at(1.0) for member in members])
    np.testing.assert_allclose(prediction.at(1.0), alone, rtol=1e-5, atol=1e-5)
    values, gradients = surface(TRIED[0])
    deviation = np.linalg.norm(weights * prediction.deviation[0])
    np.testing.assert_allclose(values, [*prediction.at(0.0)[0], deviation], rtol=1e-4)
    differences = approx_fprime(TRIED[0], lambda x: surface(x)[0], 1e-5)
    np.testing.assert_allclose(gradients(None), differences, rtol=0.01, atol=0.01)
    np.testing.assert_allclose(gradients(np.arange(5.0)), np.arange(5.0) @ gradients(None), rtol=1e-6)


def test_pending_points_lower_the_error_there_and_leave_the_mean():
    stack = ProcessStack([fitted(wavy(X[:20]), X[:20])])
    before, after = stack.predict(TRIED), stack.expecting(TRIED[:3], np.array([0])).predict(TRIED)
    np.testing.assert_allclose(after.at(0.0), before.at(0.0), rtol=1e-9)
    assert (after.deviation[:3] < 0.1 * before.deviation[:3]).all()
    assert 0.3 < np.median(after.deviation[3:] / before.deviation[3:]) <= 1
