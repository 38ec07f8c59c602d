"""`python two_nodes.py PORT`: two nodes of one CPU each, which take jobs on that port until SIGTERM.

The head answers first. A file named `joined` says that the second node is there too.
`ray start --address` refuses to join a head that is held to loopback, and Ray's cluster for tests does not.
"""

import signal
import socket
import sys
from pathlib import Path

from ray.cluster_utils import Cluster

from ewdp_ray.engine.runtime.guard import RESOURCES


def node():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    return {"num_cpus": 1, "resources": RESOURCES, "dashboard_agent_listen_port": port}


if __name__ == "__main__":
    dashboard = {"include_dashboard": True, "dashboard_host": "127.0.0.1", "dashboard_port": int(sys.argv[1])}
    cluster = Cluster(initialize_head=True, head_node_args=node() | dashboard | {"no_monitor": True})
    try:
        # In a shared folder, this node would unpack a job's code again while the head's driver imports it.
        cluster.add_node(**node(), runtime_env_dir_name="second_node_resources")
        Path("joined").touch()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        signal.pause()
    finally:
        cluster.shutdown()
