"""One node of a test cluster, on loopback, until standard input closes. Started by `cluster.py`."""

import json
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._private.utils import write_ray_address


def main():
    settings = json.loads(sys.argv[1])
    head = "gcs_address" not in settings
    if head and not settings["include_dashboard"]:
        Node.start_api_server = lambda *arguments, **keywords: None
    defaults = {
        "num_gpus": 0,
        "object_store_memory": 100 * 2**20,
        "min_worker_port": 0,
        "max_worker_port": 0,
        "node_manager_port": 0,
        "include_log_monitor": False,
        "no_monitor": True,
    }
    node = Node(RayParams(**defaults | settings), head=head, shutdown_at_exit=True, spawn_reaper=True)
    # As `ray start` does. Without it, a job's driver is sent to any Ray that another test has running.
    write_ray_address(node.gcs_address, node.temp_dir)
    print(
        json.dumps({"address": node.gcs_address, "dashboard": node.webui_url, "id": node.node_id}), flush=True
    )
    sys.stdin.read()


if __name__ == "__main__":
    main()
