"""Real servers on loopback."""

import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ewdp_ray.tracking.commands import mlflow_command
from tests.cli.support import free_port


@contextmanager
def serving(command, health, **options):
    """Run a server until the context ends, which starts once `health` answers."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with tempfile.TemporaryFile() as log:
        server = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT, **options)
        try:
            for _ in range(900):
                with suppress(OSError), direct.open(health, timeout=30):
                    break
                if server.poll() is not None:
                    log.seek(0)
                    raise RuntimeError(log.read().decode())
                time.sleep(0.2)
            else:
                raise TimeoutError(f"{health} never answered.")
            yield
        finally:
            with suppress(psutil.NoSuchProcess):
                family = [server, *server.children(recursive=True)]
                server.terminate()
                psutil.wait_procs([server], timeout=20)
                for process in family:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


@contextmanager
def mlflow_server(folder):
    """MLflow's server and UI for the mlflow.db in a folder. Gives its address."""
    port = free_port()
    command = mlflow_command("ui", "--host", "127.0.0.1", "--port", str(port), "--workers", "1")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with serving(["bash", "-c", command], f"http://127.0.0.1:{port}/health", cwd=folder, env=environment):
        yield f"http://127.0.0.1:{port}"
