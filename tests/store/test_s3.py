"""Runs in an object store: moto's S3 server, on loopback."""

import io
import json
import time

import pytest
import s3fs
from moto.server import ThreadedMotoServer

from ewdp_ray.errors import InputError
from ewdp_ray.store import lock
from ewdp_ray.store.folder import StorageError, open_folder
from ewdp_ray.store.run import load
from tests.engine.support import Interrupter, Recorder, analyse, assert_same_results, small_table

TABLE = small_table(2)


@pytest.fixture(scope="module", autouse=True)
def files():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        s3fs.S3FileSystem.clear_instance_cache()
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.mkdir("runs")
        yield files
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_run_is_read_from_resumed_in_and_carried_over_within_a_bucket(tmp_path, files):
    content = io.BytesIO()
    TABLE.write_parquet(content)
    files.pipe_file("runs/input.parquet", content.getvalue())
    source = "s3://runs/input.parquet"
    with pytest.raises(StorageError, match="stopped"):
        analyse(source, "s3://runs/first", Interrupter())
    progress = Recorder()
    analyse(source, "s3://runs/first", progress)
    assert progress.said("resumes from its checkpoint")
    assert_same_results(load("s3://runs/first"), analyse(TABLE, tmp_path))
    assert not {"checkpoints", lock.LOCK} & set(open_folder("s3://runs/first").names())

    later = analyse(source, "s3://runs/second/", previous="s3://runs/first")
    assert later.categories["carried_over"].all()
    with pytest.raises(InputError, match="different analysis"):
        analyse(TABLE, "s3://runs/first", seed=1)


def test_credentials_in_a_uri_reach_no_message_and_no_file(files):
    secret, progress = "s3://KEYID:hunter2/x@runs", Recorder()
    analyse(TABLE, f"{secret}/secret/first", progress)
    run = analyse(TABLE, f"{secret}/secret/second", progress, previous=f"{secret}/secret/first")
    with pytest.raises(StorageError) as error:
        analyse(TABLE, "s3://KEYID:hunter2/x@no-such-bucket/run", progress)
    assert not files.exists("no-such-bucket")
    stored = files.cat(files.find("runs/secret"))
    assert "runs/secret/second/run.json" in stored
    for text in [run.path, repr(run), str(error.value), *progress.messages, *map(str, stored.values())]:
        assert "hunter2" not in text
        assert "KEYID" not in text


def test_a_lease_blocks_while_it_is_held():
    folder = open_folder("s3://runs/held")
    with lock.locked(folder), pytest.raises(InputError, match="Another run"), lock.locked(folder):
        pass
    with lock.locked(folder):
        pass


def test_the_lease_of_another_machine_blocks_only_while_it_is_renewed(monkeypatch):
    folder, beats = open_folder("s3://runs/elsewhere"), iter(range(99))

    def renew(_seconds=0):
        folder.write(lock.LOCK, json.dumps({"machine": "other", "renewed": next(beats)}).encode())

    renew()
    with monkeypatch.context() as patch:
        patch.setattr(lock, "sleep", renew)
        with pytest.raises(InputError, match="Another run"), lock.locked(folder):
            pass
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.01)
    with lock.locked(folder) as check:
        check()


def test_a_run_that_has_lost_its_lease_stops_writing(monkeypatch):
    folder, usurper = open_folder("s3://runs/taken"), b'{"holder": "other"}'
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.05)

    def usurp_until_noticed(check):
        for _ in range(200):
            folder.write(lock.LOCK, usurper)
            time.sleep(0.1)
            check()

    with lock.locked(folder) as check, pytest.raises(StorageError, match="taken over"):
        usurp_until_noticed(check)
    assert folder.read(lock.LOCK) == usurper
