"""The global search: single designs far from the beaten track, and places for new descents."""

import math
from collections import deque

import numpy as np
from scipy.special import log_ndtr

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import Forecast, OutputModels
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.merit import Merit, MeritGain, RecordGain, feasible_first
from algorithms.auto.single.rounding import best_step
from algorithms.auto.single.subproblem import Subproblem
from algorithms.auto.single.trial import Trial

_POOL = 200
_STARTS = 4


class Scout:
    """Works on models of the whole box, which see the trend beneath ruggedness and noise."""

    def __init__(self, archive: Archive, models: OutputModels, rng: Rng) -> None:
        self.archive, self.models, self.rng = archive, models, rng
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self._dimension = max(int(self.space.free.sum()), 1)
        self._restarts = 0
        self._recent: deque[Floats] = deque(maxlen=64)

    def probe(self, home: int, merit: Merit | None) -> Trial | None:
        """The likeliest to beat the record among mutants of the design `home`, and random designs."""
        centre = self._refresh(home)
        pool = self._mutants(centre, _POOL)
        forecast = self.models.predict(pool)
        score = self._log_chance(forecast)
        if self.history.pending and self._recent:
            gaps = np.sqrt(((pool[:, None] - np.array(self._recent)[-16:]) ** 2).sum(axis=2).min(axis=1))
            score += 3 * np.log(
                np.minimum(gaps / (np.linalg.norm(pool - centre, axis=1) + 1e-12), 1.0) + 1e-9
            )
        trial = self._trial(pool[score.argmax()])
        if trial is not None and merit is not None:
            trial.gain = MeritGain(merit, float(merit(self.history.y[home])))
        return trial

    def restart(self, home: int) -> Trial | None:
        """A start for a new descent: an optimum of the models in unknown land, a mutant, or a far design."""
        centre = self._refresh(home)
        self._restarts += 1
        unit = self._unvisited_optimum(centre)
        if unit is None:
            if self._restarts % 2:
                pool = self.space.to_unit(self.space.uniform(20, self.rng))
            else:
                pool = self._mutants(centre, 10)
            seen = self.history.unit[self.archive.landmarks]
            gaps = ((pool[:, None] - seen) ** 2).sum(axis=2).min(axis=1, initial=np.inf)
            unit = pool[np.argmax(gaps * (1.01 - self.models.predict(pool, errors=False).failure) ** 4)]
        trial = self._trial(unit)
        if trial is not None:
            trial.purpose, trial.reason = "learn", "new start"
            trial.gain = MeritGain(self._even_merit(unit), 0.0)
        return trial

    def _refresh(self, home: int) -> Floats:
        centre: Floats = self.history.unit[home].copy()
        self.models.refresh(np.union1d(self.archive.landmarks, [home]), centre)
        return centre

    def _even_merit(self, unit: Floats) -> Merit:
        problem = Subproblem(self.models, unit, 0.3, self.rng)
        return Merit(self.task, problem.objective_scale / problem.scales[self.task.constraint_outputs])

    def _unvisited_optimum(self, centre: Floats) -> Floats | None:
        """The best of some local optima of the models, if it may beat the record and no descent ended there."""
        starts = self.space.to_unit(self.space.uniform(_STARTS, self.rng))
        reach = math.sqrt(self._dimension)
        optima = np.array([best_step(Subproblem(self.models, s, 0.6 * reach, self.rng)).unit for s in starts])
        visited = np.array([centre, *self.archive.ends, *self._recent])
        optima = optima[np.sqrt(((optima[:, None] - visited) ** 2).sum(axis=2)).min(axis=1) > 0.08 * reach]
        if len(optima) == 0:
            return None
        forecast = self.models.predict(optima)
        y, error = forecast.mean, forecast.error
        objective = self.task.minimised(y)[:, 0] - error[:, self.task.objective_outputs[0]]
        hopeless = (self.task.excess(y) > error[:, self.task.constraint_outputs]).any(axis=1)
        hopeful = np.flatnonzero(~hopeless & (objective < self.archive.record))
        return optima[hopeful[feasible_first(self.task, y[hopeful])[0]]] if len(hopeful) else None

    def _mutants(self, centre: Floats, count: int) -> Floats:
        """Valid points (count, D) that differ from the centre in a few variables or in all, by little or much."""
        rng, space = self.rng, self.space
        share = self._dimension ** (rng.random() ** 2) / self._dimension
        moved = rng.random((count, space.dimension)) < share - 1 / self._dimension
        if space.free.any():
            moved[np.arange(count), rng.choice(np.flatnonzero(space.free), count)] = True
        steps = 0.4 * 0.1 ** rng.random((count, 1)) * rng.standard_normal(moved.shape)
        anywhere = space.to_unit(space.uniform(count, rng))
        jumps = space.label | (space.discrete & (rng.random((count, 1)) < 0.5))
        pool = np.where(moved, np.where(jumps, anywhere, centre + steps), centre)
        valid: Floats = space.to_unit(space.from_unit(pool))
        return np.where((valid == centre).all(axis=1, keepdims=True), anywhere, valid)

    def _log_chance(self, forecast: Forecast) -> Floats:
        """ln of the expected improvement on the record times the chance of a feasible result, (m,)."""
        task, y = self.task, forecast.mean
        error = np.hypot(forecast.error, self.models.noise(np.nan_to_num(y[0]))) + 1e-300
        clearance = -task.excess(y) / error[:, task.constraint_outputs]
        score = log_ndtr(np.clip(np.nan_to_num(clearance), -1e3, 10)).sum(axis=1)
        score += 3 * np.log(1.001 - forecast.failure)
        output = task.objective_outputs[0]
        if math.isfinite(self.archive.record) and forecast.modelled[output]:
            z = np.clip((self.archive.record - task.minimised(y)[:, 0]) / error[:, output], -1e3, 1e3)
            # ln(z Phi(z) + phi(z)), to within a few per cent, without its underflow.
            score += np.log(error[:, output]) + log_ndtr(z) + np.log((z + np.sqrt(z * z + 2.6)) / 2)
        result: Floats = score
        return result

    def _trial(self, unit: Floats) -> Trial | None:
        x = self.history.distinct(self.space.from_unit(unit), self.rng)
        if x is None:
            return None
        self._recent.append(self.space.to_unit(x))
        forecast = self.models.predict(self._recent[-1][None])
        return Trial(
            x, forecast, RecordGain(self.task, self.archive.record), "improve", reason="global probe"
        )
