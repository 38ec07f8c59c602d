"""Real Ray, real processes and real signals. Every disturbed run must equal the undisturbed one."""

import ipaddress
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from ewdp_ray.errors import InputError
from ewdp_ray.store.run import load
from tests.engine.support import Recorder, analyse, assert_same_results, small_table

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return analyse(small_table(), tmp_path_factory.mktemp("undisturbed"))


@contextmanager
def paused_driver(out, **options):
    """Gives the process, and the categories that it has finished."""
    command = [sys.executable, "-m", "tests.engine.paused_driver", out, json.dumps(options)]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as driver:
        try:
            yield driver, json.loads(driver.stdout.readline())
        finally:
            driver.kill()


def survivors(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while (processes := list(filter(lives, processes))) and time.monotonic() < deadline:
        time.sleep(0.1)
    return processes


class ActorKiller(Recorder):
    """Notes Ray's processes and sockets half-way, and kills every actor."""

    def __init__(self):
        super().__init__()
        self._others = set(psutil.Process().children(recursive=True))
        self.processes, self.sockets, self.actors = [], [], []

    def advanced(self, category, sweeps, target):
        super().advanced(category, sweeps, target)
        if self.is_half_way and not self.processes:
            self.processes = list(set(psutil.Process().children(recursive=True)) - self._others)
            for process in self.processes:
                # Ray ends idle workers when it likes.
                with suppress(psutil.NoSuchProcess):
                    self.sockets += process.net_connections()
                    if "ChainActor" in " ".join(process.cmdline()):
                        self.actors.append(process)
                    if process.name() == "raylet":
                        self.environment = process.environ()
            self.home_files = os.listdir(self.environment["HOME"])  # noqa: PTH208
            for actor in self.actors:
                actor.kill()


@pytest.fixture(scope="module")
def embedded(tmp_path_factory, undisturbed):
    progress, environment = ActorKiller(), dict(os.environ)
    run = analyse(small_table(), tmp_path_factory.mktemp("embedded"), progress, engine="ray", workers=2)
    return run, progress, {name for name, value in os.environ.items() if environment.get(name) != value}


def test_killed_actors_are_replaced_and_the_draws_are_those_of_the_local_engine(embedded, undisturbed):
    run, progress, _ = embedded
    assert 1 <= len(progress.actors) <= 2
    assert progress.said("A worker was lost")
    assert_same_results(run, undisturbed)


def test_the_embedded_ray_has_sockets_on_loopback_only(embedded):
    sockets = embedded[1].sockets
    assert any(one.status == psutil.CONN_LISTEN for one in sockets)
    hosts = {end.ip.removeprefix("::ffff:") for one in sockets for end in (one.laddr, one.raddr) if end}
    assert all(ipaddress.ip_address(host).is_loopback for host in hosts), hosts


def test_the_embedded_ray_has_a_token_and_a_home_that_stops_its_cloud_probes(embedded):
    progress = embedded[1]
    assert progress.environment["RAY_AUTH_MODE"] == "token"
    assert "ray_bootstrap_config.yaml" in progress.home_files
    assert not Path(progress.environment["HOME"]).exists()


def test_the_embedded_ray_leaves_no_process_and_no_token_behind(embedded):
    _, progress, changed_variables = embedded
    assert not survivors(progress.processes)
    assert not changed_variables & {"HOME", "RAY_AUTH_MODE", "RAY_AUTH_TOKEN"}


@pytest.mark.parametrize(
    ("stop", "engine", "checkpoint_seconds", "status"),
    [
        (signal.SIGKILL, "ray", 0, -signal.SIGKILL),
        # No checkpoint falls due in these, so one must be made on the way out.
        (signal.SIGINT, "ray", 3600, -signal.SIGINT),
        (signal.SIGTERM, "local", 3600, 128 + signal.SIGTERM),
    ],
    ids=["killed", "ctrl-c", "terminated"],
)
def test_a_stopped_driver_carries_on(tmp_path, undisturbed, stop, engine, checkpoint_seconds, status):
    options = {"engine": engine, "workers": 1, "checkpoint_seconds": checkpoint_seconds}
    with paused_driver(tmp_path, **options) as (driver, finished):
        with pytest.raises(InputError, match="Another run is writing"):
            analyse(small_table(), tmp_path)
        children = psutil.Process(driver.pid).children(recursive=True)
        driver.send_signal(stop)
        driver.stdin.close()
        assert driver.wait(60) == status
    assert bool(children) == (engine == "ray")
    assert not survivors(children)
    with pytest.raises(InputError, match="has not finished"):
        load(tmp_path)

    progress = Recorder()
    assert_same_results(analyse(small_table(), tmp_path, progress), undisturbed)
    assert {progress.outcomes[name] for name in finished} == {"restored"}
    assert max(sweeps[0] for sweeps in progress.sweeps.values()) > 4 * 60
    assert not (tmp_path / "checkpoints").exists()
