"""`python -m tests.engine.changing_cluster FOLDER`: runs on a real cluster whose nodes come and go.

Its head has no CPUs. What happens is written to FOLDER/seen.json, beside the runs.
"""

import asyncio
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import fsspec
import psutil
import ray
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.cluster_utils import Cluster

from ewdp_ray.engine.runtime.guard import RESOURCES
from ewdp_ray.engine.runtime.ray_worker import RayWorker
from ewdp_ray.engine.scheduling import supply
from ewdp_ray.engine.session import Engine
from tests.cli.support import free_port
from tests.engine.support import QUICK, Recorder, analyse, eventually, small_table

CATEGORIES = 7


def in_background(function, *arguments, **options):
    """On a thread that cannot keep this process alive if the scenario fails."""
    outcome = Future()

    def call():
        try:
            outcome.set_result(function(*arguments, **options))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return outcome


def requested(cluster):
    """The CPUs that an autoscaler would be asked to add."""
    demands = get_cluster_status(cluster.address).resource_demands.ray_task_actor_demand
    return sum(each.count * each.bundle["CPU"] for demand in demands for each in demand.bundles_by_count)


class NodeKiller(Recorder):
    raylet = None

    def finished(self, category, outcome):
        if self.raylet is not None:
            for process in [self.raylet, *self.raylet.children()]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.raylet = None


def in_step(load, workers):
    """Otherwise the first worker could end this small run before the others had started."""
    all_ready = asyncio.Barrier(workers)

    async def load_and_wait(worker):
        await load(worker)
        await all_ready.wait()

    return load_and_wait


def nodes_join_and_one_leaves(cluster, folder):
    """The table and the run's folder are in this process's memory, where no worker can reach them."""
    progress, options = NodeKiller(), {"engine": "ray", "address": cluster.address, "workers": 6}
    with patch.object(RayWorker, "load_sampler", in_step(RayWorker.load_sampler, 3)):
        run = in_background(analyse, small_table(CATEGORIES), "memory://run", progress, **options)
        asked = eventually(lambda: requested(cluster), 6)
        # Only the main thread can start nodes.
        leaving = cluster.add_node(num_cpus=1, resources=RESOURCES, wait=False)
        progress.raylet = psutil.Process(leaving.all_processes["raylet"][0].process.pid)
        cluster.add_node(num_cpus=2, resources=RESOURCES, wait=False)
        run.result(timeout=400)
    fsspec.filesystem("memory").get("/run", str(folder / "changing"), recursive=True)
    return {"asked": asked, "messages": progress.messages}


def queue_drains(cluster, folder):
    """With no limit on workers, on the two CPUs that are left."""

    def held(_item):
        while not (folder / "go").exists():
            time.sleep(0.01)

    def watch():
        try:
            return eventually(lambda: requested(cluster), 10)
        finally:
            (folder / "go").touch()

    supply._RELEASE_SECONDS = 0.5
    with Engine(on_ray=True, address=cluster.address, workers=None, progress=Recorder()) as engine:
        asked = in_background(watch)
        list(engine.map(held, range(12), start_workers=True))
        return {
            "asked_for_a_map": asked.result(),
            "asked_when_idle": eventually(lambda: requested(cluster), 0),
            "free_when_idle": eventually(lambda: ray.available_resources().get("CPU"), 1),
        }


def from_elsewhere(port, folder):
    small_table(CATEGORIES).write_parquet(folder / "table.parquet")

    def run(name, **variables):
        command = [sys.executable, "-m", "ewdp_ray", "run", folder / "table.parquet", "--out", folder / name]
        command += [f"--address=ray://127.0.0.1:{port}", "--no-tracking", "--workers=3"]
        command += [f"--{key.replace('_', '-')}={QUICK[key]}" for key in ("warmup", "draws", "max_sweeps")]
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        return done.returncode, done.stderr

    return {"client": run("client"), "wrong_token": run("refused", RAY_AUTH_TOKEN="0" * 64)}


def connection_is_lost(port):
    """The head's server for clients is killed during a call."""
    ray_tmp = Path(os.environ["RAY_TMPDIR"], "ray")
    sessions = set(ray_tmp.iterdir())
    os.environ["RAY_CLIENT_RECONNECT_GRACE_PERIOD"] = "1"
    with Engine(on_ray=True, address=f"ray://127.0.0.1:{port}", workers=1, progress=Recorder()) as engine:
        list(engine.map(abs, [1], start_workers=True))
        call = in_background(lambda: list(engine.map(time.sleep, [600] * 3, start_workers=True)))
        time.sleep(1)
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if "ray.util.client.server" in process.cmdline():
                    process.kill()
        error = call.exception(timeout=200)
    return {"lost": repr(error), "rays_started": len(set(ray_tmp.iterdir()) - sessions)}


def main(folder):
    quick_to_notice = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 300}
    head = {"num_cpus": 0, "resources": RESOURCES, "include_dashboard": False, "no_monitor": True}
    head |= {"_system_config": quick_to_notice, "ray_client_server_port": (port := free_port())}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    try:
        seen = nodes_join_and_one_leaves(cluster, folder)
        seen |= queue_drains(cluster, folder)
        seen |= from_elsewhere(port, folder)
        seen |= connection_is_lost(port)
    finally:
        cluster.shutdown()
    (folder / "seen.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
