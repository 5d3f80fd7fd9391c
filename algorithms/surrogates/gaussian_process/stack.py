"""Predictions of many fitted processes at once, vectorised over the processes.

Shapes: G processes, padded to n points and C outputs each; K outputs in all; F inputs; m designs.
"""

import copy
from collections.abc import Sequence

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.surrogates.forecast import WarpedNormal
from algorithms.surrogates.gaussian_process.kernel import (
    Term,
    feature_terms,
    gaussian,
    log_scaled,
    matern,
    polynomial_features,
    squared_distances,
)
from algorithms.surrogates.gaussian_process.process import Posterior


class ProcessStack:
    """The posteriors of G processes in padded arrays. Their outputs are numbered in turn."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        count, inputs = len(posteriors), len(posteriors[0].centre)
        size, widths = max(len(p.root) for p in posteriors) + 4, [len(p.level) for p in posteriors]
        self.process = np.repeat(np.arange(count), widths)
        self.column = np.concatenate([np.arange(width) for width in widths])
        self.terms = feature_terms(inputs)
        self.spans, self.centre, self.axis_weights = np.zeros((3, count, inputs))
        self.metric, self.features = (
            np.zeros((count, inputs, inputs)),
            np.zeros((count, size, 3 * inputs + 1)),
        )
        self.shares, self.rates = np.zeros((count, len(Term))), np.zeros((count, 2))
        self.scale, self.trend_root = np.zeros((2, count))
        self.root, self.white_trend = np.zeros((count, size, size)), np.zeros((count, size, 1))
        #: The weights of the training points and of the polynomial features in each output's mean.
        self.alpha, self.beta = (np.zeros((count, rows, max(widths))) for rows in (size, 3 * inputs + 1))
        self.level, self.deviation, self.pivot, self.width = np.zeros((4, len(self.process)))
        for slot, posterior in enumerate(posteriors):
            self.put(slot, posterior)

    def holds(self, posterior: Posterior) -> bool:
        """Whether a slot has room for this process."""
        return len(posterior.root) <= self.root.shape[1]

    def put(self, slot: int, p: Posterior) -> None:
        """Replace one process."""
        (n, columns), own = p.alpha.shape, self.process == slot
        for padded in (self.features, self.root, self.white_trend, self.alpha):
            padded[slot] = 0.0
        self.features[slot, :n], self.alpha[slot, :n, :columns] = p.features, p.alpha
        self.root[slot, :n, :n], self.white_trend[slot, :n, 0] = p.root, p.white_trend
        self.shares[slot], self.rates[slot] = p.kernel.tie @ p.kernel.shares, p.kernel.rates
        self.beta[slot, :, :columns] = (p.features * self.shares[slot, self.terms]).T @ p.alpha
        self.centre[slot], self.scale[slot], self.trend_root[slot] = p.centre, p.scale, p.trend_root
        self.spans[slot], self.metric[slot], self.axis_weights[slot] = (
            p.spans,
            p.kernel.metric,
            p.axis_weights,
        )
        self.level[own], self.deviation[own] = p.level, p.deviation
        self.pivot[own], self.width[own] = p.pivot, p.width

    @property
    def warped_noise(self) -> Floats:
        """The standard deviation of the noise in each output's warped values, (K,)."""
        noise: Floats = self.deviation * np.sqrt(self.shares[self.process, Term.NOISE])
        return noise

    def predict(self, x: Floats, *, errors: bool = True) -> WarpedNormal:
        """The noise-free outputs at x (m, F). Without `errors` the deviations are 0, which is faster."""
        everyone = slice(None)
        features = self._features(everyone, x)
        cross = self._nonpolynomial(everyone, features, self.features)
        mean = (cross @ self.alpha + features @ self.beta)[self.process, :, self.column].T + self.level
        if not errors:
            return WarpedNormal(mean, np.zeros_like(mean), self.pivot, self.width)
        shares, norms = self.shares.T[:, :, None], features[..., -1]
        weighted = features * self.shares[:, None, self.terms]
        white = (cross + weighted @ self.features.swapaxes(1, 2)) @ self.root.swapaxes(1, 2)
        trend = self.trend_root[:, None, None] - white @ self.white_trend
        prior = (weighted * features).sum(axis=2) + shares[Term.QUADRATIC] * norms**2
        prior += shares[Term.GAUSSIAN] + shares[Term.MATERN]
        variance = np.maximum(prior - (white**2).sum(axis=2) + trend[..., 0] ** 2, 1e-16 * prior)
        variance += shares[Term.NEAR_NOISE] * norms**2 + shares[Term.FAR_NOISE] * norms**4
        return WarpedNormal(mean, np.sqrt(variance[self.process].T) * self.deviation, self.pivot, self.width)

    def expecting(self, x: Floats, slots: Ints) -> "ProcessStack":
        """The stack once these processes have seen their own predictions at x (m, F): only errors change.

        This is the kriging believer (Ginsbourger et al., 2010).
        """
        stack, n = copy.copy(self), self.root.shape[1]
        rows = ((0, 0), (0, len(x)), (0, 0))
        stack.features, stack.alpha = np.pad(self.features, rows), np.pad(self.alpha, rows)
        stack.root = np.pad(self.root, ((0, 0), (0, len(x)), (0, len(x))))
        stack.features[slots, n:] = features = self._features(slots, x)
        weighted, points = features * self.shares[slots][:, None, self.terms], stack.features[slots]
        kernel = self._nonpolynomial(slots, features, points) + weighted @ points.swapaxes(1, 2)
        white = kernel[..., :n] @ self.root[slots].swapaxes(1, 2)
        variances, axes = np.linalg.eigh(kernel[..., n:] - white @ white.swapaxes(1, 2))
        least = self.shares[slots, Term.NOISE] + 1e-12 * kernel[..., n:].max(axis=(1, 2))
        root = axes.swapaxes(1, 2) / np.sqrt(np.abs(variances) + least[:, None])[..., None]
        stack.root[slots, n:] = np.concatenate([-root @ white @ self.root[slots], root], axis=2)
        ones = stack.root.sum(axis=2, keepdims=True)
        stack.trend_root = (ones**2).sum(axis=(1, 2)) ** -0.5
        stack.white_trend = ones * stack.trend_root[:, None, None]
        return stack

    def curvature(self, x: Floats, weights: Floats) -> Floats:
        """The expected size (F, F) of the Hessian at x (F,) of the warped outputs' sum with `weights`."""
        shares, rates = self.shares.T, self.rates.T
        bending = shares[Term.SQUARES : Term.GAUSSIAN].sum(axis=0) + shares[Term.NEAR_NOISE]
        bending += shares[Term.GAUSSIAN] * rates[0] ** 2 + shares[Term.MATERN] * rates[1] ** 2
        sizes = np.bincount(self.process, np.abs(weights) * self.deviation) * np.sqrt(bending) / self.scale**2
        metric = self.metric * log_scaled(x, self.spans)[1][..., None]
        return np.tensordot(sizes, metric @ metric.swapaxes(1, 2), 1)

    def _features(self, slots: Ints | slice, x: Floats) -> Floats:
        z = (log_scaled(x, self.spans[slots, None])[0] - self.centre[slots, None]) / self.scale[
            slots, None, None
        ]
        return polynomial_features(z, z @ self.metric[slots], z * z * self.axis_weights[slots, None])

    def _nonpolynomial(self, slots: Ints | slice, left: Floats, right: Floats) -> Floats:
        """The terms from `QUADRATIC` to `MATERN` between two sets of polynomial features."""
        inputs = self.centre.shape[1]
        shares, rates = self.shares[slots].T[..., None, None], self.rates[slots].T[..., None, None]
        inner = left[..., inputs : 2 * inputs] @ right[..., inputs : 2 * inputs].swapaxes(1, 2)
        squared = squared_distances(inner, left[..., -1], right[..., -1])
        total: Floats = shares[Term.QUADRATIC] * inner**2 + shares[Term.GAUSSIAN] * gaussian(
            rates[0] * squared
        )
        total += shares[Term.MATERN] * matern(rates[1] * squared)[0]
        return total
