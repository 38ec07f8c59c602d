"""The MLflow commands that users are given to paste."""

import json
import re
import subprocess
import sys
from pathlib import Path

from ewdp_ray.terminal.console import say_mlflow
from ewdp_ray.tracking.commands import mlflow_command
from ewdp_ray.tracking.destination import OFFLINE

ROOT = Path(__file__).parents[2]
URI = "sqlite:////data/it's $5 & `x`/mlflow.db"


def test_the_printed_command_hands_mlflow_the_guards_and_the_store(tmp_path, capsys):
    say_mlflow(URI, "1")
    command = capsys.readouterr().out.splitlines()[0].removeprefix("MLflow:")
    # The shell's work is under test, so the program only says what it was given.
    echo = "import json, os, sys; print(json.dumps([dict(os.environ), sys.argv[1:]]))"
    (tmp_path / "mlflow").write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{echo}" "$@"\n')
    (tmp_path / "mlflow").chmod(0o755)
    environment, arguments = json.loads(subprocess.check_output(command, shell=True, env={"PATH": tmp_path}))
    assert environment.items() >= (OFFLINE | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}).items()
    assert arguments == ["ui", "--backend-store-uri", URI]


def test_powershell_gets_its_own_quoting_and_no_empty_variable():
    assert mlflow_command("db", "upgrade", URI, powershell=True) == (
        "$env:MLFLOW_DISABLE_TELEMETRY='true'; $env:MLFLOW_MODEL_CATALOG_URI='file:///no-catalogue'; "
        "mlflow db upgrade 'sqlite:////data/it''s $5 & `x`/mlflow.db'"
    )


def test_the_manual_starts_no_unguarded_server():
    pages = "\n".join(
        page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    )
    blocks = re.findall(r"```\w*\n(.*?)```", pages, re.DOTALL)
    starts = [block for block in blocks if re.search("mlflow (ui|server)", block)]
    assert starts
    assert all(name in block for block in starts for name in OFFLINE)
