"""The settings that keep a Ray of our own on loopback, and stop it contacting anything outside."""

import secrets
from pathlib import Path

# Some of these guards rest on Ray's internals. They have been checked in the source of each of these series,
# and no other is ever started. Before adding one, read its `get_node_ip_address`,
# `get_cluster_config_to_report`, `UsageStatsHead.run` and `_get_current_node_accelerator`, and search it for
# new addresses. Then run tests/engine with no network, under `strace -f -e trace=connect`.
CHECKED_SERIES = frozenset(f"2.{minor}" for minor in range(52, 62))
# The releases on which the private calls in head.py and embedded_ray.py have been run.
TRIED_RELEASES = frozenset(
    {"2.52.0", "2.53.0", "2.54.1", "2.55.1", "2.56.1", "2.57.1", "2.58.2", "2.59.0", "2.60.1", "2.61.0"}
)

# Ray reads these on import.
SETTINGS = {
    # Otherwise Ray finds its address by a socket to a public DNS server, and listens on the network.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # A head posts one report even to say that reports are off. With no scheme, no socket opens.
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_GRAFANA_HOST": "DISABLED",
    # Under `uv run`, Ray would copy the current folder and build an environment in it.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}

# Without a count, Ray asks a cloud's metadata service about any TPU devices that it finds.
RESOURCES = {"TPU": 0}

# Python finds the home folder by the second on Windows, and by the first elsewhere.
HOME_VARIABLES = ("HOME", "USERPROFILE")


def private_environment(home: Path) -> dict[str, str]:
    """The variables for a Ray head and its clients, with a fresh token and `home` as their home folder.

    A head probes the metadata services of three clouds unless it finds a cluster's config in its home
    folder. No variable stops that, so an empty config goes in `home`, and the user's own stays untouched.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return SETTINGS | token | dict.fromkeys(HOME_VARIABLES, str(home))
