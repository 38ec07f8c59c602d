"""From a path, folder, glob or URI to local files."""

import glob
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import unquote

from ewdp_ray.common.credentials import is_uri, split_credentials, without_secrets
from ewdp_ray.common.wording import suggestion
from ewdp_ray.errors import InputError

_SUFFIXES = {".parquet", ".pq", ".arrow", ".ipc", ".feather", ".csv", ".tsv", ".gz", ".xlsx"}
_WILDCARD = re.compile(r"[*?\[]")


class File(NamedTuple):
    """A file on this machine, the name that messages give it, and the `key=value` folders above it."""

    path: Path
    name: str
    partitions: dict[str, str | None]


@contextmanager
def local_files(source: str | os.PathLike[str]) -> Iterator[list[File]]:
    """The files that a source names, sorted. Copies of remote ones last as long as the context."""
    location = os.fspath(source)
    if not location:
        raise InputError("The input's path is empty. Name a table.")
    with tempfile.TemporaryDirectory(prefix="ewdp-input-", ignore_cleanup_errors=True) as scratch:
        yield _remote(location, Path(scratch)) if is_uri(location) else _local(location, Path(scratch))


def locations_of(source: object) -> set[str]:
    """Where a source's files lie, with links resolved, so that a run can keep from touching them."""
    if not isinstance(source, str | os.PathLike):
        return set()
    location = os.fspath(source)
    if is_uri(location):
        system, _, names = _remote_listing(location)
        if "file" in system.protocol:
            return set(map(os.path.realpath, names))
        return {without_secrets(system.unstrip_protocol(name)) for name in names}
    if (path := Path(os.path.expanduser(location))).is_fifo():  # noqa: PTH111
        return set()
    return {os.path.realpath(file.path) for file in _local(location, path)}


def _local(location: str, scratch: Path) -> list[File]:
    path = Path(os.path.expanduser(location))  # noqa: PTH111 (pathlib raises on Excel's "~$" names)
    try:
        if path.is_dir():
            found = [
                Path(folder, name) for folder, _, names in os.walk(path, onerror=_raise) for name in names
            ]
            chosen = _tables_among([file.as_posix() for file in found], path.as_posix(), location)
        elif path.is_file():
            return [File(path, location, {})]
        elif path.exists():
            return [_spooled(path, location, scratch)]
        else:
            chosen = _matches(path, location)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or location}: {error.strerror}.") from None
    return [File(Path(name), name, _partitions(name)) for name in chosen]


def _raise(error: OSError) -> None:
    raise error


def _spooled(pipe: Path, name: str, scratch: Path) -> File:
    """A pipe can be read only once, and a format is told by looking ahead."""
    if not pipe.is_fifo():
        raise InputError(f"{name} is not a file or a folder. Name a table.")
    with pipe.open("rb") as source, (scratch / "piped").open("wb") as copy:
        shutil.copyfileobj(source, copy)
    return File(scratch / "piped", name, {})


def _matches(pattern: Path, location: str) -> list[str]:
    if not _WILDCARD.search(location):
        beside = [path.name for path in pattern.parent.iterdir()] if pattern.parent.is_dir() else []
        base = "" if Path(location).expanduser().is_absolute() else f", which starts from {Path.cwd()}"
        fix = suggestion(pattern.name, beside[:1000]) or f" Check the path{base}."
        raise InputError(f"There is no file {location}.{fix}")
    found = {Path(name) for name in glob.glob(str(pattern), recursive=True)}  # noqa: PTH207 (absolute)
    root = _before_wildcard(pattern.as_posix())
    matched = [path.as_posix() for path in found if path.is_file()]
    below = {file.as_posix() for path in found if path.is_dir() for file in path.rglob("*") if file.is_file()}
    return _tables_among([*below, *matched], root, location, matched)


def _before_wildcard(pattern: str) -> str:
    return _WILDCARD.split(pattern)[0].rpartition("/")[0]


def _tables_among(names: Iterable[str], root: str, location: str, matched: Iterable[str] = ()) -> list[str]:
    """Leave out what Spark, Excel and file managers put beside data: `_SUCCESS`, `.crc`, `~$book.xlsx`."""
    chosen, matched = set(), set(matched)
    for name in names:
        parts = PurePosixPath(name.removeprefix(root + "/")).parts
        if "_delta_log" in parts:
            raise InputError(
                f"{location} is a Delta table, whose folder also holds deleted rows. Export it as Parquet."
            )
        if any(part.startswith((".", "_", "~$")) and part != ".." and "=" not in part for part in parts):
            continue
        if name.endswith("_$folder$"):
            continue
        suffix = PurePosixPath(name).suffix.lower()
        # Hive and Athena write their parts with no suffix.
        if name in matched or suffix in _SUFFIXES or (not suffix and any(map(str.isdigit, parts[-1]))):
            chosen.add(name)
    if not chosen:
        raise InputError(f"{location} holds no table. Name a CSV, Parquet, Arrow or Excel file.")
    return sorted(chosen)


def _partitions(name: str) -> dict[str, str | None]:
    # Parsed here, as text, because polars would read `category=007` as 7.
    pairs = [part.split("=", 1) for part in PurePosixPath(name).parts[:-1] if "=" in part]
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def _remote_listing(uri: str) -> tuple[Any, str, list[str]]:
    """The URI's file system, its path there, and the files that it names."""
    from fsspec.core import url_to_fs

    shown = without_secrets(uri)
    bare, credentials = split_credentials(uri)
    try:
        system, path = url_to_fs(bare, use_listings_cache=False, skip_instance_cache=True, **credentials)
    except ImportError:
        fix = "pip install 'ewdp-ray[s3]'" if uri.startswith("s3") else "install fsspec's package for it"
        raise InputError(f"Cannot read {shown}: its file system is not installed. Fix: {fix}.") from None
    except Exception as error:
        raise _unreachable(shown, error) from None
    try:
        return system, path, _remote_names(system, path, shown)
    except InputError:
        raise
    except Exception as error:  # Each file system has errors of its own.
        raise _unreachable(shown, error) from None


def _remote(uri: str, scratch: Path) -> list[File]:
    system, path, names = _remote_listing(uri)
    shown, copies = without_secrets(uri), [scratch / str(number) for number in range(len(names))]
    try:
        for name, copy in zip(names, copies, strict=True):
            system.get_file(name, str(copy))
    except Exception as error:
        raise _unreachable(shown, error) from None
    if names == [path]:
        return [File(copies[0], shown, {})]
    return [
        File(copy, without_secrets(system.unstrip_protocol(name)), _partitions(name))
        for name, copy in zip(names, copies, strict=True)
    ]


def _remote_names(system: Any, path: str, shown: str) -> list[str]:
    if path.startswith(("http://", "https://")):
        return [path]
    try:
        about = system.info(path.rstrip("/"))
        # S3's console marks a folder with an empty object of its name.
        is_file = about["type"] != "directory" and (about["size"] or PurePosixPath(path).suffix)
    except FileNotFoundError:
        if not _WILDCARD.search(path):
            raise
        found = system.glob(path.rstrip("/"), detail=True)
        matched = [name for name, about in found.items() if about["type"] == "file" and about["size"]]
        below = [file for name in found.keys() - set(matched) for file in _files_below(system, name)]
        return _tables_among([*matched, *below], _before_wildcard(path), shown, matched)
    return [path] if is_file else _tables_among(_files_below(system, path), path.rstrip("/"), shown)


def _files_below(system: Any, folder: str) -> list[str]:
    """Without the empty objects that stand for folders."""
    found = system.find(folder.rstrip("/"), detail=True)
    return [name for name, about in found.items() if about["size"] or PurePosixPath(name).suffix in _SUFFIXES]


def _unreachable(shown: str, error: Exception) -> InputError:
    """The library's own words are left out, as they can quote a key or a signed address."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"There is no file {shown}. Check the address.")
    if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
        return InputError(f"Cannot read {shown}: access was refused. Check the credentials.")
    if isinstance(error, ValueError) and str(error).startswith("Protocol not known"):
        return InputError(f"Cannot read {shown}: its scheme is not one that fsspec knows.")
    cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else type(error).__name__
    return InputError(f"Cannot read {shown} ({cause}). Check the address, the endpoint and the network.")
