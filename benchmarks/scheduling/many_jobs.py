"""Measures what following many jobs costs, and how soon one that ends is replaced.

The driver and its job folders are real. The scheduler's commands are a stand-in whose jobs only wait, and
this script ends them at random moments.
"""

import argparse
import os
import random
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from evaluators.call import Outcome
from evaluators.jobs.schedulers import SCHEDULERS
from tests.support.jobs import StandInScheduler, job_study, jobs_of
from tests.support.processes import driver, wait_for


def _cpu_seconds(process):
    """Of the driver, and of the scheduler's commands that it ran."""
    return sum(psutil.Process(process.pid).cpu_times()[:4])


def measure(folder, jobs, seconds, ends, algorithm):
    scheduler, out, rng = StandInScheduler(folder / "scheduler"), folder / "run", random.Random(0)
    scheduler.switch("hold")
    study = job_study(folder, "slurm", calls=10 * jobs, evaluator={"max_parallel": jobs}, algorithm=algorithm)
    with driver("run", study, "--out", out, env=os.environ | {"PATH": scheduler.path}) as process:
        while len(scheduler.states) < jobs:
            assert process.poll() is None, process.log()
            time.sleep(1)
        began, cpu, ended = time.time(), _cpu_seconds(process), []
        moments = sorted(rng.uniform(0, seconds) for _ in range(ends))
        for moment, job in zip(moments, rng.sample(jobs_of(out), ends), strict=True):
            time.sleep(max(0.0, began + moment - time.time()))
            job.write_result(Outcome("done", {"f": rng.random()}), began, time.time())
            ended.append(time.time())
        wait_for(lambda: time.sleep(1) or len(scheduler.states) == jobs + ends)
        took, cpu = time.time() - began, _cpu_seconds(process) - cpu
    queries = sum(when >= began for when, _ in scheduler.commands("squeue"))
    delays = [when - end for (when, _), end in zip(scheduler.commands("sbatch")[jobs:], ended, strict=True)]
    print(f"{jobs:,} jobs in flight for {took:.0f} s, of which {ends} ended and were replaced")
    print(f"{queries} queries, one in {took / queries:.0f} s; {cpu / took:.2%} of a core")
    print(
        f"from an end to the next submission: median {statistics.median(delays):.1f} s, "
        f"longest {max(delays):.1f} s, with a poll every {SCHEDULERS['slurm'].poll_seconds:g} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--ends", type=int, default=100)
    parser.add_argument("--algorithm", default="random")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), arguments.jobs, arguments.seconds, arguments.ends, arguments.algorithm)


if __name__ == "__main__":
    main()
