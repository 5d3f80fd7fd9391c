"""Radial basis function interpolation with a linear tail.

n training points, m query points, F inputs. Several outputs share one factorisation.
"""

from collections.abc import Callable
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy.linalg import lapack, lstsq
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats
from algorithms.surrogates.scaling import RangeScaler

Kernel: TypeAlias = Literal["cubic", "gaussian"]

_LEAST_RECIPROCAL_CONDITION = 1e-15


class Rbf:
    """y(x) = sum_i w_i phi(|x - x_i|) + b0 + b.x, with phi(r) = r^3 or 2^(-r^2), on data scaled to [-1, 1].

    [Phi Q; Q' 0] [w; b] = [y; 0] with Q = [1 X]. Where that is singular (repeated points, dependent inputs,
    fewer points than inputs) the least-squares solution of least norm is used.
    """

    def __init__(self, kernel: Kernel = "cubic") -> None:
        self.kernel = kernel

    def fit(self, x: Floats, y: Floats) -> Self:
        """Interpolate y (n,) or (n, outputs) at x (n, F)."""
        self._varying = np.ptp(x, axis=0) > 0
        self._inputs, self._outputs = RangeScaler(x[:, self._varying]), RangeScaler(y)
        centres = self._inputs.scale(x[:, self._varying])
        # [x, 1, |x|^2] times this is |x - x_i|^2: one product in place of four passes over (m, n).
        self._to_squares = np.vstack([-2 * centres.T, np.square(centres).sum(axis=1), np.ones(len(x))])

        squares, tail = self._squares_and_tail(x)
        basis = self._apply_kernel(squares)
        system = np.block([[basis, tail], [tail.T, np.zeros((tail.shape[1],) * 2)]])
        right = np.concatenate([self._outputs.scale(y), np.zeros((tail.shape[1], *y.shape[1:]))])
        self._weights, self._trend = np.split(_solve(system, right), [len(x)])
        return self

    def predict(self, x: Floats) -> Floats:
        """Values at x (m, F), (m,) or (m, outputs)."""
        squares, tail = self._squares_and_tail(x)
        return self._outputs.restore(self._apply_kernel(squares) @ self._weights + tail @ self._trend)

    def predictor_of_means(self, own: Floats, shared: Floats) -> Callable[[Floats], Floats]:
        """`predict` at weighted means of each row of `own` (m, F) and the rows of `shared` (K, F).

        It takes the weights u (m, 1 + K), whose rows sum to 1, and its time does not depend on F:
        |sum_k u_k p_k - x_i|^2 = sum_k u_k |p_k - x_i|^2 - sum_kl u_k u_l |p_k - p_l|^2 / 2
        """
        own_squares, own_tail = self._squares_and_tail(own)
        shared_squares, shared_tail = self._squares_and_tail(shared)
        own_trend, shared_trend = own_tail @ self._trend, shared_tail @ self._trend
        across = cdist(own_tail, shared_tail, "sqeuclidean")
        among = cdist(shared_tail, shared_tail, "sqeuclidean") / 2
        to_squares = np.vstack([shared_squares, -np.ones(own_squares.shape[1])])
        squares, own_part = np.empty_like(own_squares), np.empty_like(own_squares)

        def predict(weights: Floats) -> Floats:
            first, rest = weights[:, 0], weights[:, 1:]
            spread = np.einsum("mk,mk->m", rest, first[:, None] * across + rest @ among)
            np.dot(np.column_stack([rest, spread]), to_squares, out=squares)
            np.add(squares, np.einsum("m,mn->mn", first, own_squares, out=own_part), out=squares)
            trend = (first * own_trend.T).T + rest @ shared_trend
            return self._outputs.restore(self._apply_kernel(squares) @ self._weights + trend)

        return predict

    def _squares_and_tail(self, x: Floats) -> tuple[Floats, Floats]:
        """|x - x_i|^2 (m, n) and Q (m, F + 1), in scaled inputs."""
        scaled = self._inputs.scale(x[:, self._varying])
        extended = np.ones((len(scaled), scaled.shape[1] + 2))
        extended[:, :-2] = scaled
        extended[:, -1] = np.einsum("ij,ij->i", scaled, scaled)
        return extended @ self._to_squares, extended[:, :-1]

    def _apply_kernel(self, squares: Floats) -> Floats:
        """Phi (m, n), written over the squared distances, which rounding can leave just below 0."""
        np.abs(squares, out=squares)
        if self.kernel == "cubic":
            squares *= np.sqrt(squares)
        else:
            np.exp2(-squares, out=squares)
        return squares


def _solve(system: Floats, right: Floats) -> Floats:
    factors, pivots, singular = lapack.dgetrf(system)
    solution: Floats
    if singular or lapack.dgecon(factors, np.linalg.norm(system, 1))[0] < _LEAST_RECIPROCAL_CONDITION:
        solution = lstsq(system, right, cond=1e-12, lapack_driver="gelsy")[0]
    else:
        solution = lapack.dgetrs(factors, pivots, right)[0]
    return solution
