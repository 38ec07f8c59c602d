"""A job that logs straight to a database, for which MLflow would keep artifacts in the current folder.

SQLite under the name of its driver takes the path that PostgreSQL does, and needs no server.
"""

from pathlib import Path

import pytest
from mlflow import MlflowClient

from ewdp_ray.tracking.artifacts import ArtifactUploader
from ewdp_ray.tracking.connection import connect
from ewdp_ray.tracking.destination import Destination
from tests.engine.support import Recorder, analyse, small_table


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return f"sqlite+pysqlite:///{tmp_path_factory.mktemp('store')}/mlflow.db"


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    (copy := tmp_path / "runtime_resources/working_dir_files/_ray_pkg_1").mkdir(parents=True)
    monkeypatch.chdir(copy)
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    return copy


def test_a_new_experiment_keeps_its_artifacts_beside_the_runs(tmp_path, store, copy):
    progress = Recorder()
    analyse(small_table(1), tmp_path / "runs/{date}", progress, tracking=True, tracking_uri=store)
    assert not progress.said("MLflow")
    assert list(tmp_path.glob("runs/mlruns/*/*/artifacts/run.json"))
    assert not any(map(Path.is_file, copy.rglob("*")))


def test_with_no_lasting_place_no_experiment_is_made(tmp_path, store, monkeypatch):
    monkeypatch.setattr("ewdp_ray.tracking.connection.set_tracking_uri", lambda _: None)
    with pytest.raises(LookupError, match="lasting artifact location"):
        connect(Destination.of(store, "homeless"), tmp_path)
    assert MlflowClient(store).get_experiment_by_name("homeless") is None


def test_an_experiment_that_an_earlier_job_made_in_its_copy_is_not_trusted(tmp_path, store, copy):
    client = MlflowClient(store)
    run = client.create_run(client.create_experiment("earlier", str(copy / "mlruns/1")))
    uploader = ArtifactUploader(client, tmp_path, lambda: None)
    uploader.upload(run.info, {"run.json": lambda: b"{}"})
    (failure,) = uploader.failures
    assert "use a new --experiment" in str(failure.error)
