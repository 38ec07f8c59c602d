"""The process that hosts an embedded Ray: `python -m ewdp_ray.engine.runtime.head FOLDER CPUS lean|public`.

It prints the cluster's address, and lives until its standard input closes. That happens however the
driver ends, so neither Ray's processes nor its files outlast a run.
"""

import os
import shutil
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

import psutil

from ewdp_ray.engine.runtime.children import private_input
from ewdp_ray.engine.runtime.guard import RESOURCES

# Ray holds several files open for each worker. At first, Linux allows only 1,024, and macOS 256.
_OPEN_FILES = (65536, 10240)


def main() -> None:
    folder, cpus, way = sys.argv[1:]
    watcher = threading.Thread(target=_end_with_driver, args=(private_input(), folder), daemon=True)
    watcher.start()
    _allow_open_files()
    # Whatever Ray prints must not pass for the address.
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as driver:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        print((_start_lean if way == "lean" else _start_public)(folder, int(cpus)), file=driver)
    watcher.join()


def _allow_open_files() -> None:
    """Ray's processes inherit the limit. macOS may refuse the larger one, though it reports no ceiling."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and soft < allowed:
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            return


def _start_public(folder: str, cpus: int) -> str:
    os.environ["RAY_TMPDIR"] = folder
    import ray

    ray.init(address="local", num_cpus=cpus, num_gpus=0, resources=dict(RESOURCES), include_dashboard=False)
    return ray.get_runtime_context().gcs_address


def _start_lean(folder: str, cpus: int) -> str:
    """What `ray.init` starts, less the dashboard and the monitors, which take half of its CPU time.

    `ray.init` has no options for that, so this is only for the releases of Ray on which it has been tried.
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


def _end_with_driver(driver: BinaryIO, folder: str) -> None:
    driver.read()
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)
    # The main thread may still be starting Ray.
    os._exit(0)


if __name__ == "__main__":
    main()
