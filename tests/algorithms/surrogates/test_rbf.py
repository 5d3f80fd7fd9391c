import math

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from algorithms.surrogates.rbf import Rbf


@pytest.mark.parametrize(("kernel", "epsilon"), [("cubic", 1.0), ("gaussian", math.sqrt(math.log(2)))])
def test_it_agrees_with_scipy_whatever_the_units(kernel, epsilon):
    rng = np.random.default_rng(0)
    x = np.vstack([rng.uniform(-1, 1, (30, 4)), -np.ones(4), np.ones(4)])
    y, query = np.column_stack([np.sin(3 * x).sum(axis=1), x.prod(axis=1)]), rng.uniform(-1.2, 1.2, (20, 4))
    expected = RBFInterpolator(x, y, kernel=kernel, epsilon=epsilon, degree=1)(query)
    stretch, units = np.array([1e-6, 1, 5, 1e6]), np.array([1e-9, 1e9])
    model = Rbf(kernel).fit((x + 3) * stretch, y * units)
    np.testing.assert_allclose(model.predict((query + 3) * stretch) / units, expected, atol=1e-7)


@pytest.mark.parametrize("kernel", ["cubic", "gaussian"])
@pytest.mark.parametrize("outputs", [(), (2,)])
def test_weighted_means_are_predicted_as_the_points_themselves(kernel, outputs):
    rng = np.random.default_rng(0)
    x, own, shared = (5 * rng.random((count, 4)) for count in (30, 6, 3))
    x[:, 1] = 2.0
    model, weights = Rbf(kernel).fit(x, rng.random((30, *outputs))), rng.normal(size=(6, 4))
    weights[:, 0] = 1 - weights[:, 1:].sum(axis=1)
    expected = model.predict(weights[:, :1] * own + weights[:, 1:] @ shared)
    np.testing.assert_allclose(model.predictor_of_means(own, shared)(weights), expected, atol=1e-9)


def test_in_one_dimension_the_cubic_is_the_natural_spline():
    model = Rbf().fit(np.array([[0.0], [1.0], [2.0]]), np.array([0.0, 1.0, 0.0]))
    assert model.predict(np.array([[0.5], [3.0]])) == pytest.approx([1.5 * 0.5 - 0.5 * 0.5**3, -1.5])


@pytest.mark.parametrize("gap", [0, 1e-12])
def test_two_values_at_one_point_give_their_mean(gap):
    x = np.array([[0.0], [0.5], [0.5 + gap], [1.0]])
    assert Rbf().fit(x, np.array([0.0, 1.0, 3.0, 0.0])).predict(x) == pytest.approx([0, 2, 2, 0], abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 5, 30])
def test_few_points_constant_columns_and_dependent_inputs_are_still_interpolated(count):
    rng = np.random.default_rng(count)
    x = rng.random((count, 10))
    x[:, 0], x[:, 1] = 4.0, 1 - x[:, 2]
    y = np.column_stack([np.square(x).sum(axis=1), np.full(count, 7.0)])
    model = Rbf().fit(x, y)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-8)
    elsewhere = model.predict(rng.random((5, 10)))
    assert np.abs(elsewhere[:, 0] - y[:, 0].mean()).max() < 10
    assert (elsewhere[:, 1] == 7).all()
