"""Asks Ray's autoscaler for more nodes, by submitting empty tasks that only a new node can run.

Ray's `request_resources` would not do. Its request outlives a killed driver and goes on holding paid nodes,
runs overwrite each other's, and one that passes the cluster's limit is ignored whole.
"""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError

from orchestrator.execution.capacity import Amounts, Capacity, fitting
from orchestrator.study import Study

# A kind of node is still requested for this long after its calls last had to wait for capacity.
_SECONDS_OF_DEMAND = 30.0
# An autoscaler adds nodes step by step anyway, and each waiting task costs the head a little.
_MOST_REQUESTS = 1_000
# Autoscaler v1 reports every 5 s.
_SECONDS_FOR_A_REPORT = 8.0


class NodeRequests:
    """Requests nodes for the evaluators that use all their capacity, for up to `workers` calls in all."""

    def __init__(self, study: Study, demands: Sequence[Amounts]) -> None:
        self._demands = demands
        self._workers = workers = study.workers or 1
        most = study.batch_size if study.mode == "batch" else workers
        self._most = [
            0 if spec.queue else min(most, spec.max_parallel or most) for spec in study.evaluators.values()
        ]
        self._last_full = [time.monotonic()] * len(demands)
        self._asked: object = None
        self._tasks: list[Any] = []

    def update(self, nodes: dict[str, Amounts], capacity: Capacity, calls: Sequence[int]) -> None:
        """`nodes` are those alive, by id, and `calls[e]` counts the calls that run or are ready to."""
        now, lacking = time.monotonic(), []
        for shape in {frozenset(demand.items()) for demand in self._demands}:
            demand = dict(shape)
            users = [e for e, other in enumerate(self._demands) if other == demand]
            room = sum(fitting(demand, node) for node in nodes.values())
            if any(calls[e] and not capacity.admits(e, calls) for e in users):
                self._last_full[users[0]] = now
            shortfall = min(self._workers, sum(self._most[e] for e in users)) - room
            if shortfall > 0 and now - self._last_full[users[0]] < _SECONDS_OF_DEMAND:
                lacking.append((users[0], min(shortfall, _MOST_REQUESTS)))
        # Resubmit if a task has ended: it ran on a node that came and went between two polls, or Ray judged
        # it unschedulable.
        some_ended = bool(self._tasks and ray.wait(self._tasks, timeout=0)[0])
        if some_ended or self._asked != (sorted(lacking), set(nodes)):
            self.withdraw()
            self._asked = (sorted(lacking), set(nodes))
            elsewhere = {"ray.io/node-id": f"!in({','.join(nodes)})"}
            for evaluator, count in lacking:
                task = remote_task(_nothing, self._demands[evaluator] or {"CPU": 1}, label_selector=elsewhere)
                self._tasks += [task.remote() for _ in range(count)]

    def withdraw(self) -> None:
        """Cancel all requests. Ray does the same when the driver dies."""
        while self._tasks:
            with suppress(RayError):
                ray.cancel(self._tasks.pop())


def remote_task(function: Any, demand: Amounts, **options: Any) -> Any:
    """The function as a Ray task that asks for `demand`."""
    custom = {name: amount for name, amount in demand.items() if name not in ("CPU", "GPU", "memory")}
    memory: Any = demand.get("memory")
    return ray.remote(
        num_cpus=demand.get("CPU", 0),
        num_gpus=demand.get("GPU", 0),
        memory=memory,
        resources=custom,
        # The coordinator repeats a lost call itself, so that the journal knows of it.
        max_retries=0,
        # A worker is kept after a call on a GPU too, since only the call's own process has used the GPU.
        max_calls=0,
        **options,
    )(function)


def has_autoscaler() -> bool:
    """Whether the cluster can add nodes. Ray has no public way to ask, so in doubt the answer is yes."""
    try:
        from ray.autoscaler.v2.sdk import get_cluster_status
        from ray.experimental.internal_kv import _internal_kv_get

        # Autoscaler v2 works only on nodes that have an instance id.
        if any(
            node.instance_id for node in _listed(get_cluster_status(ray.get_runtime_context().gcs_address))
        ):
            return True
        deadline = time.monotonic() + _SECONDS_FOR_A_REPORT
        while not (
            report := json.loads(_internal_kv_get("__autoscaling_status") or "{}").get("autoscaler_report")
        ):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.25)
        # On a fixed cluster v1 still reports, with a separate node type for each node.
        return not all(kind.startswith("node_") for kind in report["active_nodes"])
    except Exception:
        return True


def _listed(status: Any) -> list[Any]:
    return [*status.active_nodes, *status.idle_nodes]


def _nothing() -> None:
    pass
