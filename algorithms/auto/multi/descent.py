"""Leads on to a constrained front with the trust region for one objective, on a weighted sum of them all."""

import numpy as np

from algorithms.arrays import Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.scalarisation import Scalarisation
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.trust_region import TrustRegion


class Descent:
    """Unlike the infill, it passes through infeasible designs, so it can leave a poor feasible region."""

    def __init__(self, archive: Archive, models: OutputModels, rng: Rng) -> None:
        self._archive, self._models, self._rng = archive, models, rng
        self.history, self.task, self.options = archive.history, archive.task, archive.options
        self.region: TrustRegion | None = None
        # A step would switch on every sparse variable.
        self._is_wanted = bool(self.task.constraints) and not self.task.space.sparse.any()
        self._idle = 0

    @property
    def is_active(self) -> bool:
        """Whether it is still expected to gain, and within its share of the budget."""
        history, options = self.history, self.options
        needed = 0 if self.region else options.descent_designs * self.task.space.free_count
        has_time = needed < history.designs_left * (options.descent_share - history.progress)
        return self._is_wanted and has_time and self._idle < options.descent_patience

    def propose(self, incumbent: int) -> Candidate | None:
        """A step; None if it has ended, or has enough that are running."""
        worth = self.options.descent_tolerance
        while self.is_active:
            region = self.region = self.region or self._opened(incumbent)
            candidate = None if region.is_full else region.propose(worth)
            if candidate is None and region.candidates:
                break
            self._idle = 0 if candidate is not None and region.gain_rate >= worth else self._idle + 1
            if candidate is not None:
                return candidate
        return None

    def _opened(self, incumbent: int) -> TrustRegion:
        """Each objective counts by its spread over the designs so far, whose tails may be long.

        With thresholds, the one that is furthest from its own counts most.
        """
        archive, task = self._archive, self.task
        rows = np.union1d(archive.global_sample, [incumbent])
        y = archive.sentinels.values(rows)
        values = task.minimised(y)
        values[:, np.isnan(values).all(axis=0)] = 0.0
        least, low, middle, high, most = np.nanquantile(values, [0, 0.2, 0.5, 0.8, 1], axis=0)
        scale = np.where(high - low > 1e-6 * (most - least), high - low, most - least)
        limited = np.isfinite(task.thresholds)
        target = np.where(limited, task.thresholds, middle)
        goal = Scalarisation(target, np.where(scale > 0, scale, 1.0), chebyshev=bool(limited.any()))
        if (feasible := task.feasible(y)).any():
            incumbent = int(rows[feasible][goal.score(values[feasible]).argmin()])
        region = TrustRegion(archive, self._models, self._rng, incumbent, goal)
        region.radius *= self.options.descent_radius / self.options.radius
        return region
