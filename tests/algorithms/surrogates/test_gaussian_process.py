import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern

from algorithms.surrogates.gaussian_process import GaussianProcess, likelihood

KERNELS = ["matern", "gaussian"]
TRENDS = ["constant", "linear", "quadratic"]


def wavy(x):
    return np.sin(5 * x[:, 0]) + x[:, 1] * np.cos(3 * x[:, 0])


def points(count, inputs=3, seed=0):
    return np.random.default_rng(seed).random((count, inputs))


def error(gp, function, inputs=3):
    x = points(300, inputs, seed=99)
    return np.sqrt(np.mean((gp.mean(x) - function(x)) ** 2)) / function(x).std()


@pytest.fixture
def factorisations(monkeypatch):
    made = []
    original = likelihood.Likelihood
    monkeypatch.setattr(likelihood, "Likelihood", lambda *given: made.append(1) or original(*given))
    return made


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_posterior_equals_scikit_learn(kernel, degree):
    """A trend with unknown weights is the limit of a polynomial kernel of great variance."""
    x, new = points(40), points(9, seed=1)
    gp = GaussianProcess(kernel, TRENDS[degree], nugget=1e-3).fit(x, wavy(x))
    shape = Matern(gp.lengths, nu=2.5) if kernel == "matern" else RBF(gp.lengths)
    covariance = ConstantKernel(gp.noise**2 / 1e-3) * shape + 1e5 * DotProduct(1.0) ** degree
    peer = GaussianProcessRegressor(covariance, alpha=gp.noise**2, optimizer=None).fit(x, wavy(x))
    (mean, deviation), (peer_mean, peer_deviation) = gp.predict(new), peer.predict(new, return_std=True)
    assert mean == pytest.approx(peer_mean, abs=1e-4)
    assert deviation == pytest.approx(peer_deviation, rel=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("trend", TRENDS)
def test_mean_gradient_equals_finite_differences(kernel, trend):
    scales = np.array([1.0, 10.0, 0.1])
    gp = GaussianProcess(kernel, trend, nugget=1e-4).fit(points(30) * scales, 7 * wavy(points(30)))
    x = points(5, seed=1) * scales
    differences = [(gp.mean(x + step) - gp.mean(x - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert gp.mean_gradient(x) == pytest.approx(np.transpose(differences), rel=1e-3, abs=1e-4)
    assert gp.predict(x)[0] == pytest.approx(gp.mean(x))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_tuned_model_is_as_accurate_as_scikit_learn_and_finds_the_idle_input():
    x = points(50)
    gp = GaussianProcess().fit(x, wavy(x))
    peer = GaussianProcessRegressor(ConstantKernel() * Matern(np.ones(3), nu=2.5), normalize_y=True)
    peer.mean = peer.fit(x, wavy(x)).predict
    assert error(gp, wavy) < 1.2 * error(peer, wavy)
    assert gp.lengths[2] > 10 * gp.lengths[0]
    assert gp.mean(x) == pytest.approx(wavy(x), abs=1e-3)


def test_noise_is_learnt():
    x = points(150)
    y = wavy(x) + 0.1 * np.random.default_rng(1).standard_normal(150)
    gp = GaussianProcess(nugget="learnt").fit(x, y)
    assert gp.noise == pytest.approx(0.1, rel=0.2)
    assert error(gp, wavy) < 0.7 * error(GaussianProcess().fit(x, y), wavy)
    assert GaussianProcess(nugget="learnt").fit(x, wavy(x)).noise < 0.005


def test_noise_that_comes_after_clean_values_is_learnt():
    x = points(100)
    y = wavy(x) + 0.2 * np.random.default_rng(1).standard_normal(100) * (np.arange(100) >= 20)
    gp = GaussianProcess(nugget="learnt")
    for count in range(5, 101):
        gp.fit(x[:count], y[:count])
    assert gp.noise == pytest.approx(0.18, rel=0.3)


def test_a_warm_refit_is_bounded_and_as_good_as_a_cold_fit(factorisations):
    x = points(60)
    gp = GaussianProcess(refit_steps=2)
    for count in range(10, 61):
        factorisations.clear()
        gp.fit(x[:count], wavy(x[:count]))
        assert count == 10 or len(factorisations) <= 3
    assert error(gp, wavy) < 1.2 * error(GaussianProcess().fit(x, wavy(x)), wavy)


def test_lengths_stay_until_enough_values_are_new():
    x = points(40)
    gp = GaussianProcess(retune_share=0.4).fit(x[:15], wavy(x[:15]))
    lengths = gp.lengths
    assert gp.fit(x[:22], wavy(x[:22])).lengths == pytest.approx(lengths)
    assert gp.mean(x[21:22]) == pytest.approx(wavy(x[21:22]), abs=1e-3)
    assert gp.fit(x, wavy(x)).lengths != pytest.approx(lengths)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("trend", TRENDS)
def test_points_are_exchanged_without_factorising_and_give_the_same_posterior(kernel, trend, factorisations):
    x, new = points(60), points(9, seed=1)
    gp, peer = (
        GaussianProcess(kernel, trend, 1e-6, retune_share=0.5).fit(x[:40], wavy(x[:40])) for _ in "ab"
    )
    factorisations.clear()
    for first, last in [(0, 41), (1, 42), (4, 45), (5, 50), (9, 54)]:
        gp.fit(x[first:last][::-1], wavy(x[first:last])[::-1])
    assert not factorisations
    peer.fit(x[9:54], wavy(x[9:54]))
    assert len(factorisations) == 1
    assert np.array(gp.predict(new)) == pytest.approx(np.array(peer.predict(new)), rel=1e-4)


def test_a_repeat_or_a_smaller_set_is_not_taken_for_an_exchange():
    x = points(40)
    gp = GaussianProcess(retune_share=0.5).fit(x, wavy(x))
    deviation = gp.predict(x[:1])[1]
    assert gp.fit(x[1:], wavy(x[1:])).predict(x[:1])[1] > 3 * deviation
    gp.fit(np.vstack([x[1:], x[1]]), np.append(wavy(x[1:]), wavy(x[1:2]) + 0.01))
    assert gp.mean(x[1:2]) == pytest.approx(wavy(x[1:2]) + 0.005, abs=1e-4)
    assert gp.predict(x[:1])[1] < 0.1


def test_a_polynomial_is_kept_only_while_it_fits():
    x = points(30)
    y = x[:, 0] * x[:, 1]
    gp = GaussianProcess(trend="quadratic", retune_share=0.5).fit(x[:25], y[:25])
    assert gp.fit(x[:29], y[:29]).lengths is None
    y[-1] += 1e-3
    assert gp.fit(x, y).mean(x[-1:]) == pytest.approx(y[-1], abs=1e-5)


def test_an_exact_polynomial_needs_no_kernel(factorisations):
    def bowl(x):
        return 3 + x[:, 0] - 2 * x[:, 1] * x[:, 2] + x[:, 2] ** 2

    gp = GaussianProcess(trend="quadratic").fit(points(13), bowl(points(13)))
    far = 10 * points(5, seed=1)
    assert gp.mean(far) == pytest.approx(bowl(far))
    assert not factorisations
    # Ten points lie on some quadratic whatever the function is.
    assert GaussianProcess(trend="quadratic").fit(points(10), wavy(points(10))).predict(far)[1].min() > 0.01


@pytest.mark.parametrize("value", [0.0, -3.0, 1e-9, 1e200])
@pytest.mark.parametrize("count", [1, 20])
def test_a_constant_output(value, count):
    mean, deviation = GaussianProcess().fit(points(count), np.full(count, value)).predict(points(4, seed=1))
    assert mean == pytest.approx(value)
    assert (deviation > 0).all()


@pytest.mark.parametrize("nugget", [1e-10, "learnt"])
def test_a_pass_or_fail_output(nugget):
    x, new = points(80), points(200, seed=1)
    gp = GaussianProcess(nugget=nugget).fit(x, x[:, 0] + x[:, 1] > 1)
    assert np.mean((gp.mean(new) > 0.5) == (new[:, 0] + new[:, 1] > 1)) > 0.9


@pytest.mark.parametrize("apart", [0.0, 1e-12])
@pytest.mark.parametrize("kernel", KERNELS)
def test_two_values_at_one_design_are_averaged(kernel, apart):
    x = points(40)
    y = np.append(wavy(x), wavy(x[:1]) - 0.5)
    y[0] += 0.5
    gp = GaussianProcess(kernel).fit(np.vstack([x, x[:1] + apart]), y)
    assert gp.mean(x[:1]) == pytest.approx(wavy(x[:1]), abs=1e-3)
    assert error(gp, wavy) < 0.02


@pytest.mark.parametrize(("x_scale", "y_scale"), [(1e-9, 1e9), (1e9, 1e-9), ([1e-9, 1, 1e9], 1e200)])
def test_units_do_not_matter(x_scale, y_scale):
    x, new = points(25), points(5, seed=1)
    plain = GaussianProcess().fit(x, wavy(x)).predict(new)
    scaled = GaussianProcess().fit(x * x_scale, wavy(x) * y_scale).predict(new * x_scale)
    assert np.array(scaled) / y_scale == pytest.approx(np.array(plain), rel=1e-3)


def test_a_pickled_model_refits_to_the_same_bits():
    x = points(30)
    gp = GaussianProcess(trend="linear", nugget="learnt").fit(x[:20], wavy(x[:20]))
    copy = pickle.loads(pickle.dumps(gp))
    assert np.array_equal(gp.fit(x, wavy(x)).predict(x / 2), copy.fit(x, wavy(x)).predict(x / 2))


def test_a_nugget_too_small_for_the_points_is_raised():
    x = np.append(np.linspace(0, 1e-3, 250), 1.0)[:, None]
    gp = GaussianProcess("gaussian", nugget=0.0).fit(x, np.sin(3 * x[:, 0]))
    assert gp.mean(x) == pytest.approx(np.sin(3 * x[:, 0]), abs=1e-4)


@pytest.mark.parametrize(
    ("x", "y"), [(points(3), [1, np.nan, 2]), (points(3), [1, 2]), (points(0), []), (np.ones(3), np.ones(3))]
)
def test_bad_data_is_refused(x, y):
    with pytest.raises(ValueError, match="a Gaussian process needs"):
        GaussianProcess().fit(x, y)


@given(
    seed=st.integers(0, 1000),
    inputs=st.integers(1, 5),
    levels=st.sampled_from([1, 2, 3, 10**6]),
    spread=st.sampled_from([1e-13, 1e-6, 1.0]),
    outlier=st.sampled_from([0.0, 1e50]),
    options=st.tuples(st.sampled_from(KERNELS), st.sampled_from(TRENDS), st.sampled_from([1e-10, "learnt"])),
)
def test_degenerate_data_gives_finite_predictions(seed, inputs, levels, spread, outlier, options):
    rng, gp = np.random.default_rng(seed), GaussianProcess(*options)
    for count in rng.integers(1, 40, size=3):
        x = 0.5 + spread * rng.integers(levels, size=(count, inputs)) / levels
        y = rng.integers(3, size=count) + outlier * (rng.random(count) < 0.2)
        mean, deviation = gp.fit(x, y).predict(rng.random((5, inputs)))
        assert np.isfinite(mean).all()
        assert ((deviation > 0) & np.isfinite(deviation)).all()
