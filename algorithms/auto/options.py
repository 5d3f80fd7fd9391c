"""The constants of `auto`. They are the same for every study, and only benchmarks and tests change them.

D is the number of free variables. Lengths are in the unit cube, for each variable: a radius is sqrt(D) times
the figure. The priors of the Gaussian process are in `surrogates/gaussian_process/process.py`.
Guards against rounding and bounds on memory stay beside the code that they protect.
"""

from dataclasses import dataclass

from algorithms.history import Allowance


@dataclass(frozen=True)
class Effort:
    """How much computing goes into a design."""

    #: Kernels tried in a refit.
    trials: int
    #: A model rests on this many times `Options.window` designs.
    window: float
    #: An evaluator's constraints share one kernel once outputs times variables pass this.
    shared_beyond: float
    #: With several objectives, a fit picks one design for so many that have been made.
    designs_per_pick: float
    #: The most variables with which its infill takes steps on the models, whose time grows with their cube.
    most_stepped: int


@dataclass(frozen=True)
class Options:
    """The constants that steer the search, and the switches of its ablation."""

    # Effort, by the seconds between two results: a call's measured time over the number of workers.
    light: Effort = Effort(trials=1, window=0.6, shared_beyond=0, designs_per_pick=10, most_stepped=50)
    usual: Effort = Effort(trials=3, window=1.0, shared_beyond=1_000, designs_per_pick=40, most_stepped=200)
    thorough: Effort = Effort(
        trials=3, window=1.5, shared_beyond=20_000, designs_per_pick=5_000, most_stepped=10_000
    )
    light_below: float = 0.1
    thorough_from: float = 30.0

    # The initial sample.
    #: The first design lies within this share of the box, round its middle.
    first_spread: float = 0.3
    #: Positive variables are sampled on a scale this far from the linear to the logarithmic.
    log_share: float = 0.6
    #: An evaluator of usual cost gets 2 + this times D samples; cheaper ones get more, by this power of cost.
    samples: float = 0.6
    samples_by_cost: float = 0.75
    #: An evaluator that has a stand-in gets so many samples, and the stand-in this times its own share.
    fine_samples: int = 2
    coarse_samples: float = 1.5
    #: The first region opens once this share of the samples has ended.
    samples_awaited: float = 0.7
    #: An evaluator of constraints screens the samples if it costs at most this share of a design, until it
    #: has wasted the second share of one. Later it does so if it costs the third share of the next calls.
    screen_cost: float = 0.1
    screen_waste: float = 0.15
    screen_later: float = 0.05
    #: How often a sample that a screen rejects is repaired.
    repairs: int = 12

    # The models.
    #: Dirichlet weights of the variables' relevance in local and in global models; see `Prior`.
    relevance: float = 0.15
    global_relevance: float = 1.0
    #: Whether the objective's local metric may rotate, up to how many variables, and the prior against it.
    rotation: bool = True
    most_rotated: int = 30
    alignment: float = 0.7
    #: Whether outputs may be warped, and whether the models may treat ripples as noise.
    warps: bool = True
    regression: bool = True
    #: Whether a model may take the logarithms of the positive variables as its inputs.
    log_inputs: bool = True
    #: Designs this many times further away than the nearest 2 D + 4 would cost the last steps their digits.
    farthest: float = 100.0
    #: A model is refitted if it missed a new value by this share of the value's distance from the limit, or
    #: if the second share of its designs has changed.
    refit_error: float = 0.03
    refit_change: float = 0.3
    #: The weight of the latest prediction in the factor that corrects a model's stated error.
    calibration: float = 0.3

    # The trust region.
    radius: float = 0.09
    #: Whether it follows the models' metric; if not, it is a ball.
    shaped: bool = True
    #: A step that gains this share of its prediction makes the radius `growth` times its length, or at least
    #: `kept` of what it was. One that gains less than `poor_step` multiplies it by 0.5^(`shrinking` / D^0.7).
    good_step: float = 0.5
    poor_step: float = 0.1
    growth: float = 1.7
    kept: float = 0.9
    shrinking: float = 0.6
    #: The share of that shrinking for a step that was not predicted to gain.
    shrinking_in_doubt: float = 0.3
    #: The median deviations of a step's lower confidence bound, and the deviation of their logarithm.
    optimism: float = 2.0
    optimism_spread: float = 0.7
    #: The share of them after a step of over `short_step` radii that gained, and beside a running step.
    short_step: float = 0.05
    optimism_after_gain: float = 0.1
    optimism_beside: float = 0.75
    #: The share of them where exact constraints bind, or with vectors or cases, which leave less to explore.
    optimism_constrained: float = 0.35
    #: A step within this share of its length of a running one is taken again with the next of these radii.
    same_step: float = 0.02
    radii: tuple[float, ...] = (1.0, 2.0, 4.0)
    #: Whether running calls count as known in the models' errors.
    expects_pending: bool = True
    #: A constraint's weight in the merit is this times its multiplier, plus the floor on its own scale.
    weight_factor: float = 1.5
    weight_floor: float = 0.6
    #: An output's scale is its change over the region, but at most this times what its slope would give.
    scale_by_slope: float = 2.0
    #: A predicted violation below this share of the constraint's scale is the solver's inaccuracy.
    solver_error: float = 1e-3
    #: A constraint is flat if three centres break it by amounts within this ratio. Its weight then rises.
    flat_ratio: float = 1.02
    flat_weight: float = 10.0
    #: Whether the model of failure learns distances from its edge, and not just yes or no.
    failure_by_distance: bool = True
    #: Steps keep the chance of a failed call below this, and go this share of the way to a bound that fails.
    failure_limit: float = 0.35
    to_failing_bound: float = 0.85
    #: A region leaves a centre, accepted with calls skipped, whose chance of failing is above this.
    failing_centre: float = 0.6

    # The choice between regions, global probes and restarts.
    regions: int = 6
    #: A region pauses when it gains less than this share of the objective's size (or spread) a design. For
    #: the best region the share is multiplied by `tolerance_decay` after each restart, down to `finest`.
    tolerance: float = 1e-5
    tolerance_decay: float = 0.5
    finest: float = 1e-5
    #: It must also gain this share of its centre's penalty.
    penalty_tolerance: float = 2e-3
    #: The share of its optimistic gain that a region is expected to make although it has lately made none,
    #: and that share during its first D + 5 steps.
    hope: float = 0.03
    early_hope: float = 0.3
    #: A region goes on if it would catch up with the best in this times D + 5 designs.
    horizon: float = 2.0
    #: Regions this close have met.
    same_basin: float = 0.03
    #: Whether there are restarts. They wait once the budget left is this share of the best region's,
    #: or the second figure times D, plus 4.
    restarts: bool = True
    restart_cost: float = 0.3
    polishing: float = 1.5
    #: A restart is the farthest of so many random designs.
    restart_draws: int = 8
    #: Global probes for each local design: at first, and at least and most as they fail or succeed.
    probe_share: float = 0.25
    probe_shares: tuple[float, float] = (0.5, 8.0)
    #: Each probe in a row that fails multiplies the expected gain of the next by this.
    probe_discount: float = 0.9
    #: The global models' designs lie this far apart, and a probe has about this radius round the best design,
    #: or the second round a random one.
    spacing: float = 0.04
    probe_radius: float = 0.15
    distant_radius: float = 0.6
    probe_optimism: float = 1.0
    #: The mutants in a probe's pool, their longest step, and the share whose variables jump anywhere.
    mutants: int = 200
    mutation: float = 0.4
    jumps: float = 0.4

    # Calls and verification.
    #: The score below which a call of usual cost is skipped, with one objective and with several. It rises by
    #: a power of the cost, up to a highest value; see `CallPlanner`.
    call_threshold: float = 0.17
    front_call_threshold: float = 0.05
    price_power: float = 0.5
    highest_threshold: float = 0.6
    #: An output that was not measured may plausibly lie so many deviations from its prediction.
    plausible: float = 1.5
    #: The most attempts at a call that fails, and the failures in a row that end a stand-in's use.
    attempts: int = 3
    stand_in_failures: int = 4
    #: The share of the workers that the calls of a leading step or a verification may take at once.
    urgent_share: float = 0.75
    #: The share of the spending on verifications, and the share for each worker once a region has settled,
    #: which is when it gains less than `settled` times its tolerance.
    verification_share: float = 0.06
    eager_share: float = 0.7
    settled: float = 30.0
    #: The predicted chance that a design which is meant to become the answer breaks a limit.
    verification_risk: float = 0.03
    #: The share of its gain that its margins may cost. They double if it breaks one, else fall by this.
    verification_cost: float = 0.2
    caution_decay: float = 1.5
    #: `stop.converged` waits for this many restarts, then for this share of the spending without gain.
    converged_restarts: int = 2
    converged_patience: float = 0.4

    # Several objectives.
    #: The most designs in the initial sample, and those that a model of the front rests on.
    front_samples: int = 14
    front_window: int = 100
    #: After so many designs in a row were dropped on predictions alone, the next is judged by its values.
    unchecked: int = 3
    #: A fit picks at most so many designs, more of them as the budget and the variables pass these.
    largest_batch: int = 40
    long_run: int = 400
    quick_fit: int = 10
    #: Under constraints, a descent from this radius gets at most this share of the budget. It ends sooner
    #: once it has expected less than the tolerance, a share of the objectives' spread, so often in a row.
    descent_radius: float = 0.22
    descent_share: float = 0.4
    descent_tolerance: float = 3e-3
    descent_patience: int = 5
    #: It is not begun unless that share holds so many designs a variable.
    descent_designs: float = 3.0
    #: Variables are probed if they are sparse or more than so many, without constraints and with them.
    #: Without constraints, they also are after so many designs.
    probed_beyond: tuple[float, float] = (12, 40)
    probed_after: float = 150
    #: A probe's change counts only beyond so many deviations of its noise.
    significance: float = 3.0
    #: The gain a probe that is assumed at first; the weight of the latest probe and of the latest other
    #: design in their mean gains; and the most that a gain counts for, as one large gain predicts little.
    first_probe_gain: float = 0.01
    probe_weight: float = 0.1
    infill_weight: float = 0.04
    largest_gain: float = 0.2
    #: The factor on the probes' gains at first, and the share of the budget at which they become rare.
    early_weight: float = 20.0
    spreading_from: float = 0.85
    #: The least and the most of the designs that are probes, and the least while they pay only in the end.
    probing_shares: tuple[float, float] = (0.05, 0.92)
    patient_share: float = 0.45
    #: The least until each variable has been probed, if so many designs are left for each that has not.
    first_sweep_share: float = 0.75
    first_sweep_designs: float = 6.0
    #: Whether a batch's first design may be optimised on the models, and the moves that are switched off.
    optimised: bool = True
    without_moves: tuple[str, ...] = ()
    #: Its search: the candidates of each move, the best of them that breed, the generations, and the best
    #: from which it then takes steps on the models.
    pool: int = 48
    elite: int = 8
    generations: int = 3
    polished: int = 2
    #: The most that its ln(criterion) falls for each squared unit of distance from the front's designs.
    distance_penalty: float = 16.0
    #: The candidates that a batch is screened from, the least share of a move, and the weight that a move's
    #: record keeps for each further design.
    screened: int = 600
    least_move_share: float = 0.03
    move_memory: float = 0.98
    #: The largest radius of a step on the models, and the deviations by which its safe form keeps the limits.
    step_radius: float = 0.25
    step_margin: float = 1.5

    def window(self, inputs: int) -> int:
        """How many designs a model of so many inputs rests on."""
        return int(min(max(min(27 + 12 * inputs, 270), 2.2 * inputs + 17), 500))

    def effort(self, allowance: Allowance) -> Effort:
        """The effort for the calls' measured time. Without one, as in batch mode, it is always the usual."""
        if allowance.call_seconds is None:
            return self.usual
        interval = allowance.call_seconds / allowance.workers
        if interval < self.light_below and allowance.workers > 1:
            return self.light
        return self.thorough if interval >= self.thorough_from else self.usual
