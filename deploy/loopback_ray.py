"""The `ray` command, for nodes that listen on loopback only.

Ray's own switch for that also forbids worker nodes, and without the switch Ray swaps 127.0.0.1 for the
machine's outside address.
"""

import os
from unittest.mock import patch


def main() -> None:
    """Leave the switch on for every process of the node, and lift its ban in this one."""
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    from ray.scripts import scripts

    # Should a later Ray rename either, the patch fails and nothing starts.
    with (
        patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", True),
        patch("ray._private.services.get_node_ip_address", return_value="127.0.0.1"),
    ):
        scripts.main()  # type: ignore[no-untyped-call]


if __name__ == "__main__":
    main()
