"""`queue: slurm` under a real Slurm, with a real MPI job. `make test-slow` runs it, as root."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import orchestrator
from benchmarks.scheduling.job_kills import survive
from orchestrator.storage.reader import RunRecord
from tests.support.jobs import job_study, jobs_of, started_calls
from tests.support.processes import driver, wait_for
from tests.support.studies import run

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("TWO_NODE_SLURM" not in os.environ, reason="runs under two_node_slurm.sh"),
    pytest.mark.timeout(600),
]

QUEUE = {"scheduler": "slurm", "poll": 1}
MPI_PROGRAM = """
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int rank, length;
    char host[MPI_MAX_PROCESSOR_NAME];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Get_processor_name(host, &length);
    double own = (rank + 1) * atof(argv[1]), sum;
    MPI_Allreduce(&own, &sum, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    FILE *file = fopen(host, "w");
    fprintf(file, "f = %.17g\\n", sum);
    fclose(file);
    return MPI_Finalize();
}
"""


def slurm(*command):
    return subprocess.check_output(command, text=True).strip()


@pytest.fixture
def out(tmp_path):
    yield tmp_path / "the run"
    slurm("scancel", "--user=root")


def test_an_mpi_job_on_two_nodes_goes_on_without_the_driver(tmp_path, out):
    (tmp_path / "sum.c").write_text(MPI_PROGRAM)
    subprocess.run(["mpicc.mpich", "sum.c", "-o", "sum"], cwd=tmp_path, check=True)
    solver = {
        # MPICH finds network devices in /sys, which must be that of the node's own namespace.
        "command": "srun --mpi=pmi2 unshare --mount sh -c 'mount -t sysfs sysfs /sys && ./sum {{ x }}'",
        "files": "sum",
        "env": {"UCX_TLS": "tcp", "UCX_NET_DEVICES": "to-first,to-second", "MPIR_CVAR_NOLOCAL": "1"},
        "outputs": {"f": {"file": "second", "regex": "f = (.+)"}},
    }
    queue = QUEUE | {"nodes": 2, "tasks": 2, "partition": "usual"}
    with driver("run", job_study(tmp_path, queue, 3, evaluator=solver), "--out", out):
        wait_for(lambda: sum(bool(job.job_id) for job in jobs_of(out)) == 2)
    wait_for(lambda: all(job.has_result for job in jobs_of(out)))
    result, record = orchestrator.resume(out, progress=False), RunRecord(out)
    assert (result.calls, result.lost) == ({"cfd": 3}, 0)
    assert record.y[:, 0] == pytest.approx(3 * record.x[:, 0])
    assert (out / f"best/{result.best[0].design}/cfd/first").exists()


def test_a_pre_emption_a_requeue_a_failed_node_and_a_restart_of_slurm_cost_no_call(tmp_path, out):
    (tmp_path / "hold").touch()
    study = job_study(tmp_path, QUEUE | {"options": "--requeue"}, calls=1)
    with driver("run", study, "--out", out) as process:

        def running_job(count):
            wait_for(lambda: len(started_calls(tmp_path)) == count, 200)
            return jobs_of(out)[0].job_id

        slurm("scontrol", "requeue", running_job(1))
        slurm("scontrol", "update", f"job={jobs_of(out)[0].job_id}", "StartTime=now+10")
        running_job(2)
    with driver("resume", out, "--set", "evaluators.cfd.queue.options=null") as process:
        slurm("scancel", jobs_of(out)[0].job_id)
        running_job(3)
        slurm("sbatch", "--partition=urgent", "--nodes=2", "--output=/dev/null", "--wrap=true")
        node = slurm("squeue", "--noheader", "--format=%N", "--jobs", running_job(4))
        slurm("scontrol", "update", f"node={node}", "state=down", "reason=test")
        running_job(5)
        slurm("scontrol", "update", f"node={node}", "state=resume")
        slurm("scontrol", "shutdown", "slurmctld")
        wait_for(lambda: "slurm does not answer" in process.log())
        subprocess.run(["slurmctld"], check=True)
        (tmp_path / "hold").unlink()
        assert process.wait(120) == 0, process.log()
    causes = ["was requeued", "was cancelled", "was pre-empted", "lost a node"]
    assert [o.error for o in RunRecord(out).outcomes] == [*(f"its job {cause}" for cause in causes), None]
    assert orchestrator.open_run(out).cost == 1


def test_a_time_limit_and_a_memory_limit_are_failures_that_say_so(tmp_path):
    hungry = {"command": "python -c 'import time; held = b\"x\" * 400_000_000; time.sleep(300)'"}
    limits = {
        "time": (QUEUE | {"time": "1m"}, {"command": "echo iterating; sleep 300"}),
        "memory": (QUEUE, hungry | {"resources": {"memory": "150MB"}}),
    }

    def outcome(name):
        (folder := tmp_path / name).mkdir()
        with pytest.raises(orchestrator.RunError, match=f"its job reached its {name} limit"):
            run(job_study(folder, limits[name][0], 1, evaluator=limits[name][1]), folder / "run")
        return RunRecord(folder / "run").outcomes[0].status

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(outcome, limits)) == ["timed out", "failed"]
    assert (tmp_path / "time/run/calls/cfd/0/cfd.stdout").read_text() == "iterating\n"


def test_a_partition_that_does_not_exist_is_refused_before_any_call(tmp_path, out):
    with pytest.raises(orchestrator.InputError, match=r"evaluators.cfd.queue: .*invalid partition"):
        run(job_study(tmp_path, QUEUE | {"partition": "lnog"}), out)


def test_random_kills_of_the_driver_lose_and_repeat_no_call(tmp_path):
    assert survive(tmp_path, "slurm", kills=10, seed=1).faults == []
