"""The commands of each scheduler: to submit a job, to list the user's jobs, and to cancel some."""

import getpass
import math
import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, ClassVar, NamedTuple

from evaluators.errors import shorten
from evaluators.jobs import program
from evaluators.jobs.job_folder import LOG, SCRIPT, JobFolder

_COMMAND_SECONDS = 120.0
_TEMPORARY = re.compile(
    r"MaxSubmit|SubmitJobs|would exceed|maximum number of jobs|threshold reached|temporar|try again|retry"
    r"|unable to contact|cannot connect|connection (refused|reset)|timed out|zero bytes|not responding"
    r"|is down",
    re.IGNORECASE,
)


class SchedulerError(Exception):
    """A scheduler's command failed."""

    @property
    def is_temporary(self) -> bool:
        """Whether the scheduler is down or a quota is full, and the request itself may be fine."""
        return bool(_TEMPORARY.search(str(self)))


@dataclass(frozen=True)
class JobRequest:
    """What a job asks for. `cpus` is for each task, and `gpus` and `memory` (bytes) for each node."""

    nodes: int | None = None
    tasks: int | None = None
    cpus: int = 1
    gpus: int = 0
    memory: int = 0
    seconds: float | None = None
    partition: str | None = None
    account: str | None = None
    options: tuple[str, ...] = ()

    @property
    def minutes(self) -> int:
        """The time limit, or 0 for the site's default."""
        return math.ceil((self.seconds or 0) / 60)

    @property
    def mebibytes(self) -> int:
        """The memory, or 0 for the site's default."""
        return math.ceil(self.memory / 2**20)

    @property
    def tasks_a_node(self) -> int:
        """The tasks on the fullest node."""
        return math.ceil((self.tasks or 1) / (self.nodes or 1))


class Listed(NamedTuple):
    """A job as its scheduler lists it. `ending` is its final state, or None while it waits or runs."""

    tag: str
    job_id: str
    ending: str | None = None


class Scheduler(ABC):
    """Each job is submitted as one that must not be requeued: the driver repeats a lost call itself."""

    #: The programs that submit, list and cancel.
    programs: ClassVar[tuple[str, ...]] = ()
    poll_seconds: ClassVar[float] = 30.0

    def submit(self, job: JobFolder, request: JobRequest) -> None:
        """Raises SchedulerError, after which the scheduler may have the job all the same."""
        (job.path / SCRIPT).write_text(program.script(job), errors="surrogateescape")
        with job.submitting() as answer:
            self._run(self._submit_command(job.tag, request), job.path, answer)

    def check(self, request: JobRequest) -> None:
        """Raise SchedulerError for a request that cannot work, without submitting it."""
        for name in self.programs:
            if not shutil.which(name):
                raise SchedulerError(f"the program {name!r} is not on the PATH of this machine")

    @abstractmethod
    def listing(self) -> Iterator[Listed]:
        """The user's jobs, from one query. Raises SchedulerError."""

    def cancel(self, job_ids: Sequence[str]) -> None:
        """Raises SchedulerError."""
        self._run([self.programs[2], *job_ids])

    @abstractmethod
    def _submit_command(self, tag: str, request: JobRequest) -> list[str]: ...

    def _environment(self) -> dict[str, str]:
        return dict(os.environ)

    def _run(self, argv: Sequence[str], folder: Path | None = None, output: BinaryIO | None = None) -> str:
        try:
            done = subprocess.run(
                argv,
                cwd=folder,
                env=self._environment() | ({"PWD": str(folder)} if folder else {}),
                stdin=subprocess.DEVNULL,
                stdout=output or subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                timeout=_COMMAND_SECONDS,
                # Out of the reach of Ctrl-C.
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise SchedulerError(f"{argv[0]} timed out") from None
        except OSError as error:
            raise SchedulerError(f"cannot start {argv[0]}: {error.strerror}") from None
        if done.returncode:
            said = shorten(" ".join(done.stderr.split()), 500)
            raise SchedulerError(said or f"{argv[0]} exited with status {done.returncode}")
        return done.stdout or ""


class Local(Scheduler):
    """A process that is no descendant of the driver. It is alive while it holds its folder's lock."""

    poll_seconds = 0.2

    def listing(self) -> Iterator[Listed]:
        return iter(())

    def _submit_command(self, tag: str, request: JobRequest) -> list[str]:
        return ["/bin/sh", "-c", f"exec 2>{LOG}; /bin/sh {SCRIPT} & echo $!"]


class Slurm(Scheduler):
    """Slurm 20.02 or later."""

    programs = ("sbatch", "squeue", "scancel")
    _ENDINGS = re.compile(
        "COMPLETED|FAILED|CANCELLED|TIMEOUT|OUT_OF_MEMORY|PREEMPTED|NODE_FAIL|BOOT_FAIL|DEADLINE"
    )

    def check(self, request: JobRequest) -> None:
        super().check(request)
        self._run(["sbatch", "--test-only", *self._options(request), "--wrap=true"])

    def listing(self) -> Iterator[Listed]:
        text = self._run(["squeue", "--me", "--all", "--states=all", "--noheader", "--format=%i %T %j"])
        for job_id, state, tag in _named_rows(text):
            yield Listed(tag, job_id, state if self._ENDINGS.fullmatch(state) else None)

    def _submit_command(self, tag: str, request: JobRequest) -> list[str]:
        own = ["--parsable", f"--job-name={tag}", f"--output={LOG}", "--open-mode=append"]
        return ["sbatch", "--no-requeue", *self._options(request), *own, SCRIPT]

    def _options(self, request: JobRequest) -> list[str]:
        values = {
            "nodes": request.nodes,
            "ntasks": request.tasks,
            "cpus-per-task": request.cpus,
            "gpus-per-node": request.gpus,
            "mem": request.mebibytes,
            "time": request.minutes,
            "partition": request.partition,
            "account": request.account,
        }
        return [*(f"--{name}={value}" for name, value in values.items() if value), *request.options]

    def _environment(self) -> dict[str, str]:
        # SQUEUE_ settings would hide jobs, and `srun` would take the settings of a job that holds the driver.
        hidden = r"SQUEUE_|SCANCEL_" + r"|SRUN_|SLURM_(?!CONF|JWT)" * ("SLURM_JOB_ID" in os.environ)
        return {name: value for name, value in os.environ.items() if not re.match(hidden, name)}


class Pbs(Scheduler):
    """PBS Professional and OpenPBS."""

    programs = ("qsub", "qstat", "qdel")

    def listing(self) -> Iterator[Listed]:
        for row in _rows(self._run(["qstat", "-w", "-u", getpass.getuser()]), 11):
            yield Listed(row[3], row[0].partition(".")[0])

    def _submit_command(self, tag: str, request: JobRequest) -> list[str]:
        chunk = {
            "select": request.nodes or 1,
            "ncpus": request.tasks_a_node * request.cpus,
            "mpiprocs": request.tasks_a_node,
            "ngpus": request.gpus,
            "mem": request.mebibytes and f"{request.mebibytes}mb",
        }
        options = _flags(
            ("-l", ":".join(f"{name}={value}" for name, value in chunk.items() if value)),
            ("-l", (request.nodes or 1) > 1 and "place=scatter"),
            ("-l", request.minutes and "walltime={}:{:02}:00".format(*divmod(request.minutes, 60))),
            ("-q", request.partition),
            ("-A", request.account),
        )
        return ["qsub", "-V", "-r", "n", *options, *request.options, "-N", tag, "-j", "oe", "-o", LOG, SCRIPT]


class Lsf(Scheduler):
    """IBM Spectrum LSF 10."""

    programs = ("bsub", "bjobs", "bkill")

    def listing(self) -> Iterator[Listed]:
        try:
            text = self._run(["bjobs", "-noheader", "-o", "jobid stat job_name"])
        except SchedulerError as error:
            if "No unfinished job found" not in str(error):
                raise
            return
        yield from (Listed(tag, job_id) for job_id, _, tag in _named_rows(text))

    def _submit_command(self, tag: str, request: JobRequest) -> list[str]:
        span = f"ptile={request.tasks_a_node * request.cpus}" if request.nodes else "hosts=1"
        options = _flags(
            ("-n", (request.tasks or request.nodes or 1) * request.cpus),
            ("-R", (request.nodes or not request.tasks) and f"span[{span}]"),
            ("-gpu", request.gpus and f"num={request.gpus}"),
            ("-M", request.mebibytes and f"{request.mebibytes}MB"),
            ("-W", request.minutes),
            ("-q", request.partition),
            ("-P", request.account),
        )
        return ["bsub", "-rn", *options, *request.options, "-J", tag, "-o", LOG, "/bin/sh", SCRIPT]


SCHEDULERS: dict[str, Scheduler] = {"local": Local(), "slurm": Slurm(), "pbs": Pbs(), "lsf": Lsf()}


def _rows(text: str, columns: int) -> Iterator[list[str]]:
    return (row for row in map(str.split, text.splitlines()) if len(row) == columns)


def _named_rows(text: str) -> Iterator[list[str]]:
    """A job's number, its state and its name, which may hold spaces."""
    return (row for line in text.splitlines() if len(row := line.strip().split(maxsplit=2)) == 3)


def _flags(*options: tuple[str, object]) -> list[str]:
    return [word for flag, value in options if value for word in (flag, str(value))]
