"""Kills the driver of a run whose calls are jobs at random, and checks that none is lost or repeated.

For Slurm: tests/deploy/two_node_slurm.sh python -m benchmarks.scheduling.job_kills --queue slurm
"""

import argparse
import multiprocessing
import random
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from evaluators.jobs.job_folder import JobFolder
from orchestrator.run.launch import optimize
from orchestrator.run.steering import stop_run
from orchestrator.storage.reader import RunRecord
from tests.support.jobs import job_study, jobs_of, solver_pids, started_calls
from tests.support.processes import alive, lines_of, wait_for


@dataclass
class Report:
    """`while_submitting` counts the kills that left a job folder without a job number."""

    kills: int = 0
    while_submitting: int = 0
    calls: int = 0
    faults: list[str] = field(default_factory=list)


def _driver(study, out, overrides=()):
    # Forked, so that a kill does not cost a new interpreter and never falls in its imports.
    options = {"resume": True, "progress": False, "overrides": overrides}
    process = multiprocessing.get_context("fork").Process(target=optimize, args=(study, out), kwargs=options)
    process.start()
    return process


def _slurm_jobs(out, *options):
    """The call of each of the run's jobs that Slurm lists, by job number."""
    listing = subprocess.check_output(["squeue", "--noheader", "--format=%i %Z", *options], text=True)
    rows = (line.split(" ", 1) for line in listing.splitlines())
    return {job: JobFolder.at(Path(path)).call for job, path in rows if Path(path).is_relative_to(out)}


def survive(folder, scheduler, kills, seed):
    """Half of the kills come at any time, and half within milliseconds of a new job's folder."""
    rng, report, out, submitted = random.Random(seed), Report(kills), folder / "run", {}
    queue = {"scheduler": scheduler, "poll": 0.2}
    study = job_study(folder, queue, calls=100_000, seconds=0.3, evaluator={"max_parallel": 4})
    for kill in range(kills):
        before, process = set(jobs_of(out)), _driver(study, out)
        if kill % 2:
            deadline = time.monotonic() + 60
            while set(jobs_of(out)) <= before and time.monotonic() < deadline:
                time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.01 if kill % 2 else 0.6))
        assert process.is_alive(), "the driver ended by itself"
        process.kill()
        process.join()
        report.while_submitting += any(job.job_id is None for job in set(jobs_of(out)) - before)
        if scheduler == "slurm":
            submitted |= _slurm_jobs(out, "--states=all")

    # Finish what was ordered. Then leave calls running and waiting behind a dead driver, and cancel them.
    report.calls = len(RunRecord(out).calls)
    _driver(study, out, [f"budget.calls={report.calls}"]).join()
    record, starts = RunRecord(out), started_calls(folder)
    submitted |= _slurm_jobs(out, "--states=all") if scheduler == "slurm" else dict(enumerate(starts))
    (folder / "hold").touch()
    process = _driver(study, out)
    wait_for(lambda: len(started_calls(folder)) >= len(starts) + 2 and len(jobs_of(out)) == 4)
    process.kill()
    process.join()
    solvers = []
    for pid in solver_pids(folder)[len(starts) :]:
        with suppress(psutil.NoSuchProcess):
            solvers.append(psutil.Process(pid))
    stop_run(out, now=True)
    left = alive(solvers) + [job for job in jobs_of(out) if job.is_locked]
    left += _slurm_jobs(out) if scheduler == "slurm" else []
    (folder / "hold").unlink()

    guarantees = {
        "a call was lost": [outcome.status for outcome in record.outcomes] == ["done"] * report.calls,
        "a result belongs to another design": (record.y[:, 0] == record.x[:, 0]).all(),
        "a call did not run exactly once": sorted(starts) == list(range(report.calls)),
        "a call was not submitted exactly once": sorted(submitted.values()) == list(range(report.calls)),
        "a job was left after stop --now": not left and len(lines_of(folder / "ended")) == len(starts),
    }
    report.faults = [fault for fault, kept in guarantees.items() if not kept]
    return report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queue", choices=["local", "slurm"], default="local")
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report = survive(Path(folder), arguments.queue, arguments.kills, arguments.seed)
    print(arguments.queue, report)
    raise SystemExit(bool(report.faults))


if __name__ == "__main__":
    main()
