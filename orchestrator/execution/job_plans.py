"""Turns the `queue` of each evaluator into what its jobs ask for, and how many may be out at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from evaluators.call import Evaluator
from evaluators.jobs.schedulers import SCHEDULERS, JobRequest, SchedulerError
from evaluators.processes.environment import thread_count
from orchestrator.execution.capacity import Capacity
from orchestrator.execution.machine import usable_cpus
from orchestrator.execution.worker import program_check
from orchestrator.study import Study
from orchestrator.study.evaluator_spec import EvaluatorSpec

_JOBS_BY_DEFAULT = 8
#: For a job to start and to leave its result, so that `timeout` ends a call before the scheduler does.
_SPARE_SECONDS = 300.0


@dataclass(frozen=True)
class JobPlan:
    """How the jobs of one evaluator are submitted and followed. At most `limit` are out at once."""

    name: str
    scheduler: str
    request: JobRequest
    limit: int
    poll_seconds: float
    file_seconds: float


def job_plans(study: Study) -> dict[int, JobPlan]:
    """The plan of each evaluator that has a `queue`, by its number."""
    specs = enumerate(study.evaluators.items())
    return {number: _plan(study, name, spec) for number, (name, spec) in specs if spec.queue}


def check_queues(study: Study, evaluators: Sequence[Evaluator]) -> None:
    """Refuse a scheduler that is not installed, or a job that it would never take."""
    for number, plan in job_plans(study).items():
        # A job gets this machine's environment, even where other calls go to a Ray cluster.
        if (check := program_check(evaluators[number])) and (fault := check.fault()):
            raise study.fail(("evaluators", plan.name, "command"), fault)
        try:
            SCHEDULERS[plan.scheduler].check(plan.request)
        except SchedulerError as error:
            if not error.is_temporary:
                raise study.fail(("evaluators", plan.name, "queue"), str(error)) from None


def with_jobs(capacity: Capacity, plans: dict[int, JobPlan], workers: int | None) -> Capacity:
    """A backend's capacity with the jobs', which take none of its own."""
    if not plans:
        return capacity
    total = capacity.workers + sum(plan.limit for plan in plans.values())
    limits = tuple(plans[e].limit if e in plans else limit for e, limit in enumerate(capacity.limits))
    return replace(capacity, workers=min(total, workers or total), limits=limits)


def _plan(study: Study, name: str, spec: EvaluatorSpec) -> JobPlan:
    queue, resources = spec.queue, spec.resources
    assert queue is not None
    request = JobRequest(
        nodes=queue.nodes,
        tasks=queue.tasks,
        cpus=thread_count(resources.cpus),
        gpus=math.ceil(resources.gpus),
        memory=resources.memory,
        seconds=queue.time or (spec.timeout and spec.timeout + queue.file_seconds + _SPARE_SECONDS),
        partition=queue.partition,
        account=queue.account,
        options=tuple(queue.options),
    )
    usual = study.batch_size if study.mode == "batch" else _JOBS_BY_DEFAULT
    if queue.scheduler == "local":
        usual = max(1, int(usable_cpus() / ((resources.cpus or 1) * (queue.tasks or 1))))
    limit = spec.max_parallel or study.workers or usual
    poll = queue.poll or SCHEDULERS[queue.scheduler].poll_seconds
    return JobPlan(
        name, queue.scheduler, request, min(limit, study.workers or limit), poll, queue.file_seconds
    )
