"""The process that hosts an embedded Ray: `python -m ewdp_ray.engine.runtime.head FOLDER CPUS`.

It prints the cluster's address, and lives until its standard input closes. That happens however the
driver ends, so neither Ray's processes nor its files outlast a run.
"""

import os
import shutil
import sys
import threading
from contextlib import suppress

import psutil

from ewdp_ray.engine.runtime.guard import RESOURCES


def main() -> None:
    folder, cpus = sys.argv[1], int(sys.argv[2])
    watcher = threading.Thread(target=_end_with_driver, args=(folder,), daemon=True)
    watcher.start()
    print(_start(folder, cpus), flush=True)
    watcher.join()


def _start(folder: str, cpus: int) -> str:
    """What `ray.init` starts, less the dashboard and the monitors, which take half of its CPU time.

    `ray.init` has no options for that. Its internals are safe to use because Ray's minor version is pinned.
    """
    from ray._private import utils
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class Head(Node):
        def start_api_server(self, **_options: object) -> None:
            self._webui_url = None

    # Each node must have a dashboard agent. That of Ray's minimal installation opens no ports.
    utils.get_dashboard_dependency_error = ImportError
    parameters = RayParams(
        num_cpus=cpus,
        num_gpus=0,
        resources=dict(RESOURCES),
        temp_dir=folder,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        _system_config={"enable_metrics_collection": False, "task_events_report_interval_ms": 0},
    )
    return Head(parameters, head=True, shutdown_at_exit=False, ray_init_cluster=True).gcs_address


def _end_with_driver(folder: str) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)
    # The main thread may still be starting Ray.
    os._exit(0)


if __name__ == "__main__":
    main()
