"""Universal kriging: one stationary term of the kernel, aligned with the axes, over a polynomial trend."""

import math
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from algorithms.arrays import Floats
from algorithms.surrogates.gaussian_process.exchange import insert_point, remove_point
from algorithms.surrogates.gaussian_process.kernel import Kernel, Term, matern
from algorithms.surrogates.gaussian_process.likelihood import Prior, factorised
from algorithms.surrogates.gaussian_process.trend import DEGREES, basis, term_count

_COLD_STEPS = 40
_RELEVANCE = 0.05
# A refit starts from some noise, as the likelihood has no slope to lead back from none.
_FIRST_NUGGET, _LEAST_START = 1e-3, 1e-6
_ROUNDING = 1e-14
_EXACT_FIT = 1e-10
_SAME_POINT = 1e-8
# A polynomial must pass through this many more points than it has terms to be treated as exact.
_SPARE_POINTS = 3
# Beyond this many new points, factorising again is as quick as exchanging them.
_MOST_EXCHANGED = 10
# Smaller correlations would only make slow subnormal numbers.
_LEAST_EXPONENT = -80.0


class GaussianProcess:
    """A model of one output, with a length scale for each input. It draws no random numbers.

    `trend` is the highest degree; a lower one is used while there are too few points.
    `nugget` is the noise variance as a share of the process variance, or "learnt".
    A refit starts from the last hyperparameters and tries at most `refit_steps` others. It leaves them
    alone until the share `retune_share` of the values is new since they were last tuned, and until
    then a refit that adds or replaces a few points takes O(n^2) time.
    """

    def __init__(
        self,
        kernel: Literal["matern", "gaussian"] = "matern",
        trend: Literal["constant", "linear", "quadratic"] = "constant",
        nugget: float | Literal["learnt"] = 1e-10,
        refit_steps: int = 5,
        retune_share: float = 0.0,
    ) -> None:
        self._term = {"matern": Term.MATERN, "gaussian": Term.GAUSSIAN}[kernel]
        self._degree = DEGREES[trend]
        self._nugget = None if nugget == "learnt" else max(float(nugget), _ROUNDING)
        self._refit_steps, self._retune_share = refit_steps, retune_share
        #: The length scales in the units of x, (F,); None until a fit has needed the kernel.
        self.lengths: Floats | None = None
        self._last_nugget = _FIRST_NUGGET if self._nugget is None else 0.0
        self._tuned_on: set[bytes] = set()
        self._exact = False
        # The position of each training pair by its bytes, and how many may still be exchanged.
        self._slots: dict[bytes, int] = {}
        self._exchanges_left = 0.0

    def fit(self, x: Floats, y: Floats) -> "GaussianProcess":
        """Learn y (n,) at x (n, F), for n >= 1. Both must be finite."""
        x, y = np.ascontiguousarray(x, dtype=float), np.asarray(y, dtype=float).ravel()
        if x.ndim != 2 or len(x) != len(y) or len(y) == 0:
            raise ValueError(f"a Gaussian process needs x (n, F) and y (n,), not {x.shape} and {y.shape}")
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("a Gaussian process needs finite data: leave out the unknown values")
        if self._retune_share and self._still_exact(x, y):
            return self
        pairs = _row_bytes(np.column_stack([x, y])) if self._retune_share else []
        if self._exchanged(x, y, pairs):
            return self
        self._slots = {pair: slot for slot, pair in enumerate(pairs)}
        self._exchanges_left = self._retune_share * len(y)
        self._x_centre, self._x_scale = _centre_and_scale(x)
        self._y_centre, self._y_scale = map(float, _centre_and_scale(y))
        u, values = (x - self._x_centre) / self._x_scale, (y - self._y_centre) / self._y_scale
        merged = _merge_repeats(u, values)
        distinct = len(merged[1])
        if self._nugget is not None:
            u, values = merged

        # An output that a polynomial fits exactly leaves nothing for the kernel to explain.
        self._basis = basis(u, 0)
        for degree in range(self._degree + 1):
            terms = term_count(u.shape[1], degree)
            if degree and distinct < terms + _SPARE_POINTS:
                break
            candidate = basis(u, degree)
            weights = values @ candidate.columns
            polynomial = candidate.polynomial(weights)
            self._exact_error = _EXACT_FIT + self._rounding_error(polynomial.linear)
            if np.abs(values - candidate.columns @ weights).max() <= self._exact_error:
                self._polynomial, self._exact = polynomial, True
                return self
            # With barely more points than terms, an inexact trend oscillates between the points.
            if distinct >= 1.25 * terms + _SPARE_POINTS:
                self._basis = candidate

        if distinct < len(y):
            self._exchanges_left = 0.0
        new = len(y) - len(self._tuned_on.intersection(pairs))
        stale = new >= self._retune_share * len(y)
        self._condition(u, values[:, None], self._refit_steps if stale else 0)
        if stale:
            self._tuned_on = set(pairs)
        else:
            self._exchanges_left -= new
        return self

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, in the units of y."""
        return 0.0 if self._exact else self._y_scale * math.sqrt(self._variance * self._noise_share)

    def mean(self, x: Floats) -> Floats:
        """The prediction at x (m, F), (m,); quicker than `predict`."""
        u = (x - self._x_centre) / self._x_scale
        values = self._polynomial(u)
        if not self._exact:
            values += np.concatenate([self._correlate(block) @ self._alpha for block in self._blocks(u)])
        return self._y_centre + self._y_scale * values

    def mean_gradient(self, x: Floats) -> Floats:
        """The derivative of the prediction by each input, (m, F)."""
        u = (x - self._x_centre) / self._x_scale
        slopes = self._polynomial.gradient(u)
        if not self._exact:
            slope = matern(-2 * self._exponents(u))[1] if self._term is Term.MATERN else self._correlate(u)
            pulls = slope * self._alpha
            slopes += (
                pulls @ self._points - pulls.sum(axis=1, keepdims=True) * u * self._rates
            ) * self._rates
        gradient: Floats = slopes * self._y_scale / self._x_scale
        return gradient

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The prediction and its standard deviation, which is positive and leaves out noise, each (m,).

        deviation^2 = variance (1 - k' K^-1 k + w' (Q' K^-1 Q)^-1 w), where w = q - Q' K^-1 k for the
        correlations k and the trend terms q of a point.
        """
        if self._exact or len(x) == 0:
            return self.mean(x), np.full(len(x), self._y_scale * self._exact_error)
        means, shares = [], []
        for u in self._blocks((x - self._x_centre) / self._x_scale):
            correlations = self._correlate(u)
            means.append(self._polynomial(u) + correlations @ self._alpha)
            white = correlations @ self._root.T
            trend = self._basis.at(u) @ self._trend_root.T - white @ self._white_trend
            shares.append(1.0 - _squared_lengths(white) + _squared_lengths(trend))
        deviation = np.sqrt(self._variance * np.maximum(np.concatenate(shares), 1e-16))
        return self._y_centre + self._y_scale * np.concatenate(means), self._y_scale * deviation

    def _correlate(self, u: Floats) -> Floats:
        """The correlations (m, n) with the training points."""
        exponents = self._exponents(u)
        if self._term is Term.MATERN:
            return matern(-2 * exponents)[0]
        return np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents)

    def _exponents(self, u: Floats) -> Floats:
        """-r^2 / 2 = z . p - |z|^2 / 2 - |p|^2 / 2 for each training point p, (m, n), as one product."""
        z = u * self._rates
        exponents: Floats = np.column_stack([z, np.ones(len(z)), -0.5 * _squared_lengths(z)]) @ self._extended
        return np.minimum(exponents, 0.0, out=exponents) if self._term is Term.MATERN else exponents

    def _blocks(self, u: Floats) -> list[Floats]:
        """Parts whose correlations stay in the processor's cache, which also bounds their memory."""
        return np.array_split(u, 1 + len(u) // max(40_000 // len(self._points), 128))

    def _rounding_error(self, slopes: Floats) -> float:
        """The rounding error of x and y in units of scaled y. It is large when the points are clustered."""
        of_x = float(np.abs(slopes) @ np.abs(self._x_centre / self._x_scale))
        return _ROUNDING * (of_x + abs(self._y_centre) / self._y_scale)

    def _condition(self, u: Floats, values: Floats, steps: int) -> None:
        """Tune from the last hyperparameters, if there are any, and keep what predictions need."""
        shares, inputs = np.zeros(len(Term)), u.shape[1]
        shares[[self._term, Term.NOISE]] = 1.0, max(self._last_nugget, _LEAST_START * (self._nugget is None))
        if self.lengths is None or len(self.lengths) != inputs:
            rates, steps = np.full(inputs, (2 * max(inputs, 1)) ** -0.5), _COLD_STEPS
        else:
            rates = np.exp(np.clip(np.log(self._x_scale) - np.log(self.lengths), -12.0, 4.0))
        kernel = Kernel(np.diag(rates), shares, np.full(2, ((u * rates) ** 2).sum() / len(u)))
        prior = Prior(np.zeros(len(Term)), _RELEVANCE, nugget=self._nugget or 0.0)
        found = factorised(u, self._basis.columns, prior, kernel).improved(values, steps)

        share, rate = found.kernel.shares[self._term], found.kernel.rates[self._term - Term.GAUSSIAN]
        self._rates = found.kernel.metric.diagonal() * math.sqrt(rate)
        self.lengths = self._x_scale / self._rates
        self._last_nugget = found.kernel.shares[Term.NOISE] / share
        self._noise_share = self._last_nugget + found.prior.nugget
        self._place(u, values[:, 0], self._basis.columns)
        # The share is divided out, which leaves a matrix of correlations.
        self._root = found.root * math.sqrt(share)
        self._solve(found.white_trend, found.trend_root / math.sqrt(share))

    def _place(self, u: Floats, values: Floats, columns: Floats) -> None:
        """Keep the training points (n, F), their values (n,) and their trend terms (n, p)."""
        self._u, self._values, self._columns = u, values, columns
        self._points = points = u * self._rates
        self._extended = np.vstack([points.T, -0.5 * _squared_lengths(points), np.ones(len(points))])

    def _solve(self, white_trend: Floats, trend_root: Floats) -> None:
        """The trend's weights, the points' weights and the variance. See `Likelihood` for the arguments."""
        white = self._root @ self._values
        weights = white @ white_trend
        residual = white - white_trend @ weights
        self._white_trend, self._trend_root, self._alpha = white_trend, trend_root, residual @ self._root
        self._variance = max(float(residual @ residual) / max(len(white) - len(weights), 1), 1e-100)
        self._polynomial, self._exact = self._basis.polynomial(weights @ trend_root), False

    def _still_exact(self, x: Floats, y: Floats) -> bool:
        """Whether the last fit was a polynomial that fits these values too, to a share of their range."""
        if not self._exact or x.shape[1] != len(self._x_centre):
            return False
        spread = min(np.ptp(y) / self._y_scale, 1.0)
        self._exact_error = _EXACT_FIT * spread + self._rounding_error(self._polynomial.linear) + _ROUNDING
        return bool(np.abs(self.mean(x) - y).max() <= self._exact_error * self._y_scale)

    def _exchanged(self, x: Floats, y: Floats, pairs: list[bytes]) -> bool:
        """Take a few new points under the scales, trend terms and kernel of the last fit, if that can be."""
        slots = self._slots
        new = [row for row, pair in enumerate(pairs) if pair not in slots]
        self._exchanges_left -= len(new)
        if self._exact or self._exchanges_left <= 0 or not 0 < len(new) <= _MOST_EXCHANGED:
            return False
        gone = sorted(slots.keys() - pairs)
        if len(gone) > len(new) or x.shape[1] != len(self._x_centre):
            return False
        u, values = (x[new] - self._x_centre) / self._x_scale, (y[new] - self._y_centre) / self._y_scale
        places = [slots.pop(pair) for pair in gone]
        places += range(len(slots) + len(gone), len(slots) + len(new))
        slots.update((pairs[row], place) for row, place in zip(new, places, strict=True))
        return self._replace(places, u, values)

    def _replace(self, places: list[int], u: Floats, values: Floats) -> bool:
        """Put points in these places, which may lie past the end. False if it takes a new factorisation."""
        count = len(self._u)
        size = max(count, max(places) + 1)
        root = np.zeros((size, size), order="F")
        root[:count, :count] = self._root
        rows = [remove_point(root, place) if place < count else place for place in places]
        kept = self._u, self._values, self._columns
        arrays = [np.resize(array, (size, *array.shape[1:])) for array in kept]
        for array, added in zip(arrays, (u, values, self._basis.at(u)), strict=True):
            array[places] = added
        self._place(*arrays)
        if (np.abs(self._u - u[:, None]) <= _SAME_POINT).all(axis=2).sum() > len(u):
            return False
        for place, row, correlations in zip(places, rows, self._correlate(u), strict=True):
            if not insert_point(root, place, row, correlations, self._noise_share):
                return False
        white = root @ self._columns
        factor, failed = lapack.dpotrf(white.T @ white, lower=1)
        if not failed:
            self._root, trend_root = root, lapack.dtrtri(factor, lower=1)[0]
            self._solve(white @ trend_root.T, trend_root)
        return not failed


def _squared_lengths(rows: Floats) -> Floats:
    lengths: Floats = np.einsum("ij,ij->i", rows, rows)
    return lengths


def _row_bytes(rows: Floats) -> list[bytes]:
    keys: list[bytes] = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel().tolist()
    return keys


def _centre_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation along the first axis. A constant's scale is its size, or 1."""
    size = np.abs(values).max(axis=0)
    size = np.where(size > 0, size, 1.0)
    shrunk = values / size  # Squares of 1e200 would overflow.
    centre = shrunk.sum(axis=0) / len(values)
    spread = np.sqrt(((shrunk - centre) ** 2).sum(axis=0) / len(values))
    return size * centre, size * np.where(spread > _ROUNDING, spread, 1.0)


def _merge_repeats(u: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Replace points that coincide by one with their mean value, as no interpolant passes through both."""
    # Sort along a direction with irrational components, which makes coinciding points adjacent.
    order = np.argsort(u @ np.sin(np.arange(1.0, u.shape[1] + 1) ** 2), kind="stable")
    first = np.append(True, (np.abs(np.diff(u[order], axis=0)) > _SAME_POINT).any(axis=1))
    if first.all():
        return u, values
    group = np.cumsum(first) - 1
    return u[order[first]], np.bincount(group, values[order]) / np.bincount(group)
