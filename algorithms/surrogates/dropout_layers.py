"""The passes of the dropout network.

A step multiplies matrices of about 40 x 40, so overhead dominates its time. Hence the gradient is explicit,
masks are cut from a pool drawn once, and the layers' arrays are allocated once. On the CPU the arrays are
NumPy's, whose calls cost less than PyTorch's; `xp` is whichever library holds them.

Samples are columns, and a last row of ones carries the biases. B is the batch size, and a batch is stacked
twice, so that it has 2B columns. F inputs, H hidden units, M outputs.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import torch

from algorithms.arrays import Floats, Rng

if TYPE_CHECKING:
    from algorithms.surrogates.dropout_network import Training

#: A NumPy array or a PyTorch tensor.
Array: TypeAlias = Any

_STEPS_DRAWN_AHEAD = 100
# The number of different masks in a pool. It is small enough to stay in the processor's cache.
_MASKS_IN_POOL = 2**15
# Outputs span [-1, 1]. Below this spread over a batch, the correlation's gradient would only be noise.
_LEAST_SPREAD = 1e-2


def choose_device(gpu: bool) -> torch.device:
    """The first GPU that this process can see, if there is one and it is wanted."""
    return torch.device("cuda" if gpu and torch.cuda.is_available() else "cpu")


def array_library(device: torch.device) -> Any:
    """The module whose arrays are fastest on the device."""
    return np if device.type == "cpu" else torch


class Layers:
    """A copy of the weights on the device."""

    def __init__(self, weights: Sequence[Floats], training: "Training", rng: Rng) -> None:
        self.training = training
        self.rng = rng
        self.device = choose_device(training.gpu)
        self.xp = array_library(self.device)
        self.weights = [self._to_device(matrix.astype(np.float32)) for matrix in weights]

    def arrays(self) -> list[Floats]:
        """The weights, back in NumPy."""
        return [_to_numpy(matrix) for matrix in self.weights]

    def sample(self, x: Floats, passes: int) -> Floats:
        """Outputs (passes, m, M) at x (m, F), as one batch in which every column has its own masks."""
        first, second, last = self.weights
        signal = self._to_device(np.tile(x.T.astype(np.float32), passes))
        for weights, dropout in (
            (first, self.training.input_dropout),
            (second, self.training.hidden_dropout),
        ):
            signal *= self._kept(math.prod(signal.shape), dropout).reshape(signal.shape)
            signal = (weights[:, :-1] / (1 - dropout)) @ signal
            signal += weights[:, -1:]
            signal *= signal > 0
        return _to_numpy(last[:, :-1] @ signal + last[:, -1:]).T.reshape(passes, len(x), -1).astype(float)

    @np.errstate(over="ignore", invalid="ignore")
    def train(self, x: Floats, y: Floats, rate: float) -> bool:
        """Train on batches drawn with replacement from x (n, F) and y (n, M); False if it diverges."""
        training, xp, columns = self.training, self.xp, 2 * self.training.batch
        optimiser = GradientDescent(self.weights, training, rate, xp)
        inputs = self._to_device(np.column_stack([x, np.ones(len(x))]).astype(np.float32))
        targets = self._to_device(y.astype(np.float32))
        input_masks = self._mask_pool((2, training.batch, x.shape[1] + 1), training.input_dropout)
        hidden_masks = self._mask_pool((training.hidden, columns), training.hidden_dropout)
        both_passes = self._to_device(np.empty(input_masks.shape[1:], np.float32))
        batch = both_passes.reshape(columns, -1)
        bias_inputs = batch[:, -1]
        for done in range(0, training.steps, _STEPS_DRAWN_AHEAD):
            steps = min(_STEPS_DRAWN_AHEAD, training.steps - done)
            rows = self._to_device(self.rng.integers(len(x), size=(steps, training.batch)))
            batch_targets = xp.tile(targets[rows].swapaxes(1, 2), (1, 1, 2))
            masks = self.rng.integers(_MASKS_IN_POOL, size=(2, steps)).tolist()
            for picked, wanted, first, second in zip(rows, batch_targets, *masks, strict=True):
                xp.multiply(inputs[picked], input_masks[first], out=both_passes)
                bias_inputs[:] = 1
                optimiser.step(batch, wanted, hidden_masks[second])
            for matrix in self.weights:
                matrix *= (1 - rate * training.weight_decay) ** steps
            if not all(xp.isfinite(matrix).all() for matrix in self.weights):
                return False
        return True

    def _mask_pool(self, shape: tuple[int, ...], dropout: float) -> Array:
        """Masks (_MASKS_IN_POOL, *shape) of 0 and 1 / (1 - dropout): overlapping views of one random row."""
        row = self._kept(_MASKS_IN_POOL + math.prod(shape), dropout) * np.float32(1 / (1 - dropout))
        strides = (1, *(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))
        pool = torch.as_tensor(row).as_strided((_MASKS_IN_POOL, *shape), strides)
        return pool.numpy() if self.xp is np else pool

    def _kept(self, count: int, dropout: float) -> Array:
        """(count,), each False with probability `dropout`."""
        # Four 16-bit numbers from each raw draw are much faster than one float each.
        draws = self.rng.bit_generator.random_raw(count // 4 + 1).view(np.uint16)[:count]
        return self._to_device(draws >= int(dropout * 2**16))

    def _to_device(self, array: Array) -> Array:
        return array if self.xp is np else torch.from_numpy(array).to(self.device)


def _to_numpy(array: Array) -> Floats:
    values: Floats = array if isinstance(array, np.ndarray) else array.cpu().numpy()
    return values


class GradientDescent:
    """Steps of plain gradient descent on loss / 2B. For the two passes P1 and P2:

    l1 = sum (P1 - y)^2 / 2,   l2 = l1 + sum (P2 - y)^2 / 2,   alpha = (l2 - l1) / l2
    loss = l2 + agreement * alpha * (1 - mean over outputs of corr(P1, P2)),   alpha held constant
    """

    def __init__(self, weights: Sequence[Array], training: "Training", rate: float, xp: Any) -> None:
        self.xp, self.product = xp, np.dot if xp is np else torch.mm
        self.first, self.second, self.last = weights
        outputs, batch, hidden = len(self.last), training.batch, training.hidden
        self.agreement_weight = training.agreement / outputs
        self.step_size = -rate / (2 * batch)

        def ones(*shape: int) -> Array:
            return np.ones(shape, self.last.dtype) if xp is np else self.last.new_ones(shape)

        self.lower, self.upper = ones(hidden + 1, 2 * batch), ones(hidden + 1, 2 * batch)
        self.lower_units, self.upper_units = self.lower[:-1], self.upper[:-1]
        self.lower_slopes, self.upper_slopes = ones(hidden, 2 * batch), ones(hidden, 2 * batch)
        self.zero = 0 * ones(1, 1)[0, 0]
        # For each output: P1, P2, their errors and ones. The loss's gradient is a mix of these five rows.
        self.terms, self.mix = ones(outputs, 5, batch), ones(outputs, 2, 5)
        self.term_columns, self.flat_mix = self.terms.swapaxes(1, 2), self.mix.reshape(-1)
        self.output, self.errors = (self.terms[:, i : i + 2].reshape(outputs, -1) for i in (0, 2))
        self.gradient = ones(outputs, 2 * batch)
        self.pass_gradients = self.gradient.reshape(outputs, 2, batch)

    def step(self, batch: Array, batch_targets: Array, masks: Array) -> None:
        """One step on a batch (2B, F + 1) after its dropout, its targets (M, 2B) and hidden masks (H, 2B)."""
        xp, product = self.xp, self.product
        product(self.first, batch.T, out=self.lower_units)
        self.lower_slopes[:] = self.lower_units > self.zero
        self.lower_slopes *= masks
        self.lower_units *= self.lower_slopes
        product(self.second, self.lower, out=self.upper_units)
        self.upper_slopes[:] = self.upper_units > self.zero
        self.upper_units *= self.upper_slopes
        xp.matmul(self.last, self.upper, out=self.output)

        xp.subtract(self.output, batch_targets, out=self.errors)
        if self.agreement_weight:
            mix = self._mix((self.terms @ self.term_columns).tolist())
            self.flat_mix[:] = mix if xp is np else self.mix.new_tensor(mix)
            xp.matmul(self.mix, self.terms, out=self.pass_gradients)
        gradient = (self.gradient if self.agreement_weight else self.errors) * self.step_size

        upper = product(self.last.T, gradient)[:-1]
        upper *= self.upper_slopes
        lower = product(self.second.T, upper)[:-1]
        lower *= self.lower_slopes

        self.last += product(gradient, self.upper.T)
        self.second += product(upper, self.lower.T)
        self.first += product(lower, batch)

    def _mix(self, products: list[list[list[float]]]) -> list[float]:
        """The weights (M, 2, 5), flat, of the terms in each pass's gradient, from their products (M, 5, 5).

        d corr / d P1 = (u2 - corr u1) / |P1 - mean|, with u a centred pass scaled to length 1.
        """
        first, second = sum([p[2][2] for p in products]), sum([p[3][3] for p in products])
        agreement_weight = self.agreement_weight * second / (first + second + 1e-24)
        mix: list[float] = []
        for (square1, cross, _, _, sum1), (_, square2, _, _, sum2), _, _, (*_, count) in products:
            mean1, mean2 = sum1 / count, sum2 / count
            square1 = max(square1 - sum1 * mean1, _LEAST_SPREAD**2)
            square2 = max(square2 - sum2 * mean2, _LEAST_SPREAD**2)
            other = -agreement_weight / (square1 * square2) ** 0.5
            own = other * (sum1 * mean2 - cross)
            own1, own2 = own / square1, own / square2
            mix += (own1, other, 1.0, 0.0, -own1 * mean1 - other * mean2)
            mix += (other, own2, 0.0, 1.0, -own2 * mean2 - other * mean1)
        return mix
