"""Runs in an object store: moto's S3 server, on loopback."""

import io
import json
from contextlib import ExitStack

import pytest
import s3fs
from moto.server import ThreadedMotoServer

from ewdp_ray.errors import InputError
from ewdp_ray.store import lock
from ewdp_ray.store.folder import StorageError, open_folder
from ewdp_ray.store.run import add_table, annotate, folder_of, load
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
    rival = open_folder("s3://runs/held")
    with lock.locked(folder), pytest.raises(InputError, match="Another run"), lock.locked(rival):
        pass
    with lock.locked(rival):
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
    with lock.locked(folder):
        folder.write("a.txt", b"")
    assert folder.names() == ["a.txt"]


def test_a_run_that_has_lost_its_lease_stops_writing(files):
    run, usurper = analyse(TABLE, "s3://runs/taken"), b'{"holder": "other"}'
    with lock.locked(folder_of(run)):
        files.pipe_file(f"runs/taken/{lock.LOCK}", usurper)
        before = files.cat(files.find("runs/taken"))
        with pytest.raises(StorageError, match="taken over"):
            annotate(run, seed=9)
        with pytest.raises(StorageError, match="taken over"):
            add_table(run, "more", TABLE)
    assert files.cat(files.find("runs/taken")) == before


def test_only_one_of_two_contenders_takes_over_a_stale_lease(monkeypatch):
    """The second wins while the first is between finding the holder dead and acting on that."""
    first, second = (open_folder("s3://runs/contested") for _ in range(2))
    first.write(lock.LOCK, b'{"machine": "other"}')
    monkeypatch.setattr(lock, "sleep", lambda _seconds: None)
    judge = lock._Lease._holder_lives
    with ExitStack() as held:

        def overtaken(*arguments):
            verdict = judge(*arguments)
            monkeypatch.setattr(lock._Lease, "_holder_lives", judge)
            held.enter_context(lock.locked(second))
            return verdict

        monkeypatch.setattr(lock._Lease, "_holder_lives", overtaken)
        with pytest.raises(InputError, match="Another run"), lock.locked(first):
            pass
        second.write("a.txt", b"")
    assert first.names() == ["a.txt"]


def test_brackets_in_a_name_are_not_a_pattern(files):
    analyse(TABLE, "s3://runs/week1")
    before = files.cat(files.find("runs/week1"))
    analyse(TABLE, "s3://runs/week[1]")
    run = analyse(small_table(1), "s3://runs/week[1]", overwrite=True)
    assert files.cat(files.find("runs/week1")) == before
    assert len(folder_of(run).names("draws")) == 1


def test_a_refused_delete_is_reported_and_leaves_no_lock_in_the_way(files):
    def allow_deletes(effect):
        statements = [
            {"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": "arn:aws:s3:::kept/*"},
            {
                "Effect": effect,
                "Principal": "*",
                "Action": "s3:DeleteObject",
                "Resource": "arn:aws:s3:::kept/*",
            },
        ]
        policy = json.dumps({"Version": "2012-10-17", "Statement": statements})
        files.call_s3("put_bucket_policy", Bucket="kept", Policy=policy)

    files.mkdir("kept")
    allow_deletes("Deny")
    analyse(TABLE, "s3://kept/run")
    assert analyse(TABLE, "s3://kept/run").categories.height == 2
    with pytest.raises(StorageError, match=r"Cannot remove .*s3:DeleteObject"):
        analyse(small_table(1), "s3://kept/run", overwrite=True)
    allow_deletes("Allow")
    assert analyse(small_table(1), "s3://kept/run", overwrite=True).categories.height == 1


def test_an_input_in_the_bucket_is_spared(files):
    analyse(TABLE, "s3://runs/own", csv=True)
    source = "s3://runs/own/csv/products.csv"
    before = files.cat_file(source)
    analyse(source, "s3://runs/own", overwrite=True, columns={"eta": "ac"})
    assert files.cat_file(source) == before
