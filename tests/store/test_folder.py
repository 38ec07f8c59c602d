import subprocess
import sys

import pytest

from ewdp_ray.common.credentials import redact
from ewdp_ray.errors import InputError
from ewdp_ray.store.folder import StorageError, open_folder
from ewdp_ray.store.lock import locked
from ewdp_ray.store.names import file_stem


@pytest.mark.parametrize("scheme", ["", "file://", "memory://"])
def test_files_are_written_listed_read_and_removed(tmp_path, scheme):
    folder = open_folder(f"{scheme}{tmp_path}/run")
    assert folder.names() == []
    (tmp_path / "source").write_bytes(b"copied")
    folder.write("a.txt", b"first")
    folder.write("a.txt", b"second")
    folder.write("inner/b.txt", tmp_path / "source")
    assert folder.names() == ["a.txt", "inner"]
    assert (folder.read("a.txt"), folder.read("inner/b.txt")) == (b"second", b"copied")
    folder.remove("inner/b.txt")
    folder.remove("never there")
    assert not folder.exists("inner/b.txt")
    with pytest.raises(FileNotFoundError):
        folder.read("inner/b.txt")


def test_a_failed_write_leaves_the_old_content_and_nothing_else(tmp_path):
    folder = open_folder(tmp_path)
    folder.write("a.txt", b"old")
    with pytest.raises(StorageError, match=r"Cannot write .*a\.txt"):
        folder.write("a.txt", tmp_path / "unreadable")
    assert folder.names() == ["a.txt"]
    assert folder.read("a.txt") == b"old"


def test_an_unknown_scheme_is_refused_without_its_password():
    with pytest.raises(InputError, match=r"Cannot open nosuch://\*\*\*@host/run") as refusal:
        open_folder("nosuch://me:hunter2@host/run")
    assert "hunter2" not in str(refusal.value)


def test_a_file_cannot_be_the_folder(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="Choose another --out"), locked(open_folder(tmp_path / "taken")):
        pass


def test_a_lock_blocks_while_its_process_lives_and_not_after(tmp_path):
    script = (
        "import sys; from ewdp_ray.store import folder, lock\n"
        "with lock.locked(folder.open_folder(sys.argv[1])): print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with pytest.raises(InputError, match="Another run is writing"), locked(open_folder(tmp_path)):
            pass
        holder.kill()
    with locked(open_folder(tmp_path)):
        pass


def test_file_stems_are_plain_and_distinct():
    names = [
        "Nuts",
        "nuts",
        "NUTS",
        "../up",
        "..",
        "",
        "a/b",
        "a\\b",
        "a b",
        "CON",
        "日本",
        "中国",
        "x" * 999,
    ]
    names += ["x" * 1000, "caf\u00e9", "cafe\u0301", "<b>Nuts</b>", "=1+1", "nul\0"]
    stems = [file_stem(name) for name in names]
    assert len(set(stems)) == len(names)
    assert all(set(stem) <= set("abcdefghijklmnopqrstuvwxyz0123456789-") and len(stem) < 60 for stem in stems)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://me:p@ss@db:5432/mlflow", "postgresql://***@db:5432/mlflow"),
        ("Cannot read s3://KEY:se/cr+et@bucket/run now", "Cannot read s3://***@bucket/run now"),
        ("https://token@host/a", "https://***@host/a"),
        ("https://host/a.csv?X-Amz-Signature=abc&part=2", "https://host/a.csv?X-Amz-Signature=***&part=2"),
        ("mysql://host/db?user=me&password=abc", "mysql://host/db?user=me&password=***"),
        ("http://host:5000/a@b", "http://host:5000/a@b"),
        ("s3://bucket/team@shop/run", "s3://bucket/team@shop/run"),
        ("Nuts & key=bolts @ home", "Nuts & key=bolts @ home"),
    ],
)
def test_credentials_are_masked_and_nothing_else(text, shown):
    assert redact(text) == shown


def test_a_file_is_known_under_another_case_only_if_it_is_the_same(tmp_path):
    folder = open_folder(tmp_path)
    for name in ("a.csv", "b.csv"):
        folder.write(name, b"")
    # A link is what a disk that ignores case amounts to.
    (tmp_path / "A.csv").hardlink_to(tmp_path / "a.csv")
    (tmp_path / "B.csv").touch()
    inputs = {folder.location_of(name) for name in ("A.csv", "B.csv", "C.csv")}
    assert [folder.is_among(f"{letter}.csv", inputs) for letter in "aBbc"] == [True, True, False, False]


def test_on_windows_a_file_that_is_open_is_named_as_the_likely_cause(tmp_path, monkeypatch):
    monkeypatch.setattr("ewdp_ray.store.folder._ON_WINDOWS", True)
    with pytest.raises(StorageError, match="Close it"), open_folder(tmp_path).explaining("write", "a.xlsx"):
        raise PermissionError(13, "Access is denied")
