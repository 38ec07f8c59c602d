"""The README's examples, run as written, and the links between the pages."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ewdp_ray

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ours = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    subprocess.run(["bash", "-ec", script], cwd=folder, env=ours | {"PATH": path}, check=True, timeout=600)


def test_the_readmes_examples_run_from_an_empty_folder(tmp_path, monkeypatch):
    _tasks, commands = blocks("sh")
    shell(commands, tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in blocks("python"):
        exec(example, names)
    assert names["run"].categories["status"].to_list() == ["done", "done"]
    assert names["worklist"].height == names["run"].categories["flagged"].sum() > 0
    assert all(
        Path(name).exists() for name in ("runs/first/report.html", "runs/first/results.xlsx", "mlflow.db")
    )


def test_the_demo_writes_where_the_readme_says(tmp_path):
    """It runs in a copy that counts as installed, and shares this environment."""
    (tmp_path / "configs").mkdir()
    for name in ("tasks.sh", "configs/demo.toml"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    (scripts := tmp_path / ".venv/bin").mkdir(parents=True)
    (scripts / "ewdp").symlink_to(Path(sys.executable).parent / "ewdp")
    (scripts / "pip").touch(0o755)
    (tmp_path / ".venv/installed-base").touch()
    shell("bash " + blocks("sh")[0].splitlines()[0], tmp_path)
    assert ewdp_ray.load(tmp_path / "runs/demo").categories["status"].to_list() == ["done"] * 6
    assert "simulated data" in (tmp_path / "runs/demo/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
