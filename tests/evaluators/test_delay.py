import math
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from evaluators.call import STOPPED, Call
from evaluators.delay import Delay


@pytest.mark.parametrize(
    ("distribution", "parameters", "mean", "deviation"),
    [
        ("fixed", {"mean": 2}, 2, 0),
        ("uniform", {"low": 1, "high": 3}, 2, 2 / math.sqrt(12)),
        ("normal", {"mean": 5, "sigma": 1}, 5, 1),
        ("exponential", {"mean": 2}, 2, 2),
        (
            "lognormal",
            {"mu": 1, "sigma": 0.5},
            math.exp(1.125),
            math.exp(1.125) * math.sqrt(math.expm1(0.25)),
        ),
    ],
)
def test_draws_follow_their_distribution_and_their_seed(distribution, parameters, mean, deviation):
    draws = [Delay(distribution, parameters).seconds(seed) for seed in range(3000)]
    assert (statistics.mean(draws), statistics.stdev(draws)) == pytest.approx((mean, deviation), rel=0.07)
    assert Delay(distribution, parameters).seconds(17) == draws[17]


def test_no_draw_is_negative():
    assert min(Delay("normal", {"mean": 0, "sigma": 1}).seconds(seed) for seed in range(50)) == 0


def test_a_delayed_call_waits_times_out_and_can_be_woken(workshop):
    started = time.monotonic()
    assert workshop.call(command="echo f = 1", delay="250ms").outputs == {"f": 1}
    assert time.monotonic() - started >= 0.25
    assert workshop.call(command="echo f = 1", delay="1h", timeout="10ms").status == "timed out"
    evaluator = workshop.build(
        command="echo f = 1", delay={"distribution": "uniform", "low": "1h", "high": "2d"}
    )
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(evaluator, Call({"x": 0}))
        evaluator.close()
        assert waiting.result() == STOPPED
