"""Calls as jobs: detached for real, and under a stand-in for a scheduler's faults. See also tests/deploy."""

import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest

import orchestrator
from benchmarks.scheduling.job_kills import survive
from evaluators.jobs.job_folder import JobFolder
from orchestrator import InputError, RunError
from orchestrator.analysis.status import status_dict, status_lines
from orchestrator.run.steering import stop_run
from orchestrator.storage.reader import RunRecord
from tests.support.jobs import StandInScheduler, job_study, jobs_of, solver_pids, started_calls
from tests.support.processes import alive, command, driver, lines_of, wait_for
from tests.support.studies import plain_study, run

SLURM = {"scheduler": "slurm", "poll": 0.1, "file_wait": 0.5}


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    scheduler = StandInScheduler(tmp_path / "scheduler")
    monkeypatch.setenv("PATH", scheduler.path)
    return scheduler


@pytest.fixture
def out(tmp_path):
    yield tmp_path / "run 100%"
    (tmp_path / "hold").unlink(missing_ok=True)


@contextmanager
def in_background(study, out):
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(run, study, out, resume=True)
        try:
            yield lambda: future.result(60)
        finally:
            if not future.done():
                stop_run(out, now=True)


def held_solvers(folder, count):
    wait_for(lambda: len(started_calls(folder)) == count)
    return [psutil.Process(pid) for pid in solver_pids(folder)]


def notes(out):
    with suppress(InputError):
        return " ".join(text for _, text in RunRecord(out).notes)
    return ""


def test_local_calls_outlive_a_killed_driver_and_a_resume_collects_them(tmp_path, out):
    study = job_study(tmp_path, "local", calls=3)
    (tmp_path / "hold").touch()
    with driver("run", study, "--out", out):
        solvers = held_solvers(tmp_path, 2)
    assert alive(solvers) == solvers
    assert [call["job"]["state"] for call in status_dict(RunRecord(out))["in_flight"]] == ["running"] * 2
    text = "\n".join(status_lines(RunRecord(out)))
    assert "cfd on design 0, local job" in text and f"orchestrator stop --now '{out}'" in text
    (tmp_path / "hold").unlink()
    wait_for(lambda: all(job.has_result for job in jobs_of(out)))
    result = orchestrator.resume(out, progress=False)
    assert (result.calls, result.lost, sorted(started_calls(tmp_path))) == ({"cfd": 3}, 0, [0, 1, 2])
    (best,) = result.best
    assert best.outputs["f"] == best.variables["x"]
    assert (out / f"best/{best.design}/cfd/field.dat").read_text() == f"mesh of {best.design}\n"
    assert not (out / "jobs").exists()


@pytest.mark.slow
def test_ctrl_c_leaves_jobs_going_and_says_so_and_stop_now_ends_them_without_a_driver(tmp_path, out):
    study = job_study(tmp_path, "local")
    (tmp_path / "hold").touch()
    with driver("run", study, "--out", out) as process:
        solvers = held_solvers(tmp_path, 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert "Still going without the driver: 2 jobs" in process.log()
    assert "orchestrator stop --now" in command("stop", out).stdout
    assert alive(solvers) == solvers
    assert "Cancelled 2 jobs" in command("stop", out, "--now").stdout
    assert alive(solvers) == []
    (tmp_path / "hold").unlink()
    result = orchestrator.resume(out, progress=False)
    assert (result.calls, result.failures, result.lost) == ({"cfd": 2}, {"cfd": 0}, 2)


@pytest.mark.slow
@pytest.mark.parametrize("queue", ["local", None])
def test_stop_lets_the_calls_in_flight_finish_and_now_cancels_them(tmp_path, out, queue):
    study = job_study(tmp_path, queue, calls=9, evaluator={"max_parallel": 1})
    (tmp_path / "hold").touch()
    with driver("run", study, "--out", out) as process:
        solvers = held_solvers(tmp_path, 1)
        stop_run(out, now=True)
        assert (process.wait(60), alive(solvers), lines_of(tmp_path / "ended")) == (130, [], [])
    with driver("resume", out, "--set", "workers=2") as process:
        wait_for(lambda: len(started_calls(tmp_path)) == 2)
        stop_run(out, now=False)
        if queue:
            wait_for(lambda: "Stopping" in process.log())
        else:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
        (tmp_path / "hold").unlink()
        assert process.wait(60) == 130
    result = orchestrator.open_run(out)
    assert (result.stop_reason, result.calls, result.lost) == ("interrupted", {"cfd": 1}, 1)


@pytest.mark.slow
def test_random_kills_of_the_driver_lose_and_repeat_no_local_call(tmp_path):
    assert survive(tmp_path, "local", kills=8, seed=1).faults == []


@pytest.mark.slow
def test_jobs_take_no_ray_cpu_and_may_be_functions_with_prerequisites(tmp_path, out):
    (tmp_path / "post.py").write_text(
        "def size(design, folder):\n    return len((folder / 'field.dat').read_text())\n"
    )
    study = job_study(tmp_path, "local", calls=8, evaluator={"max_parallel": 4, "resources": {"cpus": 999}})
    post = "evaluators.post={python: 'post.py:size', needs: cfd, queue: local}"
    (tmp_path / "hold").touch()
    sets = (f"--set={change}" for change in ("backend=ray", post, "constraints.post.max=99"))
    with driver("run", study, "--out", out, *sets) as process:
        held_solvers(tmp_path, 4)
        (tmp_path / "hold").unlink()
        assert process.wait(120) == 0, process.log()
    assert orchestrator.open_run(out).best[0].outputs["post"] == len("mesh of 0\n")


@pytest.mark.parametrize(
    ("name", "submit", "words"),
    [
        (
            "slurm",
            "sbatch",
            "--nodes=2 --ntasks=8 --cpus-per-task=2 --mem=1024 --time=90 --partition=a;b --account=007",
        ),
        (
            "pbs",
            "qsub",
            "select=2:ncpus=8:mpiprocs=4:mem=1024mb -l place=scatter -l walltime=1:30:00 -q a;b -A 007",
        ),
        ("lsf", "bsub", "-n 16 -R span[ptile=8] -M 1024MB -W 90 -q a;b -P 007"),
    ],
)
def test_each_scheduler_is_asked_for_what_the_study_says(tmp_path, out, scheduler, name, submit, words):
    asked = {"scheduler": name, "nodes": 2, "tasks": 8, "time": "90m", "partition": "a;b", "options": "-x"}
    study = job_study(tmp_path, SLURM | asked, 1, evaluator={"resources": {"cpus": 2, "memory": "1GiB"}})
    result, record = run(study, out, overrides=["evaluators.cfd.queue.account=007"])
    ((_, arguments),) = scheduler.commands(submit)
    assert f"{words} -x" in " ".join(arguments)
    assert (result.calls, result.failures, result.lost) == ({"cfd": 1}, {"cfd": 0}, 0)
    assert record.outcomes[0].worker.endswith(f"job {next(iter(scheduler.states))}")


def test_a_full_quota_an_unanswered_submission_and_an_outage_lose_and_repeat_nothing(
    tmp_path, out, scheduler
):
    scheduler.switch("full")
    (tmp_path / "hold").touch()
    with in_background(job_study(tmp_path, SLURM), out) as finish:
        wait_for(lambda: "QOSMaxSubmit" in notes(out))
        scheduler.switch("mute")
        scheduler.switch("full", on=False)
        held_solvers(tmp_path, 2)
        scheduler.switch("down")
        wait_for(lambda: "does not answer" in notes(out))
        (tmp_path / "hold").unlink()
        result, _ = finish()
    assert (result.calls, result.lost, len(scheduler.states)) == ({"cfd": 2}, 0, 2)


@pytest.mark.slow
def test_a_job_that_a_killed_driver_never_heard_of_is_found_by_its_tag(tmp_path, out, scheduler):
    study = job_study(tmp_path, SLURM, calls=1)
    scheduler.switch("hold")
    with driver("run", study, "--out", out):
        wait_for(lambda: jobs_of(out) and jobs_of(out)[0].job_id)
    (job,) = jobs_of(out)
    (job.path / "submission").write_bytes(b"")
    with in_background(study, out) as finish:
        polls = len(scheduler.commands("squeue"))
        wait_for(lambda: len(scheduler.commands("squeue")) > polls + 2)
        # Even if the scheduler starts it twice.
        copies = [subprocess.Popen(["sh", job.path / "job.sh"]) for _ in range(2)]
        assert [copy.wait() for copy in copies] == [0, 0]
        result, _ = finish()
    assert (result.lost, len(scheduler.commands("sbatch")), started_calls(tmp_path)) == (0, 1, [0])


@pytest.mark.parametrize(
    ("state", "status", "error"),
    [
        ("PREEMPTED", "lost", "its job was pre-empted"),
        pytest.param("NODE_FAIL", "lost", "its job lost a node", marks=pytest.mark.slow),
        ("TIMEOUT", "timed out", "its job reached its time limit"),
        pytest.param("OUT_OF_MEMORY", "failed", "its job reached its memory limit", marks=pytest.mark.slow),
    ],
)
def test_what_the_scheduler_ends_is_lost_unless_it_met_a_limit(
    tmp_path, out, scheduler, state, status, error
):
    (tmp_path / "hold").touch()
    with in_background(job_study(tmp_path, SLURM, evaluator={"max_parallel": 1}), out) as finish:
        solvers = held_solvers(tmp_path, 1)
        scheduler.end(jobs_of(out)[0].job_id, state)
        wait_for(lambda: not alive(solvers))
        (tmp_path / "hold").unlink()
        result, record = finish()
    assert record.outcomes[0].status == status and record.outcomes[0].error.startswith(error)
    assert (result.calls, result.failures) == ({"cfd": 2}, {"cfd": int(status != "lost")})
    assert (out / "calls/cfd/0/design.json").exists() == (status != "lost")


@pytest.mark.slow
def test_timeout_counts_running_time_and_max_parallel_the_jobs_that_wait(tmp_path, out, scheduler):
    scheduler.switch("hold")
    with in_background(job_study(tmp_path, SLURM, calls=3, evaluator={"timeout": 1}), out) as finish:
        wait_for(lambda: len(scheduler.commands("squeue")) > 15)
        assert list(scheduler.states.values()) == ["PENDING"] * 2
        scheduler.switch("hold", on=False)
        for job in jobs_of(out):
            subprocess.run(["sh", job.path / "job.sh"], check=True)
        assert finish()[0].failures == {"cfd": 0}


@pytest.mark.slow
def test_files_that_show_up_late_are_waited_for(tmp_path, out, scheduler, monkeypatch):
    shown = tmp_path / "shown"
    result_of = JobFolder.result
    monkeypatch.setattr(JobFolder, "result", lambda job: result_of(job) if shown.exists() else None)
    late = {"outputs": {"f": {"file": "late.txt", "regex": "(.+)"}}}
    study = job_study(tmp_path, SLURM | {"nodes": 2, "file_wait": 60}, calls=1, evaluator=late)
    with in_background(study, out) as finish:
        wait_for(lambda: lines_of(tmp_path / "ended") and len(scheduler.commands("squeue")) > 10)
        (jobs_of(out)[0].work / "late.txt").write_text("7\n")
        wait_for(lambda: list(scheduler.states.values()) == ["COMPLETED"])
        polls = len(scheduler.commands("squeue"))
        wait_for(lambda: len(scheduler.commands("squeue")) > polls + 3)
        shown.touch()
        result, _ = finish()
    assert (result.best[0].outputs, result.lost) == ({"f": 7}, 0)


def test_a_job_that_can_never_be_taken_is_refused_before_any_call(tmp_path, out, scheduler, monkeypatch):
    (scheduler.folder / "fault").write_text("invalid partition specified: lnog")
    with pytest.raises(InputError, match=r"line \d+: evaluators.cfd.queue: .*invalid partition"):
        run(job_study(tmp_path, "slurm"), out)
    assert not out.exists()
    with pytest.raises(RunError, match=r"pbs did not take a job of evaluator 'cfd'.*invalid partition"):
        run(job_study(tmp_path, "pbs"), out)
    assert orchestrator.open_run(out).cost == 0
    (scheduler.folder / "bin/bsub").unlink()
    with pytest.raises(InputError, match="'bsub' is not on the PATH"):
        run(job_study(tmp_path, "lsf"), tmp_path / "other")


@pytest.mark.slow
def test_jobs_that_cannot_start_python_stop_the_run_uncharged(tmp_path, out, scheduler, monkeypatch):
    monkeypatch.setattr("evaluators.jobs.program.script", lambda job: "exec /not/shared/python")
    with pytest.raises(
        RunError, match=r"(?s)ended before their calls began.*/not/shared/python.*nodes share"
    ):
        run(job_study(tmp_path, SLURM), out)
    assert json.loads((out / "result.json").read_text())["cost"] == 0


@pytest.mark.slow
def test_check_makes_its_call_as_a_job(tmp_path, scheduler):
    done = command("check", job_study(tmp_path, SLURM), cwd=tmp_path)
    assert (done.returncode, len(scheduler.commands("sbatch"))) == (0, 1), done.stderr
    assert "f = 0.0" in done.stdout and not list(tmp_path.glob(".check-*"))


@pytest.mark.parametrize(
    ("queue", "cause"),
    [
        ("slurn", "slurm"),
        ({"scheduler": "slurm", "node": 2}, "did you mean 'nodes'"),
        ({"scheduler": "slurm", "nodes": 4, "tasks": 2}, "queue.tasks: counts the ranks of the whole job"),
        ({"scheduler": "slurm", "options": ["other.sh"]}, "must start with an option"),
    ],
)
def test_a_faulty_queue_is_named(queue, cause):
    with pytest.raises(InputError, match=cause):
        orchestrator.Study(
            **plain_study(evaluators={"f": {"command": "true", "outputs": "f", "queue": queue}})
        )


def test_a_job_that_is_renamed_is_followed_by_its_number(tmp_path, scheduler, out):
    (tmp_path / "hold").touch()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, job_study(tmp_path, SLURM, calls=1), out)
        try:
            wait_for(lambda: started_calls(tmp_path))
            (listed,) = (scheduler.folder / "jobs").iterdir()
            listed.write_text(f"{listed.name} RUNNING left wing\n")
            polls = len(scheduler.commands("squeue"))
            wait_for(lambda: len(scheduler.commands("squeue")) > polls + 10)
        finally:
            (tmp_path / "hold").unlink()
        assert running.result()[0].calls == {"cfd": 1} and len(started_calls(tmp_path)) == 1


@pytest.mark.parametrize(
    ("script", "pattern", "status"),
    [
        ("echo Warning; sleep 1; echo Recovered", r"Warning\n(?!Recovered)", "done"),
        ("echo ERROR; yes abcdefghi | head -c 20000000", r"(?s)ERROR.*", "failed"),
    ],
)
def test_a_pattern_that_spans_lines_is_judged_on_all_the_output(tmp_path, script, pattern, status):
    solver = {"command": f"{script}; echo f=1", "fail_on": pattern, "outputs": {"f": {"regex": "f=(.+)"}}}
    with suppress(RunError):
        run(plain_study(evaluators={"f": solver}, budget={"calls": 1}), tmp_path / "run")
    assert [outcome.status for outcome in RunRecord(tmp_path / "run").outcomes] == [status]
