"""Splits the budget between coordinate probes and model-based infill."""

from algorithms.auto.multi.coordinate_search import CoordinateSearch
from algorithms.auto.options import Options


class BudgetAllocation:
    """Follows the recent gain of each kind of design, as a share of the front's scale.

    Early on a probe's gain counts many times over: it carries over to the whole front, whereas designs that
    spread an unconverged front will be replaced. The end of the budget goes to spreading.
    """

    def __init__(self, probes: CoordinateSearch, options: Options) -> None:
        self._probes, self._options = probes, options
        self._probe_rate, self._model_rate, self._credit = options.first_probe_gain, 0.0, 0.0

    def note_probe(self, own_gain: float, front_gain: float) -> None:
        """Take a probe's gains, over its parent and to the front."""
        probes, options = self._probes, self._options
        # The first incumbent may have fallen behind. Later ones start behind, and each serves less of the
        # front.
        counts = bool(front_gain or probes.has_unprobed_variables or len(probes.pareto_set))
        gain = counts * own_gain / (1 + len(probes.pareto_set) / 2)
        self._probe_rate += options.probe_weight * (min(gain, options.largest_gain) - self._probe_rate)

    def note_modelled(self, gain: float) -> None:
        """Take the gain of a design that the models chose."""
        options = self._options
        self._model_rate += options.infill_weight * (min(gain, options.largest_gain) - self._model_rate)

    def probes_next(self, progress: float, designs_left: float) -> bool:
        """Whether the next design is to be a probe, when the share `progress` of the budget is spent."""
        probes, options = self._probes, self._options
        left, (share, most) = 1 - progress / options.spreading_from, options.probing_shares
        if left > 0:
            weighted = self._probe_rate * (1 + options.early_weight * left)
            if 0 < probes.sweep.unvisited.sum() * options.first_sweep_designs < designs_left:
                share = options.first_sweep_share
            elif probes.has_unprobed_variables or probes.sweep.multimodal.any():
                share = options.patient_share
            share = min(max(weighted / (weighted + self._model_rate + 1e-300), share), most)
        turns, self._credit = divmod(self._credit + share, 1.0)
        return turns > 0
