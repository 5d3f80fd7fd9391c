"""BoTorch's methods, with its default models. Hyperparameters are refitted at every tenth design."""

import contextlib

import numpy as np
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.outside.meter import Meter
from benchmarks.outside.peers import Recommendation

_REFIT_EVERY = 10
_SURE = 0.95


class _Models:
    """A process for each output: objectives negated, as BoTorch maximises, and then constraints (<= 0)."""

    def __init__(self, meter: Meter, sample: int) -> None:
        torch.manual_seed(meter.seed)
        self.meter, self._fitted, self._fits = meter, {}, 0
        for unit in torch.quasirandom.SobolEngine(meter.problem.dimension, True, meter.seed).draw(sample):
            meter(unit.double().numpy())

    def fit(self, every: int = _REFIT_EVERY) -> SingleTaskGP:
        problem, measured = self.meter.problem, np.array(self.meter.measured)
        good = ~np.isnan(measured).any(axis=1)
        y = np.hstack([-measured[:, : problem.objectives], problem.excess(measured)])
        self.x, self.y = torch.tensor(np.array(self.meter.units)[good]), torch.tensor(y[good])
        # Constraints are smoothed on a fixed scale, so outputs are brought to about 1.
        self.scale = self.y.std(dim=0).clamp_min(1e-12)
        self.y = self.y / self.scale
        model = SingleTaskGP(self.x, self.y)
        model.load_state_dict(self._fitted, strict=False)
        if self._fits % every == 0:
            with contextlib.suppress(ModelFittingError):
                fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            self._fitted = {key: value for key, value in model.state_dict().items() if "raw_" in key}
        self._fits += 1
        return model.eval()


def noisy_improvement(meter: Meter) -> Recommendation | None:
    """qLogNEI, or qLogNEHVI. It recommends the best posterior mean that is 95 % likely to be feasible."""
    problem = meter.problem
    models, count = _Models(meter, 2 * problem.dimension + 2), problem.objectives
    constraints = [lambda y, k=k: y[..., k] for k in range(count, problem.outputs)] or None
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, problem.dimension)
    while meter.left:
        model = models.fit()
        shared = {"sampler": SobolQMCNormalSampler(torch.Size([64])), "constraints": constraints}
        if count == 1:
            objective = GenericMCObjective(lambda y, X=None: y[..., 0])
            acquisition = qLogNoisyExpectedImprovement(model, models.x, objective=objective, **shared)
        else:
            objective = IdentityMCMultiOutputObjective(list(range(count)))
            reference = models.y[:, :count].quantile(0.1, dim=0)
            acquisition = qLogNoisyExpectedHypervolumeImprovement(
                model, reference, models.x, objective=objective, prune_baseline=True, **shared
            )
        options = {"maxiter": 50, "sample_around_best": True}
        unit, _ = optimize_acqf(acquisition, bounds, 1, 4, 128, options, retry_on_optimization_warning=False)
        meter(unit[0].numpy())
    if not meter.noisy:
        return None
    model = models.fit(every=1)
    with torch.no_grad():
        posterior = model.posterior(models.x)
    mean, deviation = posterior.mean, posterior.variance.sqrt()
    chance = torch.special.ndtr(-mean / deviation)[:, 1:].prod(dim=1)
    sure = chance >= _SURE
    best = int(mean[:, 0].where(sure, -torch.inf).argmax() if sure.any() else chance.argmax())
    return models.x[best].numpy(), -float(mean[best, 0] * models.scale[0]), bool(sure.any())
