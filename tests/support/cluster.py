"""A real Ray cluster of several nodes on this machine: loopback only, with a token, contacting nothing."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.processes import kill_tree

_SETTINGS = {
    "enable_metrics_collection": False,
    "worker_niceness": 0,
    "worker_register_timeout_seconds": 300,
    # A killed node refuses at once, so this notices it in seconds and still forgives a loaded machine.
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_timeout_ms": 20_000,
    "health_check_failure_threshold": 4,
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    """Use in a `with` block, and give `environment` to every process that talks to it.

    `address` is the head's HOST:PORT. With `jobs`, `dashboard` is the URL of the Jobs API.
    """

    def __init__(self, head_cpus=1, jobs=False, **head):
        # Short, as Ray puts its sockets in here.
        self.home = Path(tempfile.mkdtemp(prefix="ray"))
        # With this file in its HOME, a head does not ask the cloud metadata addresses who hosts it.
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")
        self.environment = os.environ | {
            "HOME": str(self.home),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_TMPDIR": str(self.home),
            "MLFLOW_DISABLE_TELEMETRY": "true",
        }
        self.nodes = []
        self._jobs = jobs
        self._head = {"num_cpus": head_cpus, "include_dashboard": jobs, "_system_config": _SETTINGS, **head}
        if jobs:
            self._head |= {"dashboard_host": "127.0.0.1", "dashboard_port": free_port()}
        try:
            self.start_head()
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def start_head(self):
        """Also starts the head again, empty, after `kill_all`."""
        head = self._start(self._head)
        self.address = head.facts["address"]
        self.dashboard = f"http://{head.facts['dashboard']}" if self._jobs else None
        return head

    def add_node(self, cpus=1, **settings):
        """The node's process, whose `facts["id"]` is Ray's id for it."""
        return self._start({"gcs_address": self.address, "num_cpus": cpus, **settings})

    def kill(self, node):
        """SIGKILL for every process of the node, as when its machine is taken away."""
        kill_tree(node.pid)
        node.communicate()
        self.nodes.remove(node)

    def kill_all(self):
        for node in self.nodes[::-1]:
            self.kill(node)

    def close(self):
        self.kill_all()
        shutil.rmtree(self.home, ignore_errors=True)

    def _start(self, settings):
        settings = settings | {"dashboard_agent_listen_port": free_port()}
        with (self.home / "nodes.log").open("a") as log:
            node = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("ray_node.py")), json.dumps(settings)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=self.environment,
                cwd=self.home,
            )
        self.nodes.append(node)
        line = node.stdout.readline()
        assert line, (self.home / "nodes.log").read_text()
        node.facts = json.loads(line)
        return node
