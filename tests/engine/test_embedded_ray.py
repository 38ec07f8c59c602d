"""Starting a Ray of our own, on releases and systems other than the usual one."""

import ipaddress
import os
import re
import resource
import sys
import tempfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil
import pytest

import ewdp_ray
from ewdp_ray.engine.runtime import embedded_ray
from ewdp_ray.engine.runtime.guard import CHECKED_SERIES, TRIED_RELEASES
from ewdp_ray.engine.session import Engine
from ewdp_ray.engine.worker_errors import EngineError
from tests.engine.support import Recorder


def ray_engine(progress):
    return Engine(on_ray=True, address=None, workers=1, progress=progress)


def process_of_the_worker(engine):
    (process,) = engine.map(lambda _: os.getpid(), [0], start_workers=True)
    return psutil.Process(process)


def test_an_untried_release_starts_by_the_public_api_with_every_guard_and_more_open_files(monkeypatch):
    monkeypatch.setattr(embedded_ray, "TRIED_RELEASES", frozenset())
    # An earlier test may have imported Ray, which the installed release can take.
    monkeypatch.setattr("ewdp_ray.engine.session.obstacle", lambda: None)
    others, limits = (
        set(psutil.Process().children(recursive=True)),
        resource.getrlimit(resource.RLIMIT_NOFILE),
    )
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        engine = ray_engine(Recorder())
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    with engine:
        raylet = process_of_the_worker(engine).parent()
        assert raylet.rlimit(psutil.RLIMIT_NOFILE)[0] >= min(10240, limits[1])
        environment, commands, sockets = raylet.environ(), "", []
        for process in set(psutil.Process().children(recursive=True)) - others:
            with suppress(psutil.NoSuchProcess):
                commands += " ".join(process.cmdline())
                sockets += process.net_connections()
        home = Path(environment["HOME"])
        assert (home / "ray_bootstrap_config.yaml").exists()
        assert (home / "ray/session_latest").exists()
    assert "log_monitor.py" in commands
    assert environment["RAY_AUTH_MODE"] == "token"
    hosts = {end.ip.removeprefix("::ffff:") for one in sockets for end in (one.laddr, one.raddr) if end}
    assert {ipaddress.ip_address(host).is_loopback for host in hosts} == {True}, hosts
    assert not home.exists()


def test_a_release_whose_guards_are_unchecked_is_never_started(monkeypatch):
    monkeypatch.setattr(embedded_ray, "CHECKED_SERIES", frozenset())
    progress = Recorder()
    with ray_engine(progress) as engine:
        assert process_of_the_worker(engine).pid == os.getpid()
    assert progress.said(f"Ray {metadata.version('ray')}")
    assert progress.said("the local engine")


def test_every_tried_release_has_had_its_guards_checked():
    assert {release.rpartition(".")[0] for release in TRIED_RELEASES} <= CHECKED_SERIES


def test_only_the_embedded_ray_uses_rays_internals():
    private = re.compile(r"\bray(\.\w+)*\._[a-z]|from ray\S* import _")
    sources = Path(ewdp_ray.__file__).parent.rglob("*.py")
    users = {path.name for path in sources if private.search(path.read_text(encoding="utf-8"))}
    assert users == {"head.py", "embedded_ray.py"}


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_only_a_system_with_socket_files_leaves_a_long_temporary_folder(tmp_path, monkeypatch, system):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(sys, "platform", system)
        folder = embedded_ray._private_folder()
    folder.rmdir()
    assert folder.parent == (tmp_path if system == "win32" else Path("/tmp"))


def test_a_temporary_folder_that_cannot_be_written_is_explained(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/dev/null")
    with pytest.raises(EngineError, match="Set TMPDIR"):
        ray_engine(Recorder())
