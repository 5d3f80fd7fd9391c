"""A stack's predictions at one point with their gradients, arranged for many calls by a local solver.

Each process's kernel at x is linear in a basis of B functions: the non-polynomial terms for each of its n
points, the offset from its centre, that offset's squares, and |u|^2.

Shapes: G processes, K outputs, F inputs.
"""

from collections.abc import Callable

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.surrogates.forecast import LARGEST_WARPED
from algorithms.surrogates.gaussian_process.kernel import Term, gaussian, log_scaled, matern
from algorithms.surrogates.gaussian_process.stack import ProcessStack


class Surface:
    """x (F,) -> the medians of some outputs, and last the deviation of a weighted sum of all warped outputs.

    The sum has the `weights` (one for each output of the stack), and is 0 without them.
    """

    def __init__(self, stack: ProcessStack, outputs: Ints, weights: Floats | None = None) -> None:
        variances: Floats = np.zeros(len(stack.scale))
        if weights is not None:
            variances = np.bincount(stack.process, (weights * stack.deviation) ** 2)
        slots = np.union1d(stack.process[outputs], np.flatnonzero(variances))
        self._process, self._column = np.searchsorted(slots, stack.process[outputs]), stack.column[outputs]
        inputs, scale, shares = stack.centre.shape[1], stack.scale[slots, None, None], stack.shares[slots]
        self._centre, self._metric = stack.centre[slots, None], stack.metric[slots] / scale
        self._spans = stack.spans[slots, None]
        self._shares, self._rates = shares.T[..., None, None], stack.rates[slots].T[..., None, None]
        features, axis_weights = stack.features[slots], stack.axis_weights[slots, None] / scale**2
        self._u, self._norms = features[..., inputs : 2 * inputs], features[:, None, :, -1]
        plain, linear, squares, bowl = np.split(
            features * shares[:, None, stack.terms], inputs * np.arange(1, 4), 2
        )
        polynomial = np.concatenate(
            [plain / scale + linear @ self._metric.swapaxes(1, 2), squares * axis_weights, bowl], 2
        )

        def on_basis(on_points: Floats) -> Floats:
            return np.concatenate([on_points, on_points @ polynomial], axis=2)

        self._means = on_basis(stack.alpha[slots].swapaxes(1, 2))
        self._level, self._pivot, self._width = (
            stack.level[outputs],
            stack.pivot[outputs],
            stack.width[outputs],
        )
        self._variances = variances[slots, None, None] if variances.any() else None
        if self._variances is not None:
            self._white, self._white_trend = on_basis(stack.root[slots]), stack.white_trend[slots]
            self._trend_root = stack.trend_root[slots, None, None]
            # The prior variance of the first and third terms is that of these basis functions, squared.
            self._own = np.zeros((len(slots), 1, self._means.shape[2]))
            self._own[..., -2 * inputs - 1 : -inputs - 1] = self._shares[Term.PLAIN_LINEAR] / scale**2
            self._own[..., -inputs - 1 : -1] = self._shares[Term.SQUARES] * axis_weights**2
            self._own[..., -1:] = self._shares[Term.BOWL] + self._shares[Term.QUADRATIC]

    def __call__(self, x: Floats) -> tuple[Floats, Callable[[Floats | None], Floats]]:
        """The values (K + 1,), and a function for their gradients (K + 1, F) or a weighted sum of those."""
        shares, rates, (n, inputs) = self._shares, self._rates, self._u.shape[1:]
        scaled, by_input = log_scaled(x, self._spans)
        offset = scaled - self._centre
        u = offset @ self._metric
        inner, norm = u @ self._u.swapaxes(1, 2), (u * u).sum(axis=2, keepdims=True)
        squared = np.abs(norm + self._norms - 2 * inner)
        quadratic, smooth = (
            shares[Term.QUADRATIC] * inner,
            shares[Term.GAUSSIAN] * gaussian(rates[0] * squared),
        )
        correlation, slope = matern(rates[1] * squared)
        cross = quadratic * inner + smooth + shares[Term.MATERN] * correlation
        basis = np.concatenate([cross, offset, offset * offset, norm], axis=2)
        warped = (self._means @ basis.swapaxes(1, 2))[self._process, self._column, 0] + self._level
        warped = np.minimum(np.maximum(warped, -LARGEST_WARPED), LARGEST_WARPED)
        deviation, by_basis = self._deviation(basis)

        def gradients(factors: Floats | None = None) -> Floats:
            stretch = self._width * np.cosh(warped)
            if factors is None:
                weights = np.concatenate([self._means, by_basis], axis=1)
            else:
                mixture = np.zeros((len(u), 1, self._means.shape[1]))
                np.add.at(mixture, (self._process, 0 * self._column, self._column), factors[:-1] * stretch)
                weights = mixture @ self._means + factors[-1] * by_basis
            alpha, pull = weights[..., :n], rates[0] * smooth + rates[1] * shares[Term.MATERN] * slope
            by_u = (alpha * (2 * quadratic + pull)) @ self._u + (
                2 * weights[..., -1:] - alpha @ pull.swapaxes(1, 2)
            ) * u
            by_x = by_u @ self._metric.swapaxes(1, 2) + weights[..., n : n + inputs]
            by_x += 2 * weights[..., n + inputs : -1] * offset
            by_x *= by_input
            last: Floats = by_x[:, -1].sum(axis=0)
            if factors is not None:
                return last
            return np.concatenate([by_x[self._process, self._column] * stretch[:, None], last[None]])

        return np.concatenate([self._pivot + self._width * np.sinh(warped), [deviation]]), gradients

    def _deviation(self, basis: Floats) -> tuple[float, Floats]:
        """The deviation of the weighted sum, and its derivatives (G, 1, B) by the basis functions."""
        if self._variances is None:
            return 0.0, np.zeros_like(basis)
        shares, white, own = self._shares, basis @ self._white.swapaxes(1, 2), self._own * basis
        trend = self._trend_root - white @ self._white_trend
        prior = (
            own @ basis.swapaxes(1, 2)
            + shares[Term.LINEAR] * basis[..., -1:]
            + shares[Term.GAUSSIAN]
            + shares[Term.MATERN]
        )
        variances = np.maximum(prior - white @ white.swapaxes(1, 2) + trend**2, 0.0) + 1e-15 * prior
        deviation = float(np.vdot(self._variances, variances)) ** 0.5
        own -= (white + trend * self._white_trend.swapaxes(1, 2)) @ self._white
        own[..., -1:] += shares[Term.LINEAR] / 2
        return deviation, own * (self._variances / deviation)
