"""`python -m tests.engine.two_nodes OUT`: a run on two nodes, one of which is killed half-way.

The table and the run's folder are in this process's memory, where no worker can reach them.
"""

import asyncio
import json
import sys
from contextlib import suppress

import fsspec
import psutil
from ray.cluster_utils import Cluster

from ewdp_ray.engine.runtime.guard import RESOURCES
from ewdp_ray.engine.runtime.ray_worker import RayWorker
from tests.engine.support import Recorder, analyse, small_table


class NodeKiller(Recorder):
    def __init__(self, raylet):
        super().__init__()
        self.raylet = psutil.Process(raylet)
        self.killed = False

    def advanced(self, category, sweeps, target):
        super().advanced(category, sweeps, target)
        if self.is_half_way and not self.killed:
            for process in [self.raylet, *self.raylet.children()]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.killed = True


def in_pairs(start):
    """Otherwise the first worker could end this small run before the second node's has started."""
    both_ready = asyncio.Barrier(2)

    async def hire_and_wait(*arguments):
        worker = await start(*arguments)
        await both_ready.wait()
        return worker

    return hire_and_wait


if __name__ == "__main__":
    RayWorker.start = in_pairs(RayWorker.start)
    quick_to_notice = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 300}
    node = {"num_cpus": 1, "resources": RESOURCES}
    head = {**node, "include_dashboard": False, "_system_config": quick_to_notice}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    try:
        second = cluster.add_node(**node)
        progress = NodeKiller(second.all_processes["raylet"][0].process.pid)
        options = {"engine": "ray", "address": cluster.address, "checkpoint_seconds": 0, "workers": None}
        analyse(small_table(), "memory://run", progress, **options)
    finally:
        cluster.shutdown()
    fsspec.filesystem("memory").get("/run", sys.argv[1], recursive=True)
    print(json.dumps(progress.messages))
