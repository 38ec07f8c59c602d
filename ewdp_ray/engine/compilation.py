"""Compiles the numba code once for a machine: `python -m ewdp_ray.engine.compilation PACKAGE` does a part.

A lock for each package makes every other process wait and then load the result. numba compiles on one
core, so each package gets a process of its own, and they work side by side.
"""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock

from ewdp_ray.engine.children import child_environment, module_command
from ewdp_ray.model.jit import cache_folder, cache_root

PACKAGES = ("sampler", "posterior")


class Compilation:
    """Starts at once, in the background, on whatever this machine has not compiled."""

    def __init__(self) -> None:
        self.missing = missing_packages()
        self._cancelled = threading.Event()
        self._threads = ThreadPoolExecutor(len(PACKAGES))
        self._parts = [self._threads.submit(self._compile, package) for package in self.missing]

    def wait(self) -> None:
        for part in self._parts:
            part.result()

    def close(self) -> None:
        """Give up what is left. Functions that were compiled stay in the cache."""
        self._cancelled.set()
        self._threads.shutdown()

    def _compile(self, package: str) -> None:
        marker = _marker(package)
        marker.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(marker.with_suffix(".lock"), timeout=0.2)
        while not self._cancelled.is_set():
            try:
                with lock:
                    if not marker.exists():
                        self._run_child(package)
                    return
            except filelock.Timeout:
                continue

    def _run_child(self, package: str) -> None:
        """If the child fails, so will `load`, which raises the error where it can be shown."""
        command = module_command(__name__, package)
        quiet = subprocess.DEVNULL
        environment = child_environment() | cache_setting()
        with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as child:
            while child.poll() is None:
                if self._cancelled.wait(0.1):
                    child.kill()
                    return


def cache_setting() -> dict[str, str]:
    """The variable that gives another process on this machine our cache, even if that is a temporary one."""
    return {"NUMBA_CACHE_DIR": str(cache_root().parent)}


def missing_packages() -> list[str]:
    return [package for package in PACKAGES if not _marker(package).exists()]


def load(package: str) -> None:
    """Bring a package's machine code into this process, compiling what is not cached."""
    if package == "sampler":
        from ewdp_ray.sampler.chain import compile_sampler

        compile_sampler()
    else:
        from ewdp_ray.posterior.compile import compile_summaries

        compile_summaries()


def _marker(package: str) -> Path:
    return cache_folder(package) / "complete"


if __name__ == "__main__":
    load(sys.argv[1])
    _marker(sys.argv[1]).touch()
