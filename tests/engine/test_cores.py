"""CPU quotas, read from copies of the files that Linux shows."""

from pathlib import Path

import pytest

from ewdp_ray.common import threads

VERSION_1 = "5:memory:/docker/1f\n4:cpu,cpuacct:/docker/1f\n3:cpuset:/docker/1f\n0::/\n"


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "350000 100000\n"}, 3),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 64),
        ("0::/\n", {"cpu.max": "50000 100000\n"}, 1),
        ("0::/a/b\n", {"a/cpu.max": "400000 100000\n", "a/b/cpu.max": "800000 100000\n"}, 4),
        (VERSION_1, version_1("cpu", 200000), 2),
        (VERSION_1, version_1("cpu", -1) | version_1("cpu/docker/1f", 500000), 5),
        (VERSION_1, version_1("cpu", -1) | version_1("cpu/docker/2e", 500000), 64),
        (VERSION_1, version_1("cpu", 9000000), 64),
        (None, {}, 64),
    ],
    ids=["v2", "none", "half", "parent", "v1 container", "v1 host", "another's", "too many", "not Linux"],
)
def test_the_tightest_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, cores):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | ({"proc/self/cgroup": groups} if groups else {})).items():
        Path(tmp_path, name).parent.mkdir(parents=True, exist_ok=True)
        Path(tmp_path, name).write_text(text)
    monkeypatch.setattr(threads, "_ROOT", tmp_path)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.usable_cores() == cores
