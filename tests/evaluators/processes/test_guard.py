"""No process survives its call, however the call ends."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import pytest

from evaluators.call import STOPPED, Call
from tests.evaluators.studies import STUBBORN, stubborn_processes
from tests.support.processes import alive, descendants, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can follow a detached process")

FUNCTION = "import subprocess\ndef f(design):\n    subprocess.run(['sh', 'stubborn.sh', {log!r}])\n"
OWNER = """
import os, pickle, sys, time
from evaluators.call import Call
evaluator = pickle.loads(open(sys.argv[1], "rb").read())
if len(sys.argv) > 2:
    import threading
    def fork():
        while not os.path.exists(sys.argv[2]):
            time.sleep(0.02)
        if os.fork() == 0:
            print(os.getpid(), flush=True)
            time.sleep(600)
    threading.Thread(target=fork).start()
evaluator(Call({"x": 0}))
"""


@pytest.fixture(params=["command", "python"])
def stubborn(request, workshop, tmp_path):
    """Builds an evaluator of either kind that starts STUBBORN, which logs to `pids`."""
    log = str(tmp_path / "pids")
    workshop.write("stubborn.sh", STUBBORN)
    workshop.write("model.py", FUNCTION.format(log=log))
    keys = {"command": ["sh", "stubborn.sh", log]} if request.param == "command" else {"python": "model.py:f"}
    return lambda **more: workshop.build(isolate=True, **keys, **more)


def test_after_a_timeout(stubborn, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(stubborn(timeout=3), Call({"x": 0}))
        processes = stubborn_processes(tmp_path / "pids")
        assert (running.result().status, running.result().error) == ("timed out", "still running after 3 s")
    assert alive(processes) == []


def test_after_close_from_another_thread(stubborn, tmp_path):
    evaluator = stubborn()
    with ThreadPoolExecutor(2) as pool:
        running = [pool.submit(evaluator, Call({"x": 0})) for _ in range(2)]
        processes = stubborn_processes(tmp_path / "pids", 8)
        assert len(alive(processes)) == 8
        evaluator.close()
        assert alive(processes) == []
        assert [call.result() for call in running] == [STOPPED, STOPPED]
    assert evaluator(Call({"x": 0})) == STOPPED


def start_owner(evaluator, folder, *arguments):
    (folder / "pickled").write_bytes(cloudpickle.dumps(evaluator))
    (folder / "scratch").mkdir()
    return subprocess.Popen(
        [sys.executable, "-c", OWNER, folder / "pickled", *arguments],
        env=os.environ | {"TMPDIR": str(folder / "scratch")},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        process_group=0,
        # A shell starts its background jobs with SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGKILL of its group", "SIGKILL of it and its children"])
def test_after_the_owner_is_gone(stubborn, tmp_path, ending):
    with start_owner(stubborn(), tmp_path) as owner:
        processes = stubborn_processes(tmp_path / "pids")
        everything = descendants(owner.pid)
        assert set(processes) < set(everything)
        if ending == "SIGKILL of it and its children":
            # What Ray does to a worker that it retires.
            for child in [process for process in everything if process.ppid() == owner.pid]:
                child.kill()
        os.killpg(owner.pid, signal.SIGINT if ending == "Ctrl-C" else signal.SIGKILL)
    wait_for(lambda: not alive(everything), 30, "the end of every process")
    assert list((tmp_path / "scratch").iterdir()) == []


def test_after_the_owner_is_killed_while_a_fork_of_it_lives(stubborn, tmp_path):
    with start_owner(stubborn(), tmp_path, tmp_path / "pids") as owner:
        processes = stubborn_processes(tmp_path / "pids")
        fork = int(owner.stdout.readline())
        owner.kill()
    try:
        wait_for(lambda: not alive(processes), 30, "the end of every process")
    finally:
        os.kill(fork, signal.SIGKILL)


def test_after_the_guard_itself_is_killed(workshop, tmp_path):
    workshop.write("stubborn.sh", STUBBORN)
    evaluator = workshop.build(command=["sh", "stubborn.sh", str(tmp_path / "pids")])
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(evaluator, Call({"x": 0}))
        processes = stubborn_processes(tmp_path / "pids")
        (guard,) = {process.parent() for process in processes} - set(processes)
        guard.kill()
        assert running.result().status == "failed"
    assert alive(processes) == []


def test_after_a_command_that_does_not_wait_for_its_solver(workshop, tmp_path):
    outcome = workshop.call(command=f"setsid sleep 600 & echo $! > {tmp_path}/pids")
    assert "left processes running" in outcome.error
    assert stubborn_processes(tmp_path / "pids", 1) == []


def test_a_solver_is_asked_first_so_that_it_can_return_its_licence(workshop):
    outcome = workshop.call(command="trap 'echo licence returned; exit' TERM; sleep 600 & wait", timeout=2)
    assert (outcome.status, outcome.details["stdout"]) == ("timed out", "licence returned")
