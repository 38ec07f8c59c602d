"""Settings and data for every test."""

import json
import os
import shutil
from pathlib import Path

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

DATA = Path(__file__).parent / "data"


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
