"""The global search: single designs far from the beaten track, and places for new descents."""

import math
from collections import deque

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.merit import Merit, MeritGain, RecordGain, feasible_first
from algorithms.auto.single.rounding import best_step
from algorithms.auto.single.subproblem import Subproblem
from algorithms.auto.single.trial import Trial
from algorithms.surrogates.additive import AdditiveProcess

_POOL = 160
_GENERATIONS = 3
_PARENTS = 6
_NEAREST = 0.03
_OFFSPRING = 50
_MOST_ADDITIVE_FEATURES = 50
_MOST_ADDITIVE_POINTS = 200
_STARTS = 4


class Scout:
    """Works on models of the whole box, which see the trend beneath ruggedness and noise."""

    def __init__(self, archive: Archive, models: OutputModels, rng: Rng) -> None:
        self.archive, self.models, self.rng = archive, models, rng
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self._dimension = max(int(self.space.free.sum()), 1)
        self._additive = AdditiveProcess()
        self._restarts = 0
        self._recent: deque[Floats] = deque(maxlen=64)

    def probe(self, home: int, to_beat: float, merit: Merit | None) -> Trial | None:
        """The design expected to gain most on an objective value, bred from mutants of the design `home`."""
        centre = self._refresh(home)
        additive = self._fit_additive(home) if math.isfinite(to_beat) else None
        pool, scores = np.empty((0, len(centre))), np.empty(0)
        young = self._mutants(centre, _POOL)
        for _ in range(_GENERATIONS if additive else 1):
            score = self._log_gain(young, centre, to_beat, additive) + self._log_apart(young, centre)
            pool, scores = np.vstack([pool, young]), np.concatenate([scores, score])
            young = self._offspring(pool[np.argsort(-scores, kind="stable")[:_PARENTS]], centre)
        trial = self._trial(pool[scores.argmax()], to_beat)
        if trial is not None:
            trial.promise = math.exp(min(scores.max(), 700.0))
            if merit is not None:
                trial.gain = MeritGain(merit, to_beat)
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
        trial = self._trial(unit, self.archive.record)
        if trial is not None:
            trial.purpose, trial.reason = "learn", "new start"
            merit = self._even_merit(unit)
            trial.gain = MeritGain(merit, float(merit(trial.forecast.mean[0])))
        return trial

    def _refresh(self, home: int) -> Floats:
        centre: Floats = self.history.unit[home].copy()
        self.models.refresh(np.union1d(self.archive.landmarks, [home]), centre)
        return centre

    def _fit_additive(self, home: int) -> AdditiveProcess | None:
        """The objective's additive model on the best and the latest landmarks, if there is enough to fit."""
        rows = np.union1d(self.archive.landmarks, [home])
        values = self.task.minimised(self.archive.readings.values(rows))[:, 0]
        rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        kept = np.zeros(len(rows), dtype=bool)
        kept[np.argsort(values, kind="stable")[: _MOST_ADDITIVE_POINTS // 4]] = True
        kept[np.flatnonzero(~kept)[-3 * _MOST_ADDITIVE_POINTS // 4 :]] = True
        x, y = self.space.features(self.history.unit[rows[kept]]), values[kept]
        if len(y) < 6 or x.shape[1] > _MOST_ADDITIVE_FEATURES or np.ptp(y) <= 1e-14 * abs(y[0]):
            return None
        self._additive.fit(x, y)
        return self._additive

    def _even_merit(self, unit: Floats) -> Merit:
        problem = Subproblem(self.models, unit, 0.3, self.rng)
        return Merit(self.task, problem.objective_scale / problem.scales[self.task.constraint_outputs])

    def _unvisited_optimum(self, centre: Floats) -> Floats | None:
        """The best of some optima of the models, if it may beat the record and no descent ended there."""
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
        """Valid points (count, D) that differ from the centre in few variables or all, by little or much."""
        rng, space = self.rng, self.space
        share = self._dimension ** (rng.random((count, 1)) ** 3) / self._dimension
        moved = rng.random((count, space.dimension)) < share - 1 / self._dimension
        if space.free.any():
            moved[np.arange(count), rng.choice(np.flatnonzero(space.free), count)] = True
        steps = 0.4 * 0.1 ** rng.random((count, 1)) * rng.standard_normal(moved.shape)
        anywhere = space.to_unit(space.uniform(count, rng))
        jumps = space.label | (rng.random((count, 1)) < 0.4)
        pool = np.where(moved, np.where(jumps, anywhere, centre + steps), centre)
        valid: Floats = space.to_unit(space.from_unit(pool))
        return np.where((valid == centre).all(axis=1, keepdims=True), anywhere, valid)

    def _offspring(self, parents: Floats, centre: Floats) -> Floats:
        """Valid points that mix two parents, and shift a little what differs from the centre."""
        rng, shape = self.rng, (_OFFSPRING, len(centre))
        first, second = parents[rng.integers(len(parents), size=(2, _OFFSPRING))]
        mixed = np.where((rng.random(shape) < 0.5) & (rng.random((_OFFSPRING, 1)) < 0.6), second, first)
        shifted = ((mixed != centre) & (rng.random(shape) < 0.7)) | (rng.random(shape) < 0.2 / len(centre))
        steps = 0.1 * 0.1 ** rng.random((_OFFSPRING, 1)) * rng.standard_normal(shape)
        return self.space.to_unit(self.space.from_unit(mixed + steps * (shifted & ~self.space.label)))

    def _log_apart(self, pool: Floats, centre: Floats) -> Floats:
        """A penalty (m,) for lying next to the centre, which descents see to, or to a pending probe."""
        distances = np.linalg.norm(pool - centre, axis=1)
        shares = np.minimum(distances / _NEAREST, 1.0) ** 3
        if self.history.pending and self._recent:
            gaps = cdist(pool, np.array(self._recent)[-self.history.allowance.workers :]).min(axis=1)
            shares *= np.minimum(gaps / (distances + 1e-12), 1.0)
        penalty: Floats = 3 * np.log(shares + 1e-30)
        return penalty

    def _log_gain(
        self, pool: Floats, centre: Floats, to_beat: float, additive: AdditiveProcess | None
    ) -> Floats:
        """ln of the expected improvement times the chance of a feasible result, (m,)."""
        task, output = self.task, self.task.objective_outputs[0]
        forecast = self.models.predict(pool, errors=bool(task.constraints) or additive is None)
        y = forecast.mean
        error = np.hypot(forecast.error, self.models.noise(np.nan_to_num(y[0]))) + 1e-300
        clearance = -task.excess(y) / error[:, task.constraint_outputs]
        score: Floats = log_ndtr(np.clip(np.nan_to_num(clearance), -1e3, 10)).sum(axis=1)
        score += 3 * np.log(1.001 - forecast.failure)
        if additive is not None:
            mean, deviation = additive.predict(self.space.features(np.vstack([centre, pool])))
            # Where ripples pass for noise, the bottom of one is no fair mark for the trend to beat.
            mark = max(float(additive.warp.forward(np.array(to_beat))), mean[0])
            slope = math.hypot(to_beat - additive.warp.pivot, additive.warp.width)
            score += _log_improvement(slope * (mark - mean[1:]), slope * deviation[1:])
        elif math.isfinite(to_beat) and forecast.modelled[output]:
            score += _log_improvement(to_beat - task.minimised(y)[:, 0], error[:, output])
        return score

    def _trial(self, unit: Floats, to_beat: float) -> Trial | None:
        x = self.history.distinct(self.space.from_unit(unit), self.rng)
        if x is None:
            return None
        self._recent.append(self.space.to_unit(x))
        forecast = self.models.predict(self._recent[-1][None])
        return Trial(x, forecast, RecordGain(self.task, to_beat), "improve", reason="global probe")


def _log_improvement(lead: Floats, deviation: Floats) -> Floats:
    """ln(deviation (z Phi(z) + phi(z))) with z = lead / deviation, to a few per cent, without underflow."""
    z = np.clip(lead / deviation, -1e3, 1e3)
    result: Floats = np.log(deviation) + log_ndtr(z) + np.log((z + np.sqrt(z * z + 2.6)) / 2)
    return result
