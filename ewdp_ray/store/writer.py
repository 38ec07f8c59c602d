"""Writing a run's folder, so that a run stopped at any moment can carry on.

run.json comes first and says "running". Each category is then committed as one file. Last come the
tables, and run.json says "finished".
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import polars as pl

from ewdp_ray.errors import InputError
from ewdp_ray.store.archive import DamagedError
from ewdp_ray.store.assembly import Assembly
from ewdp_ray.store.checkpoint import Fit
from ewdp_ray.store.folder import PARTIAL, Folder, StorageError
from ewdp_ray.store.lock import Check, locked
from ewdp_ray.store.manifest import MANIFEST, read_manifest, write_manifest
from ewdp_ray.store.names import file_stem
from ewdp_ray.store.result import DRAWS, CategoryResult, result_file, stored_result
from ewdp_ray.store.run import Run

CHECKPOINTS = "checkpoints"
_DERIVED = ("report.html", "results.xlsx", "report", "csv")
_OURS = (*_DERIVED, CHECKPOINTS, DRAWS)


class RunWriter:
    """A locked folder. Nothing in it changes until `begin`, so that several can be checked first."""

    def __init__(self, folder: Folder, check_lock: Check, info: dict[str, Any], overwrite: bool) -> None:
        self.folder = folder
        self._check_lock = check_lock
        self._info = info
        self._earlier = _earlier_manifest(folder, overwrite)
        self.resumes = self._earlier.get("analysis") == info["analysis"]
        self._checkpoints: set[str] = set()
        self._results: set[str] = set()
        if not self.resumes and not overwrite:
            _refuse_if_occupied(folder, self._earlier, info["identity"])

    def begin(self) -> None:
        """Clear any other analysis away, and mark the folder as holding this one, unfinished."""
        fresh = {"started": _now(), "mlflow_run_id": None, "tables": []}
        if self.resumes:
            self._info = {**fresh, **self._earlier, **self._info}
            self._checkpoints = set(self._tidy(CHECKPOINTS))
            self._results = set(self._tidy(DRAWS))
        else:
            self._info = {**fresh, **self._info}
            self._clear()
        self._tidy("")
        self._write_manifest(status="running")

    def holds(self, category: str, key: str) -> bool:
        """Whether an earlier attempt at this analysis finished the category, and its file is intact."""
        listed = result_file(category).rpartition("/")[2] in self._results
        return listed and stored_result(self.folder, category, key) is not None

    def save_result(self, category: str, result: CategoryResult) -> None:
        self._write(result_file(category), result.content)
        for name in [name for name in self._checkpoints if name.startswith(f"{file_stem(category)}.")]:
            self.folder.remove(f"{CHECKPOINTS}/{name}")
            self._checkpoints.remove(name)

    def save_checkpoint(self, category: str, purpose: str, fit: Fit) -> None:
        name = _checkpoint_name(category, purpose)
        self._write(f"{CHECKPOINTS}/{name}", fit.to_bytes())
        self._checkpoints.add(name)

    def checkpoint(self, category: str, purpose: str) -> Fit | None:
        """The saved fit, if there is one. Raises DamagedError."""
        name = _checkpoint_name(category, purpose)
        if name not in self._checkpoints:
            return None
        return Fit.from_bytes(self.folder.read(f"{CHECKPOINTS}/{name}"))

    def finish(self, roster: pl.DataFrame, tables: Mapping[str, pl.DataFrame], **entries: Any) -> Run:
        """Write the tables: the rows of every done category in `roster`, after any in `tables`."""
        with self.folder.explaining("write", "*.parquet"), Assembly(roster, tables) as assembly:
            for category in roster.filter(status="done")["category"]:
                assembly.add(self._tables_of(category))
            # Listed before they are written, so that --overwrite knows them to be ours.
            self._write_manifest(tables=assembly.names)
            for name in assembly.names:
                self._check_lock()
                self.folder.write(f"{name}.parquet", assembly.parquet(name))
        if not self._checkpoints:
            self.folder.remove(CHECKPOINTS)
        self._write_manifest(status="finished", finished=_now(), **entries)
        return Run(self.folder, read_manifest(self.folder) or {})

    def _tables_of(self, category: str) -> dict[str, pl.DataFrame]:
        try:
            return CategoryResult(self.folder.read(result_file(category))).tables
        except (FileNotFoundError, DamagedError):
            raise StorageError(
                f"{self.folder.location}/{result_file(category)} was changed while the run was going. "
                "Run the same command again to restore it."
            ) from None

    def _clear(self) -> None:
        if self._earlier:
            # If this is interrupted, what is left must not pass for a finished run, nor for this one.
            write_manifest(self.folder, {**self._earlier, "status": "running", "analysis": None})
        ours = {*_OURS, *(f"{table}.parquet" for table in self._earlier.get("tables", ()))}
        # Without a manifest, folders of these names may be the user's, and are only written into.
        for name in ours.intersection(self.folder.names()) if self._earlier else ():
            self.folder.remove(name)

    def _tidy(self, subfolder: str) -> list[str]:
        """Remove what a killed run left half written, and list the rest."""
        names = self.folder.names(subfolder)
        for name in names:
            if name.endswith(PARTIAL):
                self.folder.remove(f"{subfolder}/{name}".lstrip("/"))
        return [name for name in names if not name.endswith(PARTIAL)]

    def _write(self, name: str, content: bytes) -> None:
        self._check_lock()
        self.folder.write(name, content)

    def _write_manifest(self, **entries: Any) -> None:
        self._check_lock()
        self._info.update(entries)
        write_manifest(self.folder, self._info)


@contextmanager
def claim(folder: Folder, info: dict[str, Any], *, overwrite: bool) -> Iterator[RunWriter]:
    """Lock a folder for the analysis that `info` describes: "analysis" is a digest of "identity".

    Raises InputError if the folder is in use, or holds another analysis and `overwrite` is false.
    """
    with locked(folder) as check_lock:
        yield RunWriter(folder, check_lock, info, overwrite)


def _earlier_manifest(folder: Folder, overwrite: bool) -> dict[str, Any]:
    with suppress(*[InputError] if overwrite else []):
        return read_manifest(folder) or {}
    return {"tables": []}


def _refuse_if_occupied(folder: Folder, earlier: dict[str, Any], identity: dict[str, Any]) -> None:
    fix = "Choose another --out, or pass --overwrite to replace"
    if earlier:
        stored = earlier.get("identity", identity)
        differing = ", ".join(name for name, value in identity.items() if stored.get(name) != value)
        detail = f" (what differs: {differing})" if differing else ""
        raise InputError(f"{folder.location} holds a different analysis{detail}. {fix} it.")
    if clashes := [name for name in folder.names() if name in _OURS or name.endswith(".parquet")]:
        raise InputError(
            f"{folder.location} has no {MANIFEST}, but holds {clashes[0]}, which a run could replace. "
            f"{fix} files of the same names."
        )


def _checkpoint_name(category: str, purpose: str) -> str:
    return f"{file_stem(category)}.{purpose}.npz"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
