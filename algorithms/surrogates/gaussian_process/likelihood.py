"""The restricted likelihood of a kernel, and the steps that raise it.

With K the kernel matrix, Q the trend's columns and P = K^-1 - K^-1 Q (Q' K^-1 Q)^-1 Q' K^-1, minus the log
likelihood of values t, with the trend's weights and the variance at their best, is

    ((n - p) ln t' P t + ln det K + ln det Q' K^-1 Q) / 2.

Outputs that share a kernel share its mean. Steps are damped average-information steps (Gilmour, Thompson and
Cullis, 1995). The metric steps as A <- A exp(S / 2) for a symmetric S, so a step is the same however the
problem is rotated or stretched, and the damping makes it the least change that explains the new values.

Shapes: n points, F inputs, p trend terms, C outputs, T terms, and R entries of S.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import lapack

from algorithms.arrays import Floats, Ints
from algorithms.surrogates.gaussian_process.kernel import (
    Kernel,
    Term,
    feature_terms,
    gaussian,
    matern,
    polynomial_features,
    squared_distances,
)

_JITTER = 2e-14
_LEAST_SHARE = 1e-14
_RATE_RANGE = (1e-3, 1e5)
_RATE_VARIANCE = 3.0
_DAMPING, _METRIC_DAMPING = 0.04, 0.7
_LONGEST_STEP = 5.0
# Smaller gains in log likelihood are not significant.
_WORTHWHILE_GAIN = 0.4


@dataclass(frozen=True)
class Prior:
    """Dirichlet weights for the terms' `shares` (T,) and for the metric's diagonal, its `relevance`.

    The lower a weight, the sooner a term or an input is found irrelevant. `alignment` weighs -ln det of the
    metric's correlation matrix (Lewandowski et al., 2009); None keeps the metric aligned with the axes.
    `nugget` is a fixed noise.
    """

    shares: Floats
    relevance: float
    alignment: float | None = None
    nugget: float = 0.0


class Likelihood:
    """One kernel on the points z (n, F), factorised. A term whose share is 0 stays out.

    `root` (n, n) satisfies K^-1 = root' root. `white_trend` = root Q `trend_root`' has orthonormal columns.
    `penalty` is the part of the loss that does not depend on the values; inf if K cannot be factorised.
    """

    def __init__(self, z: Floats, trend: Floats, prior: Prior, kernel: Kernel) -> None:
        self.z, self.trend, self.prior = z, trend, prior
        n, inputs = z.shape
        self.freedom = max(n - trend.shape[1], 1)
        u, self._used = z @ kernel.metric, kernel.shares > 0
        size = math.sqrt((u * u).sum() / n) or 1.0
        shares = np.maximum(kernel.shares / kernel.shares.sum(), _LEAST_SHARE) * self._used
        self.kernel = kernel = Kernel(kernel.metric / size, shares, kernel.rates.clip(*_RATE_RANGE))
        self.u = u = u / size
        diagonal = (kernel.metric**2).sum(axis=1)
        self.axis_weights = diagonal / ((z * z @ diagonal).sum() / n or 1.0)
        self.features = polynomial_features(z, u, z * z * self.axis_weights)
        self.norms = norms = self.features[:, -1]
        self._inner = u @ u.T
        self._distances = squared_distances(self._inner, norms, norms)

        self._weights = shares = kernel.tie @ shares
        matrix = (self.features * shares[feature_terms(inputs)]) @ self.features.T
        self._matrices: dict[Term, Floats] = {}
        self._slopes: dict[Term, Floats] = {}
        if shares[Term.QUADRATIC]:
            self._matrices[Term.QUADRATIC] = self._inner**2
        if shares[Term.GAUSSIAN]:
            self._matrices[Term.GAUSSIAN] = gaussian(kernel.rates[0] * self._distances)
            self._slopes[Term.GAUSSIAN] = self._matrices[Term.GAUSSIAN]
        if shares[Term.MATERN]:
            self._matrices[Term.MATERN], self._slopes[Term.MATERN] = matern(kernel.rates[1] * self._distances)
        for term, values in self._matrices.items():
            matrix += shares[term] * values
        self._noises = norms[:, None] ** np.array([0, 2, 4])
        own = matrix.reshape(-1)[:: n + 1]
        own += self._noises @ shares[Term.NOISE :] + prior.nugget + _JITTER * (own.sum() / n + own)

        self.penalty = math.inf
        self.root, half_log_determinant = _inverse_factor(matrix)
        if math.isfinite(half_log_determinant):
            white = self.root @ trend
            self.trend_root, of_trend = _inverse_factor(white.T @ white)
            self.white_trend = white @ self.trend_root.T
            self._relevance = diagonal * inputs / (diagonal.sum() or 1.0)
            self.penalty = half_log_determinant + of_trend + self._prior_loss()

    def whitened(self, t: Floats) -> Floats:
        """The residuals (n, C) of values t (n, C), whose squares sum to t' P t."""
        white = self.root @ t
        residual: Floats = white - self.white_trend @ (self.white_trend.T @ white)
        return residual

    def misfits(self, t: Floats) -> Floats:
        """The part (C,) of the loss that depends on the values."""
        misfits: Floats = 0.5 * self.freedom * np.log((self.whitened(t) ** 2).sum(axis=0) + 1e-300)
        return misfits

    def loss(self, t: Floats) -> float:
        """Minus the log posterior, up to a constant."""
        return self.penalty + float(self.misfits(t).mean()) if math.isfinite(self.penalty) else math.inf

    def improved(self, t: Floats, trials: int) -> "Likelihood":
        """The best of at most so many further kernels. A step that loses is shortened once; then it stops."""
        best, loss, step = self, self.loss(t), None
        for _ in range(trials if math.isfinite(loss) else 0):
            shortened = step is not None
            if step is None:
                gradient, information = best.derivatives(t)
                step, failed = lapack.dposv(information, -gradient)[1:]
                if failed or -gradient @ step < _WORTHWHILE_GAIN / 2:
                    break
            trial = best.moved(step.clip(-_LONGEST_STEP, _LONGEST_STEP) * (0.3 if shortened else 1.0))
            gain = loss - trial.loss(t)
            if gain > 0:
                best, loss, step = trial, loss - gain, None
            if gain < _WORTHWHILE_GAIN and (gain > 0 or shortened):
                break
        return best

    def moved(self, step: Floats) -> "Likelihood":
        """The likelihood after a step (R + T + 2,) in S, the log shares and the log rates."""
        kernel, (rows, columns, factors) = self.kernel, self._entries
        if len(rows) == len(kernel.metric):
            metric = kernel.metric * np.exp(step[: len(rows)] / 2)
        else:
            exponent = np.zeros_like(kernel.metric)
            exponent[rows, columns] = step[: len(rows)] / factors
            values, axes = np.linalg.eigh(exponent, "U")
            metric = kernel.metric @ (axes * np.exp(values.clip(-_LONGEST_STEP, _LONGEST_STEP) / 2)) @ axes.T
        growth = np.exp(step[len(rows) :])
        moved = Kernel(metric, kernel.shares * growth[:-2], kernel.rates * growth[-2:])
        return Likelihood(self.z, self.trend, self.prior, moved)

    def derivatives(self, t: Floats) -> tuple[Floats, Floats]:
        """The loss's gradient in the parameters of `moved`, and the damped average information.

        For each parameter, gradient = tr(W dK) / 2 with W = P - alpha alpha' and alpha = P t / deviation. The
        information is made of the vectors dK alpha. Neither needs dK itself.
        """
        shares, features, terms = self.kernel.shares, self.features, feature_terms(self.z.shape[1])
        projector = self.root - self.white_trend @ (self.white_trend.T @ self.root)
        residuals = projector @ t
        residuals *= np.sqrt(self.freedom / t.shape[1] / ((residuals**2).sum(axis=0) + 1e-300))
        alphas = projector.T @ residuals
        weights = projector.T @ projector - alphas @ alphas.T
        # One mixture of the outputs stands for all in the information.
        mixture = np.sign(np.cos(np.arange(t.shape[1]) ** 2))
        alpha, residual = alphas @ mixture, residuals @ mixture

        moves, traces = np.zeros((len(alpha), len(Term) + 2)), np.zeros(len(Term) + 2)
        feature_moves = features * (alpha @ features)
        feature_traces = (features * (weights @ features)).sum(axis=0)
        membership = terms[:, None] == np.arange(Term.QUADRATIC)
        moves[:, : Term.QUADRATIC], traces[: Term.QUADRATIC] = (
            feature_moves @ membership,
            feature_traces @ membership,
        )
        for term, values in self._matrices.items():
            moves[:, term], traces[term] = values @ alpha, np.vdot(weights, values)
        moves[:, Term.NOISE : -2] = self._noises * alpha[:, None]
        traces[Term.NOISE : -2] = weights.diagonal() @ self._noises
        by_share = self.kernel.tie * shares
        moves[:, :-2], traces[:-2] = moves[:, :-2] @ by_share, traces[:-2] @ by_share
        by_distance = np.zeros_like(weights)
        for term, slopes in self._slopes.items():
            index = term - Term.GAUSSIAN
            part = (-0.5 * shares[term] * self.kernel.rates[index]) * slopes
            by_distance += part
            part *= self._distances
            moves[:, index - 2], traces[index - 2] = part @ alpha, np.vdot(weights, part)

        squares = terms == Term.SQUARES
        by_axis = 2 * shares[Term.SQUARES] * np.vstack([feature_moves[:, squares], feature_traces[squares]])
        by_axis -= by_axis.sum(axis=1, keepdims=True) * features[:, squares].mean(axis=0)
        axes = self._pair_products(self.kernel.metric) / (self.kernel.metric**2).sum(axis=1, keepdims=True)
        by_metric = self._by_metric(weights, alpha, by_distance) + by_axis @ axes

        moves, traces = np.hstack([by_metric[:-1], moves]), np.concatenate([by_metric[-1], traces])
        rotated = projector @ moves
        rotated -= np.outer(residual, residual @ rotated / (residual @ residual + 1e-300))
        gradient, curvature = self._prior_derivatives(axes)
        gradient += 0.5 * traces
        information = 0.5 * (rotated.T @ rotated)
        information.flat[:: len(gradient) + 1] += curvature + _DAMPING + np.abs(gradient) / 4
        return gradient, information

    def _by_metric(self, weights: Floats, alpha: Floats, by_distance: Floats) -> Floats:
        """dK alpha (n, R) for each entry of S through u, and below it the row tr(W dK).

        dK = by_inner * (u S u') + by_norm * (u S u), plus the transpose of the second part.
        """
        shares, u, (rows, columns, factors) = self._weights, self.u, self._entries
        by_inner = shares[Term.LINEAR] + 2 * (shares[Term.QUADRATIC] * self._inner - by_distance)
        by_norm = by_distance + shares[Term.BOWL] * self.norms
        by_noise = self.norms * (2 * shares[Term.NEAR_NOISE] + 4 * shares[Term.FAR_NOISE] * self.norms**2)
        by_norm.flat[:: len(u) + 1] += by_noise / 2
        pairs = self._pair_products(u)
        pulled, traced = by_inner @ (u * alpha[:, None]), u.T @ ((weights * by_inner) @ u)
        moves = (u[:, rows] * pulled[:, columns] + u[:, columns] * pulled[:, rows]) * (factors / 2)
        moves += pairs * (by_norm @ alpha)[:, None] + by_norm.T @ (pairs * alpha[:, None])
        traces = traced[rows, columns] * factors + 2 * (weights * by_norm).sum(axis=1) @ pairs
        both = np.vstack([moves, traces])
        # A step is followed by scaling u back to a mean square length of 1.
        both -= both[:, rows == columns].sum(axis=1, keepdims=True) * pairs.mean(axis=0)
        return both

    def _prior_loss(self) -> float:
        prior, kernel, logs = self.prior, self.kernel, np.log(self._relevance)
        loss = -prior.relevance * logs.sum() - prior.shares[self._used] @ np.log(kernel.shares[self._used])
        if prior.alignment is not None:
            unit_rows = kernel.metric / np.linalg.norm(kernel.metric, axis=1, keepdims=True)
            loss -= 2 * prior.alignment * np.linalg.slogdet(unit_rows)[1]
        return float(loss + (np.log(kernel.rates) ** 2).sum() / (2 * _RATE_VARIANCE))

    def _prior_derivatives(self, axes: Floats) -> tuple[Floats, Floats]:
        """The gradient of `_prior_loss` and a diagonal curvature. `axes` (F, R) is d ln M_dd by S."""
        prior, kernel, (rows, columns, _) = self.prior, self.kernel, self._entries
        alignment, diagonal, weights = prior.alignment or 0.0, rows == columns, prior.shares * self._used
        gradient = [
            (prior.relevance * (self._relevance - 1) + alignment) @ axes - alignment * diagonal,
            weights.sum() * kernel.shares - weights,
            np.log(kernel.rates) / _RATE_VARIANCE,
        ]
        of_metric = prior.relevance * (0.3 + np.minimum(self._relevance, 2.0)) @ axes**2
        of_metric += alignment * (1 - (axes**2).sum(axis=0).clip(max=1)) + _METRIC_DAMPING * bool(alignment)
        curvature = [of_metric, np.zeros(len(Term)), np.full(2, 1 / _RATE_VARIANCE)]
        return np.concatenate(gradient), np.concatenate(curvature)

    @property
    def _entries(self) -> tuple[Ints, Ints, Floats]:
        return _entries(self.z.shape[1], self.prior.alignment is not None)

    def _pair_products(self, u: Floats) -> Floats:
        """u S u' by each entry of S, (rows of u, R)."""
        rows, columns, factors = self._entries
        products: Floats = u[:, rows] * u[:, columns] * factors
        return products


def factorised(z: Floats, trend: Floats, prior: Prior, kernel: Kernel) -> Likelihood:
    """The likelihood of a kernel, with as much noise added as rounding makes necessary."""
    while math.isinf((likelihood := Likelihood(z, trend, prior, kernel)).penalty):
        if prior.nugget > 1:
            raise np.linalg.LinAlgError("the kernel matrix is not finite")
        prior = replace(prior, nugget=100 * max(prior.nugget, _JITTER))
    return likelihood


@cache
def _entries(inputs: int, rotates: bool) -> tuple[Ints, Ints, Floats]:
    """The row, column and factor (R,) of the free entries of S, which are parameter / factor."""
    rows, columns = np.triu_indices(inputs) if rotates else np.diag_indices(inputs)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def _inverse_factor(matrix: Floats) -> tuple[Floats, float]:
    """L^-1 and ln det L for the symmetric matrix L L', which is overwritten; inf if it is indefinite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed or not math.isfinite(log_determinant := float(np.log(factor.diagonal()).sum())):
        return factor, math.inf
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0], log_determinant
