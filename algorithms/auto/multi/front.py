"""The non-dominated designs that the search works from, and how far a new design would advance them.

Shapes: A members, C candidates, M objectives, all minimised.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.acquisition.maximin import LARGEST_SCALED, maximin_improvement
from algorithms.arrays import Floats, Ints, Mask
from algorithms.auto.scalarisation import Scalarisation
from algorithms.operators.pareto import non_dominated, normalised
from algorithms.task import Task

MOST_MEMBERS = 2_000
_MOST_SORTED = 6_000


class Front:
    """Members `rows` (A,) with `values` (A, M). `thresholds` (M,) are infinite where there is none.

    `scaled` puts the ideal point at 0 and the bulk of the useful members within 1. `review` renews it.
    """

    def __init__(self, thresholds: Floats) -> None:
        self.thresholds = thresholds
        self.rows: Ints = np.empty(0, dtype=int)
        self.values: Floats = np.empty((0, len(thresholds)))
        self.ideal, self.scale = np.zeros(len(thresholds)), np.ones(len(thresholds))
        #: The thresholds, eased as far as it takes to keep a member within them.
        self.limits = thresholds
        #: How far a design picked at random lies from the ideal point, (M,).
        self.usual = np.ones(len(thresholds))
        self._outliers = self.rows

    def __len__(self) -> int:
        return len(self.rows)

    def scaled(self, values: Floats) -> Floats:
        """(values - ideal) / scale."""
        scaled: Floats = (values - self.ideal) / self.scale
        return scaled

    @property
    def useful(self) -> Mask:
        """Which members lie within the limits, (A,)."""
        inside: Mask = np.all(self.values <= self.limits, axis=1)
        return inside if inside.any() else ~inside

    @property
    def core(self) -> Ints:
        """The indices of the useful members that are not outliers."""
        useful = self.useful
        sound = useful & ~np.isin(self.rows, self._outliers)
        return np.flatnonzero(sound if sound.any() else useful)

    @property
    def at_lower_bound(self) -> Mask:
        """Which objectives seem to end at the ideal point, as several members lie exactly there, (M,)."""
        tied: Mask = np.count_nonzero(np.abs(self.scaled(self.values)) < 1e-9, axis=0) > 1
        return tied

    def gaps(
        self, values: Floats, pending_values: Floats | None = None, without: int | None = None
    ) -> Floats:
        """The scaled maximin improvement of values (C, M), pending ones counted; < 0 past a limit."""
        members = self.values if without is None else self.values[self.rows != without]
        members = members if pending_values is None else np.vstack([members, pending_values])
        room = ((self.limits - values) / self.scale).min(axis=1)
        leads: Floats = np.minimum(maximin_improvement(self.scaled(values), self.scaled(members)), room)
        return leads

    def offer(self, row: int, values: Floats) -> float:
        """Take a design unless it is dominated. Returns about how far the whole front has advanced."""
        differences = (self.values - values) / self.scale
        lead = differences.max(axis=1).min(initial=1.0)
        if lead <= 0:
            return 0.0
        kept = differences.min(axis=1) < 0
        share = (1 + len(kept) - np.count_nonzero(kept)) / (1 + len(kept))
        self.rows, self.values = np.append(self.rows[kept], row), np.vstack([self.values[kept], values])
        self._thin()
        return float(lead * share * (values <= self.limits).all())

    def merge(self, rows: Ints, values: Floats) -> None:
        """Take any number of designs at once, in bounded time."""
        if len(rows) > _MOST_SORTED and values.shape[1] > 3:
            # Sorting them all would take minutes: the latest, the best on average and the extremes will do.
            best = np.argsort(normalised(values).sum(axis=1), kind="stable")[: _MOST_SORTED // 2]
            latest = np.arange(len(rows) - _MOST_SORTED // 2, len(rows))
            chosen = np.unique(np.concatenate([best, latest, values.argmin(axis=0)]))
            rows, values = rows[chosen], values[chosen]
        rows, values = np.concatenate([self.rows, rows]), np.vstack([self.values, values])
        kept = non_dominated(values)
        self.rows, self.values = rows[kept], values[kept]
        self._thin()

    def review(self, sample: Floats) -> None:
        """Renew the scale and limits. `sample` (n, M) has the values of designs from all over the box."""
        if len(self) == 0:
            return
        ordered = np.sort(np.vstack([sample, self.values.min(axis=0)]), axis=0)
        usual, widest = ordered[[len(ordered) // 2, -1]] - ordered[0]
        self.usual = np.where(usual > 1e-6 * widest, usual, widest)
        self._rescale(np.arange(len(self)))
        if np.isfinite(self.thresholds).any():
            shortfall = ((self.values - self.thresholds) / self.scale).max(axis=1).min()
            self.limits = self.thresholds + (shortfall + 0.05) * self.scale * (shortfall > -1e-3)
            if shortfall > 0:
                # The members crowd together at the nearest end, and their extent would shorten every step.
                self.scale = np.maximum(self.scale, self.usual)
            elif np.count_nonzero(self.useful) > 2 * len(self.scale):
                self._rescale(np.flatnonzero(self.useful))

    def _rescale(self, members: Ints) -> None:
        values = self.values[members]
        self.ideal = values.min(axis=0)
        # An outlier is much worse in one objective for a tiny gain in another, on either of two scales.
        outlier = np.ones(len(values), dtype=bool)
        for span in (np.ptp(values, axis=0), self.usual):
            z = (values - self.ideal) / np.where(span > 0, span, 1.0)
            outlier[non_dominated(z + 0.03 * z.mean(axis=1, keepdims=True))] = False
        self._outliers = self.rows[members[outlier]]
        scale = values[~outlier].max(axis=0) - self.ideal
        scale = np.maximum(scale, np.maximum(self.usual / len(values) ** 2, 1e-9 * np.abs(self.ideal)))
        self.scale = np.where(scale > 1e-300, scale, 1.0)

    def _thin(self) -> None:
        """Past the limit, let go of the members that add least. The history still has them."""
        if len(self) <= MOST_MEMBERS:
            return
        z, ends = normalised(self.values), self.values.argmin(axis=0)
        rows = np.unique(np.linspace(0, len(self) - 1, min(len(self), 2 * MOST_MEMBERS)).astype(int))
        # Each is judged against the later ones only, so that of two close members one stays.
        blocks = np.array_split(rows, 16)
        leads = [maximin_improvement(z[block], z[rows[rows > block[-1]]]) for block in blocks]
        leads = np.concatenate(leads) - LARGEST_SCALED * ~self.useful[rows]
        kept = np.union1d(rows[np.argsort(-leads, kind="stable")[: MOST_MEMBERS * 3 // 4]], ends)
        self.rows, self.values = self.rows[kept], self.values[kept]


@dataclass(frozen=True)
class FrontGain:
    """Outputs (S, K) -> a design's lead over the other members; negative if it is infeasible.

    For a probe it is enough to score below its `parent`, whose objectives (M,) come with the score.
    """

    task: Task
    front: Front
    design: int
    parent: tuple[Scalarisation, Floats] | None = None

    def __call__(self, y: Floats) -> Floats:
        front, values = self.front, self.task.minimised(y)
        known = np.where(np.isnan(values), front.ideal - front.scale, values)
        leads = front.gaps(known, without=self.design)
        if self.parent is not None:
            scalarisation, base = self.parent
            leads = np.maximum(leads, scalarisation.score(base) - scalarisation.score(known))
        return np.where((self.task.excess(y) > 0).any(axis=1), -np.abs(leads), leads)
