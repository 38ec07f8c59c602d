"""Clusters that are not ours: real ones on loopback, with token authentication."""

import json
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import Mock

import pytest

from ewdp_ray.engine.runtime.children import child_environment
from ewdp_ray.engine.runtime.guard import private_environment
from ewdp_ray.engine.runtime.ray_client import connection
from ewdp_ray.engine.worker_errors import EngineError
from ewdp_ray.errors import InputError
from ewdp_ray.store.run import load
from tests.engine.support import analyse, assert_same_results, small_table

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    # Ray's sockets need a short path.
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        environment = child_environment() | private_environment(Path(home)) | {"RAY_TMPDIR": home}
        # Without this, Ray's server for a client sometimes dies, and a second try takes most of a minute.
        environment["GRPC_ENABLE_FORK_SUPPORT"] = "0"
        command = [sys.executable, "-m", "tests.engine.changing_cluster", folder]
        result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, timeout=900)
    assert result.returncode == 0, result.stderr.decode()
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return json.loads((folder / "seen.json").read_text())


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return analyse(small_table(7), tmp_path_factory.mktemp("undisturbed"))


def test_a_cluster_with_no_cpus_is_asked_for_the_workers_and_late_nodes_are_all_used(folder, seen):
    assert seen["asked"] == 6
    assert load(folder / "changing").info["workers"]["count"] == 3


def test_a_run_with_no_shared_disk_outlives_a_node(folder, seen, undisturbed):
    assert sum("A worker was lost" in message for message in seen["messages"]) == 1
    assert_same_results(load(folder / "changing"), undisturbed)


def test_a_map_asks_for_what_its_queue_can_use_and_then_keeps_one_worker(seen):
    # Twelve items, on a cluster of two CPUs.
    assert (seen["asked_for_a_map"], seen["asked_when_idle"], seen["free_when_idle"]) == (10, 0, 1)


def test_a_run_through_rays_client_has_the_same_results_and_a_report(folder, seen, undisturbed):
    status, log = seen["client"]
    assert status == 0, log
    assert "Traceback" not in log
    assert_same_results(load(folder / "client"), undisturbed)
    assert (folder / "client/report.html").exists()


def test_a_client_that_loses_its_cluster_stops_and_starts_no_ray_of_its_own(seen):
    assert seen["lost"].startswith("EngineError('The connection to the Ray cluster was lost")
    assert seen["rays_started"] == 0


def test_a_client_with_a_wrong_token_is_told_what_it_needs(seen):
    status, log = seen["wrong_token"]
    assert status == 1
    assert "RAY_AUTH_TOKEN" in log
    assert "Traceback" not in log


@pytest.mark.parametrize(("cause", "tries"), [("Starting Ray client server failed", 4), ("Another fault", 1)])
def test_only_a_server_that_died_as_it_started_is_asked_for_again(monkeypatch, cause, tries):
    error = ConnectionAbortedError(
        f"From server:\nTraceback (most recent call last):\nRuntimeError: {cause}."
    )
    monkeypatch.setattr("ray.init", init := Mock(side_effect=error))
    with pytest.raises(EngineError, match=f"1: {cause}. Advice"), connection("ray://127.0.0.1:1", "Advice"):
        pass
    assert init.call_count == tries


def refusal(folder, address):
    with pytest.raises(InputError) as error:
        analyse(small_table(), folder / "run", engine="ray", address=address)
    assert not (folder / "run").exists()
    return str(error.value)


@pytest.mark.parametrize("address", ["http://127.0.0.1:8265", "head", "ray://head", "127.0.0.1:port"])
def test_a_malformed_address_is_refused(tmp_path, address):
    assert "ray://HOST:PORT" in refusal(tmp_path, address)


@pytest.mark.parametrize("scheme", ["", "ray://"])
def test_an_address_where_no_ray_listens_is_refused_at_once(tmp_path, scheme):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        assert "No Ray cluster answers" in refusal(tmp_path, f"{scheme}127.0.0.1:{bound.getsockname()[1]}")


def test_a_heads_port_is_refused_on_a_machine_that_is_not_a_node(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as head:
        message = refusal(tmp_path, f"127.0.0.1:{head.getsockname()[1]}")
    assert "own nodes" in message
    assert "--address ray://127.0.0.1:10001" in message
