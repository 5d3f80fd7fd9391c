"""Compares the resources of a Ray cluster's nodes with those that the study's calls need."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from evaluators.call import Evaluator
from orchestrator.execution.capacity import Amounts, Capacity, capacity_on, describe, fitting
from orchestrator.execution.machine import usable_cpus
from orchestrator.execution.worker import missing_program, program_check
from orchestrator.study import Study

_SECONDS_TO_CHECK = 60.0


def demands_of(study: Study) -> list[Amounts]:
    """What one call of each evaluator asks of Ray."""
    demands: list[Amounts] = []
    for spec in study.evaluators.values():
        asked = spec.resources
        amounts = {"CPU": asked.cpus, "GPU": asked.gpus, "memory": asked.memory, **asked.custom}
        demands.append({name: amount for name, amount in amounts.items() if amount and not spec.queue})
    return demands


def private_cpus(study: Study) -> int:
    """The CPUs that a private Ray needs for all the stated workers to run at once."""
    workers, cores = study.workers or 0, usable_cpus()
    asked = [
        demand.get("CPU", 0)
        for demand, spec in zip(demands_of(study), study.evaluators.values(), strict=True)
        for _ in range(min(workers, spec.max_parallel or workers))
    ]
    # Oversubscribe the cores for many calls, but not for a single call that is far too large for the machine.
    if max(asked, default=0) > max(cores, workers):
        return max(cores, workers)
    return max(cores, math.ceil(sum(sorted(asked, reverse=True)[:workers])))


def live_nodes() -> dict[str, Amounts]:
    """The resources of each node that is alive, by its id."""
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]


def check_demands(study: Study, may_grow: Callable[[], bool]) -> None:
    """Refuse a call that no node can hold, for which Ray would wait for ever."""
    nodes = live_nodes().values()
    # A head without CPUs is a cluster whose workers have yet to join.
    if not any(node.get("CPU") for node in nodes):
        return
    for name, demand in zip(study.evaluators, demands_of(study), strict=True):
        if not any(fitting(demand, node) for node in nodes):
            if may_grow():
                return
            raise study.fail(
                ("evaluators", name, "resources"),
                f"a call asks for {describe(demand)}, and no node has that {_the_most(demand, nodes)}",
            )


def check_programs(study: Study, evaluators: Sequence[Evaluator]) -> None:
    """Refuse a program that is missing on a node that could get its calls.

    A node that joins later, or that does not answer now, is checked by its worker before the first call.
    """
    asked, nodes = {}, live_nodes()
    look = ray.remote(num_cpus=0, max_retries=0)(missing_program)
    for name, evaluator, demand in zip(study.evaluators, evaluators, demands_of(study), strict=True):
        if not study.evaluators[name].queue and (check := program_check(evaluator)):
            for node in (node for node, amounts in nodes.items() if fitting(demand, amounts)):
                there = NodeAffinitySchedulingStrategy(node, soft=False)
                asked[look.options(scheduling_strategy=there).remote(check)] = name
    for reply in ray.wait(list(asked), num_returns=len(asked), timeout=_SECONDS_TO_CHECK)[0] if asked else ():
        with suppress(RayError):
            if fault := ray.get(reply):
                raise study.fail(("evaluators", asked[reply], "command"), fault)


def cluster_capacity(study: Study, nodes: Sequence[Amounts]) -> tuple[Capacity, list[str]]:
    """What can run at once on these nodes, and what the run waits for."""
    demands, seats = demands_of(study), [spec.backend_seats for spec in study.evaluators.values()]
    capacity = capacity_on(nodes, demands, seats, study.workers)
    waiting = [
        f"Waiting for a node with {describe(demand)}, for evaluator '{name}' {_the_most(demand, nodes)}."
        for name, demand, limit in zip(study.evaluators, demands, capacity.limits, strict=True)
        if limit == 0 and not study.evaluators[name].queue
    ]
    return capacity, waiting


def _the_most(demand: Amounts, nodes: Collection[Amounts]) -> str:
    most = {name: max((node.get(name, 0) for node in nodes), default=0) for name in demand}
    return f"(the most: {describe(most)})"
