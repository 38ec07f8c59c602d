"""A Ray cluster that is not ours: the caller's own, a job's, or one at an address."""

import ipaddress
import os
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import psutil

from ewdp_ray.common.credentials import redact
from ewdp_ray.engine.runtime.guard import SETTINGS
from ewdp_ray.engine.runtime.ray_client import connection, is_connected, variables
from ewdp_ray.errors import InputError

_CLIENT = "ray://"
_ADVICE = (
    "This machine needs the cluster's versions of Ray and Python, and if the cluster has a token, "
    "RAY_AUTH_MODE=token and RAY_AUTH_TOKEN."
)
_ONLY_ON_A_NODE = "An address without ray:// works only on one of the cluster's own nodes."


def cluster_address(given: str | None) -> str | None:
    """The address of the cluster to join, or None if there is none.

    A Ray job has its cluster's address in RAY_ADDRESS. A web address there is meant for `ray job`.
    """
    if is_connected():
        return "auto"
    ambient = os.environ.get("RAY_ADDRESS", "")
    address = given or ("" if ambient.startswith("http") else ambient)
    return None if address in ("", "local") else address


class JoinedRay(ExitStack):
    """Making one checks the address, and does not wait for Ray. Close it after use."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        self._is_loopback = False
        if address != "auto":
            host, port = _endpoint(address)
            _check_reachable(address, host, port)
            if not address.startswith(_CLIENT):
                _check_on_a_node(address, host, port)
            self._is_loopback = _is_loopback(host)

    def connect(self) -> int:
        """Wait for the cluster, and give the number of CPUs that it has now."""
        self.enter_context(variables(SETTINGS if self._is_loopback else {}))
        # Ray would take even a web address there for the cluster that "auto" means.
        if os.environ.get("RAY_ADDRESS", "").startswith("http"):
            self.callback(os.environ.__setitem__, "RAY_ADDRESS", os.environ.pop("RAY_ADDRESS"))
        import ray

        if not ray.is_initialized():
            where = "" if self._address.startswith(_CLIENT) else f"{_ONLY_ON_A_NODE} "
            self.enter_context(connection(self._address, where + _ADVICE))
        return int(ray.cluster_resources().get("CPU", 0))


def _endpoint(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.port and parts.scheme in ("", "ray"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(
        "--address must be ray://HOST:PORT (usually port 10001), or on one of the cluster's own nodes "
        f"HOST:PORT (usually 6379) or auto, not {redact(address)!r}."
    )


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _check_reachable(address: str, host: str, port: int) -> None:
    """Ray would retry a wrong address for minutes."""
    try:
        socket.create_connection((host, port), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"No Ray cluster answers at {redact(address)}: {getattr(error, 'strerror', None) or error}. "
            "Check --address or RAY_ADDRESS. With neither, the run uses this machine."
        ) from None


def _check_on_a_node(address: str, host: str, port: int) -> None:
    """A driver shares memory with a raylet, the process that makes a machine a node, and Ray waits for one.

    A head has many names, so only its port is looked for. Another user's command line may be hidden.
    """
    for process in psutil.process_iter(["name"]):
        if process.info["name"] in ("raylet", "raylet.exe"):
            try:
                if any(word.endswith(f":{port}") for word in process.cmdline()):
                    return
            except psutil.AccessDenied:
                return
            except psutil.NoSuchProcess:
                continue
    name = f"[{host}]" if ":" in host else host
    raise InputError(
        f"--address {redact(address)} works only on one of that cluster's own nodes, and this machine is "
        f"not one. From here, use --address {_CLIENT}{name}:10001, or send the run with `ray job submit`."
    )
