"""Settings and data for every test."""

import json
import os
import shutil
import signal
from pathlib import Path

import filelock
import pytest

# Ray, MLflow and boto read these on import. Without them they contact outside hosts.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="disabled",
    RAY_GRAFANA_HOST="DISABLED",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_MODEL_CATALOG_URI="",
    MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
    AWS_EC2_METADATA_DISABLED="true",
)

# At Ray's own low priority, a worker beside the other tests takes twenty times as long to start.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112

# A shell ignores SIGINT for a job in the background, and the tests' own children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = Path(__file__).parent / "data"
# Each of these takes long and cannot be divided, so none should start last.
SLOW_FIRST = ("test_manual", "test_joined_ray", "test_submit", "test_exact_posterior", "test_small_scales")


def pytest_configure(config):
    """Compile once, and not in each of the processes that share the tests."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        from ewdp_ray.engine.runtime.compilation import compile_missing, compile_once

        compile_missing()
        compile_once("demand")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (item.path.stem not in SLOW_FIRST, item.path.parent.name == "tables"))


@pytest.fixture(scope="session")
def ready_store(tmp_path_factory, worker_id):
    """Puts an empty MLflow database in a folder, and gives its URI. Its migrations run once for all tests."""
    base = tmp_path_factory.getbasetemp()
    template = (base if worker_id == "master" else base.parent) / "ready.db"
    with filelock.FileLock(f"{template}.lock"):
        if not template.exists():
            from mlflow import MlflowClient

            MlflowClient(f"sqlite:///{template}")
    return lambda folder: f"sqlite:///{shutil.copy(template, Path(folder, 'mlflow.db'))}"


@pytest.fixture(scope="session")
def reference():
    """Independently computed likelihoods, competition measures and exact posteriors."""
    return json.loads((DATA / "values.json").read_text())


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, for which no host but this one exists."""
    from playwright.sync_api import sync_playwright

    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        yield chromium
        chromium.close()
