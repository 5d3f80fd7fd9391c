"""The Gaussian process as `auto` uses it: every term of the kernel, warped outputs, and warm refits.

A linear or quadratic output, or one that ignores most variables, is recognised from few values, and its
predicted error falls to rounding. Shapes: n points, F inputs, C outputs that share the kernel.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.surrogates.gaussian_process.kernel import NO_SPAN, Kernel, Term, log_scaled
from algorithms.surrogates.gaussian_process.likelihood import Likelihood, Prior, factorised
from algorithms.surrogates.warp import LINEAR_WIDTH, candidate_warps, warped

# The first shares of the terms, in the order of `Term`, and their Dirichlet weights.
_FIRST_SHARES = np.array([0.2, 0.3, 0.15, 0.05, 0.15, 0.2, 0.01, 1e-5, 1e-4, 1e-4])
# The negative weight favours any other explanation over noise.
_SHARE_PRIOR = np.array([0.05, 0.2, 0.1, 0.05, 0.1, 0.15, 0.03, -0.05, 0.01, 0.02])
_NOISY_SHARE, _NOISY_PRIOR = 3e-3, 0.3
# In log likelihood. Few values say little about the scale, and sizes mostly act by powers.
_WARP_PENALTY, _LOG_BONUS = 2.0, 1.0
_PATTERNS = 4


@dataclass(frozen=True)
class Posterior:
    """A fitted process: y = pivot + width sinh(t), where t (C,) has the mean level + k(z) `alpha`.

    z = (log_scaled(x, `spans`) - centre) / scale, and the kernel times `deviation`^2 (C,) is t's prior
    covariance. The outputs' errors move together along the rows of `patterns` (Q, C), whose columns have
    the length 1. The other fields are those of `Likelihood`.
    """

    spans: Floats
    centre: Floats
    scale: float
    kernel: Kernel
    axis_weights: Floats
    features: Floats
    root: Floats
    white_trend: Floats
    trend_root: float
    alpha: Floats
    level: Floats
    deviation: Floats
    pivot: Floats
    width: Floats
    patterns: Floats


class _Fit(NamedTuple):
    """A tuned kernel. `columns` (C,) are those of the warped values that have each output's best warp."""

    loss: float
    likelihood: Likelihood
    columns: Ints
    logarithmic: bool


class WarpedProcess:
    """The model of some outputs. Set `centre` (F,) before a fit to make it most accurate there.

    `trials` bounds the kernels that a refit tries. `force_restart` makes the next fit also start from the
    default kernel, which otherwise happens periodically. `noisy` says that the values hold noise.
    Without `regression` the model interpolates. `relevance` and `alignment` are those of `Prior`.
    With `spans` (F,), as in `log_scaled`, the inputs' logarithms are modelled if that is more likely.
    """

    def __init__(
        self,
        relevance: float = 0.3,
        alignment: float | None = None,
        warps: bool = True,
        regression: bool = True,
        spans: Floats | None = None,
    ) -> None:
        self.centre: Floats | None = None
        self.trials = 8
        self.force_restart = False
        self.noisy = False
        self.posterior: Posterior | None = None
        self._relevance, self._alignment, self._warps = relevance, alignment, warps
        self._regression, self._spans = regression, spans
        #: Whether the inputs are on log scales.
        self.logarithmic = False
        self.kernel: Kernel | None = None
        #: Minus the log posterior of the last fit, which compares with that of other values at its points.
        self.loss = math.inf
        self._chosen: Ints | int = 0
        self._fits = self._next_restart = 0

    def fit(self, x: Floats, y: Floats) -> None:
        """Learn y (n, C) from x (n, F), n >= 1."""
        pivots, widths, allowed = candidate_warps(y)
        constant = np.ptp(y, axis=0) <= 1e-14 * np.abs(y[0])
        allowed[1:] &= self._warps & ~constant
        warp, output = np.nonzero(allowed)
        t, offsets, gains = warped(y[:, output], pivots[warp, output], widths[warp, output])
        t[:, constant[output]] = 0.0

        def tuned(kernel: Kernel, logarithmic: bool, trials: int, warps: bool = True) -> _Fit:
            z = self._inputs(x, logarithmic)[0]
            likelihood = factorised(z, np.ones((len(z), 1)), self._prior(), kernel)
            losses, columns = np.full(allowed.shape, np.inf), np.zeros(allowed.shape, dtype=int)
            losses[allowed] = likelihood.misfits(t) + np.where(warp, _WARP_PENALTY if warps else np.inf, 0)
            columns[allowed] = np.arange(len(warp))
            best = columns[losses.argmin(axis=0), np.arange(y.shape[1])]
            if constant.all():
                return _Fit(0.0, likelihood, best, logarithmic)
            varying = t[:, best[~constant]]
            likelihood = likelihood.improved(varying, trials)
            penalty = _WARP_PENALTY * (warp[best] > 0).mean() - _LOG_BONUS * logarithmic
            return _Fit(likelihood.loss(varying) + penalty, likelihood, best, logarithmic)

        self._fits += 1
        found = [] if self.kernel is None else [tuned(self.kernel, self.logarithmic, self.trials)]
        if not found or self.force_restart or self._fits >= self._next_restart:
            # The more values there are, the more a restart costs and the less it finds.
            self._next_restart = self._fits + 2 + min(max(self._fits, len(x) - 2 * x.shape[1]) // 4, 20)
            # The kernel is tuned to the current warp, so no other can win without a restart.
            first, warps = self._first_kernel(x.shape[1]), not (np.any(self._chosen) and self._fits % 2)
            scales = [self.logarithmic]
            if self._spans is not None and (not found or len(x) < 6 * x.shape[1] + 10 or self._fits % 3 == 0):
                scales = [False, True]
            found += [tuned(first, logarithmic, 2 * self.trials, warps) for logarithmic in scales]
            self.force_restart = False
        loss, likelihood, best, self.logarithmic = min(found, key=lambda fit: fit.loss)
        spreads = np.log(np.ptp(y, axis=0)[~constant])
        self.loss = loss + likelihood.freedom * spreads.mean() if len(spreads) else -math.inf
        _, spans, centre, scale = self._inputs(x, self.logarithmic)
        self.kernel, self._chosen = likelihood.kernel, warp[best]

        t, gain, (warp, output) = t[:, best], gains[best], (warp[best], output[best])
        residual, trend_root = likelihood.whitened(t), float(likelihood.trend_root[0, 0])
        deviation = gain * np.sqrt((residual**2).sum(axis=0) / max(len(y) - 3, 0.5))
        self.posterior = Posterior(
            spans=spans,
            centre=centre,
            scale=scale,
            kernel=likelihood.kernel,
            axis_weights=likelihood.axis_weights,
            features=likelihood.features,
            root=likelihood.root,
            white_trend=likelihood.white_trend[:, 0],
            trend_root=trend_root,
            alpha=gain * (likelihood.root.T @ residual),
            level=offsets[best] + gain * trend_root * (likelihood.white_trend[:, 0] @ likelihood.root @ t),
            # Equal values get an error that is a share of the value, and falls with their number.
            deviation=np.where(constant, 2 / len(y) / LINEAR_WIDTH, deviation),
            pivot=pivots[warp, output],
            width=widths[warp, output],
            patterns=_patterns(residual),
        )

    def whitened(self, x: Floats, y: Floats) -> Floats:
        """y (n, C) without its mean and its correlation under the current kernel."""
        z, kernel = self._inputs(x, self.logarithmic)[0], self.kernel or self._first_kernel(x.shape[1])
        return factorised(z, np.ones((len(z), 1)), self._prior(), kernel).whitened(y)

    def _inputs(self, x: Floats, logarithmic: bool) -> tuple[Floats, Floats, Floats, float]:
        """z (n, F), and the spans, centre and scale that lead to it."""
        spans = np.full(x.shape[1], NO_SPAN)
        if logarithmic and self._spans is not None:
            spans = np.maximum(spans, self._spans)
        x = log_scaled(x, spans)[0]
        centre = x.mean(axis=0) if self.centre is None else log_scaled(self.centre, spans)[0]
        scale = math.sqrt(((x - centre) ** 2).sum() / len(x)) or 1.0
        return (x - centre) / scale, spans, centre, scale

    def _prior(self) -> Prior:
        shares = _SHARE_PRIOR.copy()
        if self.noisy:
            shares[Term.NOISE] = _NOISY_PRIOR
        return Prior(shares, self._relevance, self._alignment)

    def _first_kernel(self, inputs: int) -> Kernel:
        shares = _FIRST_SHARES.copy()
        if self.noisy:
            shares[Term.NOISE] = _NOISY_SHARE
        if self.centre is None or not self._regression:
            shares[Term.NEAR_NOISE if self._regression else Term.NOISE :] = 0.0
        return Kernel(np.eye(inputs), shares, np.ones(2))


def _patterns(residual: Floats) -> Floats:
    """A few mixtures of the whitened values (n, C), which have about the outputs' correlation."""
    if residual.shape[1] == 1:
        return np.ones((1, 1))
    mixtures = np.cos(np.arange(_PATTERNS * len(residual)) ** 2).reshape(_PATTERNS, -1) @ residual
    patterns: Floats = mixtures / (np.linalg.norm(mixtures, axis=0) + 1e-300)
    return patterns
