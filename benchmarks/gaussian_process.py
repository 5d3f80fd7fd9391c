"""The Gaussian process beside scikit-learn and BoTorch, at 300 points and 10 variables.

    python -m benchmarks.gaussian_process [--seeds 3]

All three fit a Matern 5/2 kernel with a length for each input, a constant mean and learnt noise, on one
thread. After a cold fit come refits, each with the oldest point replaced by a new one and each started from
that library's own last hyperparameters. BoTorch comes with the extra `peers`.
"""

import argparse
import time
import warnings

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
from gpytorch.mlls import ExactMarginalLogLikelihood
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from algorithms.surrogates.gaussian_process import GaussianProcess

POINTS, VARIABLES, REFITS, HELD_OUT = 300, 10, 3, 1_000


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def rosenbrock(x):
    x = 4 * x - 2
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


def ackley(x):
    x = 8 * x - 3
    return -20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


#: Each with the deviation of the noise on its training values.
CASES = {
    "Friedman": (friedman, 0.0),
    "Friedman, noisy": (friedman, 1.0),
    "Rosenbrock": (rosenbrock, 0.0),
    "Ackley": (ackley, 0.0),
}


class ScikitLearn:
    def __init__(self):
        self.kernel = ConstantKernel() * Matern(np.ones(VARIABLES), nu=2.5) + WhiteKernel(1e-3, (1e-10, 10))

    def fit(self, x, y):
        self.model = GaussianProcessRegressor(self.kernel, normalize_y=True).fit(x, y)
        self.kernel = self.model.kernel_

    def mean(self, x):
        return self.model.predict(x)


class BoTorch:
    def __init__(self):
        self.model = None

    def fit(self, x, y):
        kernel = get_covar_module_with_dim_scaled_prior(VARIABLES, use_rbf_kernel=False)
        model = SingleTaskGP(torch.tensor(x), torch.tensor(y[:, None]), covar_module=kernel)
        if self.model is not None:
            model.load_state_dict(dict(self.model.named_parameters()), strict=False)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        self.model = model

    def mean(self, x):
        with torch.no_grad():
            return self.model.posterior(torch.tensor(x)).mean.numpy().ravel()


LIBRARIES = {
    "ours": lambda: GaussianProcess(nugget="learnt"),
    "scikit-learn": ScikitLearn,
    "BoTorch": BoTorch,
}


def measure(model, function, noise, seed):
    """CPU seconds of the cold fit and of a refit, and the last model's RMSE over the function's deviation."""
    rng = np.random.default_rng(seed)
    x, held_out = rng.random((POINTS + REFITS, VARIABLES)), rng.random((HELD_OUT, VARIABLES))
    y, truth = function(x) + noise * rng.standard_normal(len(x)), function(held_out)
    seconds = []
    for first in range(REFITS + 1):
        began = time.process_time()
        model.fit(x[first : first + POINTS], y[first : first + POINTS])
        seconds.append(time.process_time() - began)
    return (
        seconds[0],
        np.mean(seconds[1:]),
        np.sqrt(np.mean((model.mean(held_out) - truth) ** 2)) / truth.std(),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    # A library's first fit also loads code, which is not what is being measured.
    few = np.random.default_rng(0).random((20, VARIABLES))
    for make in LIBRARIES.values():
        make().fit(few, friedman(few))

    print("| function | library | cold fit, ms | refit, ms | refit / ours | held-out error |")
    print("|---|---|--:|--:|--:|--:|")
    for case, (function, noise) in CASES.items():
        means = {
            library: np.mean([measure(make(), function, noise, seed) for seed in seeds], axis=0)
            for library, make in LIBRARIES.items()
        }
        for library, (cold, warm, error) in means.items():
            times = f"{1e3 * cold:.0f} | {1e3 * warm:.1f} | {warm / means['ours'][1]:.0f}"
            print(f"| {case} | {library} | {times} | {error:.4f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
