"""What the script for one machine refuses before it starts anything."""

import os
import socket
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "deploy" / "local.sh"


def refusal(folder, *words, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path} | variables
    done = subprocess.run([SCRIPT, *words], cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, list(folder.iterdir())) == (2, [])
    return done.stderr


def test_a_count_of_workers_that_is_none(tmp_path):
    assert "usage" in refusal(tmp_path, "many")


def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} is taken" in refusal(tmp_path, RAY_PORT=str(port))
