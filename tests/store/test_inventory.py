"""A run removes and replaces only the files that runs have written."""

import json
import shutil

import polars as pl
import pytest

from ewdp_ray.errors import InputError
from ewdp_ray.store.folder import StorageError
from ewdp_ray.store.inventory import INVENTORY
from ewdp_ray.store.names import result_file
from ewdp_ray.store.run import annotate, load
from tests.cli.support import ewdp
from tests.conftest import DATA
from tests.engine.support import Interrupter, Recorder, analyse, assert_same_results, contents, small_table

TABLE, OTHER = small_table(2), small_table(1, 30)
USERS = [
    *("notes.txt", "changes.parquet", "csv/april.csv", "csv/mine/products.csv", "report/talk.html"),
    *("draws/mine.npz", "draws/dairy-0123456789ab.npz", "checkpoints/model.fit.npz"),
]


def plant(folder):
    for name in USERS:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def planted(folder):
    return all((folder / name).read_text() == name for name in USERS)


def test_resuming_and_overwriting_spare_the_users_files_and_leave_none_of_the_runs(tmp_path):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    run = analyse(TABLE, used, report=True, csv=True)
    plant(used)
    (used / result_file(run.categories["category"][0])).unlink()
    analyse(TABLE, used, report=True, csv=True)
    assert planted(used)
    analyse(OTHER, used, overwrite=True)
    analyse(OTHER, fresh)
    plant(fresh)
    assert planted(used)
    assert contents(used).keys() == contents(fresh).keys()


def test_a_folder_of_format_1_is_cleared_of_its_own_files_alone(tmp_path):
    used, fresh = shutil.copytree(DATA / "stored" / "format-1-drawn", tmp_path / "used"), tmp_path / "fresh"
    plant(used)
    analyse(OTHER, used, overwrite=True)
    analyse(OTHER, fresh)
    plant(fresh)
    assert planted(used)
    assert contents(used).keys() == contents(fresh).keys()


def test_an_input_is_never_removed_nor_replaced(tmp_path):
    analyse(TABLE, tmp_path, csv=True)
    source, options = tmp_path / "csv" / "products.csv", {"overwrite": True, "columns": {"eta": "ac"}}
    before = contents(tmp_path)
    for name in (source, tmp_path / "products.parquet"):
        with pytest.raises(InputError, match="is an input"):
            analyse(str(name), tmp_path, csv=True, **options)
    assert contents(tmp_path) == before
    analyse(str(source), tmp_path, **options)
    analyse(OTHER, tmp_path, overwrite=True)
    assert source.read_bytes() == before[source.relative_to(tmp_path)]


def test_a_users_file_of_one_of_our_names_stops_a_run_and_a_report(tmp_path):
    analyse(OTHER, tmp_path)
    (tmp_path / "results.xlsx").write_text("mine")
    with pytest.raises(InputError, match=r"results\.xlsx.*move that file"):
        analyse(TABLE, tmp_path, report=True, overwrite=True)
    assert ewdp("report", tmp_path).status == 2
    assert (tmp_path / "results.xlsx").read_text() == "mine"


def test_a_recorded_name_cannot_lead_out_of_the_folder(tmp_path):
    analyse(OTHER, tmp_path / "run")
    (outside := tmp_path / "mine.txt").touch()
    (tmp_path / "run" / INVENTORY).write_text(json.dumps(["../mine.txt", "csv/../../mine.txt", str(outside)]))
    (tmp_path / "run" / "run.json").unlink()
    analyse(TABLE, tmp_path / "run", overwrite=True)
    assert outside.exists()


def test_another_tables_checkpoint_is_never_resumed(tmp_path):
    first, second = (small_table(1).with_columns(pl.col("cross_elasticity") * scale) for scale in (1, 2))
    for table, out in ((first, "first"), (second, "second")):
        with pytest.raises(StorageError, match="stopped"):
            analyse(table, tmp_path / out, Interrupter())
    shutil.copytree(tmp_path / "first/checkpoints", tmp_path / "second/checkpoints", dirs_exist_ok=True)
    progress = Recorder()
    assert_same_results(analyse(second, tmp_path / "second", progress), analyse(second, tmp_path / "whole"))
    assert not progress.said("resumes")


def test_a_run_that_was_replaced_cannot_be_annotated(tmp_path):
    stale = analyse(OTHER, tmp_path)
    analyse(OTHER, tmp_path, seed=1, overwrite=True)
    with pytest.raises(StorageError, match="replaced"):
        annotate(stale, mlflow_run_id="stale")
    assert load(tmp_path).info["mlflow_run_id"] is None
