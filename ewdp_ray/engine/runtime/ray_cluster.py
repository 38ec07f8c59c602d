"""Getting a Ray to run on: the caller's own, one at an address, or an embedded one."""

import ipaddress
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from ewdp_ray.common.credentials import redact
from ewdp_ray.engine.runtime.children import child_environment, module_command
from ewdp_ray.engine.runtime.guard import SETTINGS, private_environment
from ewdp_ray.engine.worker_errors import EngineError
from ewdp_ray.errors import InputError

# A socket's path may have 103 bytes, of which Ray adds 64 and our folder's name 14.
_LONGEST_TEMPORARY_PATH = 25


class RayCluster(ExitStack):
    """Making one returns at once, while an embedded Ray starts in the background. Close it after use."""

    def __init__(self, address: str | None, cpus: int) -> None:
        super().__init__()
        self._head: subprocess.Popen[str] | None = None
        self._address = address or _ambient_address()
        self._client_settings: Mapping[str, str] = {}
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            return
        if self._address is None or self._address == "local":
            self._start_head(cpus)
        else:
            _check_reachable(self._address)
            self._client_settings = SETTINGS if _is_loopback(self._address) else {}

    @property
    def is_embedded(self) -> bool:
        return self._head is not None

    def connect(self) -> int:
        """Wait for the cluster, and give the number of its CPUs."""
        self.enter_context(_applied(self._client_settings))
        import ray

        if not ray.is_initialized():
            address = self._head_address() if self._head else str(self._address)
            self.callback(ray.shutdown)
            _initialise(address)
        return int(ray.cluster_resources().get("CPU", 0))

    def _start_head(self, cpus: int) -> None:
        parent = tempfile.gettempdir()
        short = parent if len(os.fsencode(parent)) <= _LONGEST_TEMPORARY_PATH else "/tmp"
        folder = Path(tempfile.mkdtemp(prefix="ewdp-", dir=short))
        self.callback(shutil.rmtree, folder, ignore_errors=True)
        private = private_environment(folder)
        self._client_settings = {name: value for name, value in private.items() if name != "HOME"}
        environment = child_environment() | private
        environment.pop("RAY_ADDRESS", None)
        self._log = folder / "head.log"
        with self._log.open("w") as log:
            # In a session of its own, Ctrl-C reaches only the driver, which saves its chains first.
            self._head = self.enter_context(
                subprocess.Popen(
                    module_command("ewdp_ray.engine.runtime.head", folder, cpus),
                    env=environment,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    text=True,
                    start_new_session=True,
                )
            )

    def _head_address(self) -> str:
        assert self._head is not None
        assert self._head.stdout is not None
        if address := self._head.stdout.readline().strip():
            return address
        cause = self._log.read_text().strip().rpartition("\n")[2]
        raise EngineError(f"Ray did not start: {cause}. To run without it, use --engine local.")


def _ambient_address() -> str | None:
    """A Ray job has its cluster's address in RAY_ADDRESS. A web address there is meant for `ray job`."""
    address = os.environ.get("RAY_ADDRESS")
    return None if not address or address.startswith("http") else address


def _host_and_port(address: str) -> tuple[str, int] | None:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        return (parts.hostname, parts.port) if parts.hostname and parts.port else None
    except ValueError:
        return None


def _is_loopback(address: str) -> bool:
    host, _ = _host_and_port(address) or ("", 0)
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _check_reachable(address: str) -> None:
    """Ray would retry a wrong address for minutes."""
    if address == "auto":
        return
    endpoint = _host_and_port(address)
    if endpoint is None or address.startswith("http"):
        raise InputError(
            f"--address must be a Ray head's HOST:PORT (usually port 6379), or auto, not {redact(address)!r}."
        )
    try:
        socket.create_connection(endpoint, timeout=10).close()
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {redact(address)}: {error.strerror or error}. "
            "Check --address, or leave it out to run on this machine."
        ) from None


def _initialise(address: str) -> None:
    import ray

    on_termination = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise EngineError(redact(f"Cannot join the Ray cluster at {address}: {error}")) from None
    finally:
        # Ray's own handler would end the process before the chains are saved.
        if on_termination is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_termination)


@contextmanager
def _applied(settings: Mapping[str, str]) -> Iterator[None]:
    """Put settings in force for this process's Ray client, and afterwards leave no trace of them."""
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        if settings:
            _reread_settings()
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
        if settings:
            _reread_settings()


def _reread_settings() -> None:
    """Ray reads its environment once, and may have been imported already."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    read = ray_constants.env_bool
    ray_constants.ENABLE_RAY_CLUSTER = read("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform == "linux")
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = read("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
