"""What a Ray cluster's nodes offer, set against what the study's calls ask for."""

import math
from collections.abc import Sequence

import ray

from orchestrator.backends.capacity import Amounts, Capacity, capacity_for, capacity_on, describe, fitting
from orchestrator.backends.embedded import machine_cpus
from orchestrator.study import Study


def demands_of(study: Study) -> list[Amounts]:
    """What one call of each evaluator asks for."""
    demands: list[Amounts] = []
    for spec in study.evaluators.values():
        asked = spec.resources
        amounts = {"CPU": asked.cpus, "GPU": asked.gpus, "memory": asked.memory, **asked.custom}
        demands.append({name: amount for name, amount in amounts.items() if amount})
    return demands


def private_cpus(study: Study) -> int:
    """The CPUs that a private Ray needs for all the stated workers to run at once."""
    workers, cores = study.workers or 0, machine_cpus()
    asked = [
        demand.get("CPU", 0)
        for demand, spec in zip(demands_of(study), study.evaluators.values(), strict=True)
        for _ in range(min(workers, spec.max_parallel or workers))
    ]
    # Room is made for many calls, but not for a single one that is far too large for the machine.
    if max(asked, default=0) > max(cores, workers):
        return max(cores, workers)
    return max(cores, math.ceil(sum(sorted(asked, reverse=True)[:workers])))


def live_nodes() -> list[Amounts]:
    """The resources of each node that is alive."""
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]


def launchable_nodes() -> list[Amounts]:
    """The resources of each kind of node that an autoscaler may add; none on a fixed cluster."""
    from ray._private.state import state

    config = state.get_cluster_config()
    groups = config.node_group_configs if config else ()
    return [dict(group.resources) for group in groups if group.max_count != 0]


def check_demands(study: Study, launchable: Sequence[Amounts]) -> None:
    """Refuse a call that no node can hold, for which Ray would wait for ever."""
    nodes = [*live_nodes(), *launchable]
    for name, demand in zip(study.evaluators, demands_of(study), strict=True):
        # A head without CPUs is a cluster whose workers have yet to join.
        if any(node.get("CPU") for node in nodes) and not any(fitting(demand, node) for node in nodes):
            most = {resource: max(node.get(resource, 0) for node in nodes) for resource in demand}
            raise study.fail(
                ("evaluators", name, "resources"),
                f"a call asks for {describe(demand)}, and no node has that (the most: {describe(most)})",
            )


def cluster_capacity(study: Study, launchable: Sequence[Amounts]) -> tuple[Capacity, list[str]]:
    """What can run at once now, and what the run waits for."""
    demands, seats = demands_of(study), [spec.max_parallel for spec in study.evaluators.values()]
    capacity = capacity_on(live_nodes(), demands, seats, study.workers)
    waiting = [
        f"Waiting for a node with {describe(demand)}, for evaluator '{name}'."
        for name, demand, limit in zip(study.evaluators, demands, capacity.limits, strict=True)
        if limit == 0
    ]
    if launchable and (waiting or capacity.workers < (study.workers or 0)):
        # An autoscaler adds nodes only for tasks that it sees waiting.
        capacity = capacity_for(study.workers or capacity.workers + 1, seats)
    return capacity, waiting
