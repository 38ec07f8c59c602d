"""Writing a run's folder, so that a run stopped at any moment can carry on.

run.json comes first and says "running". Each category is then committed as one file. Last come the
tables, and run.json says "finished".
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import polars as pl

from ewdp_ray.errors import InputError
from ewdp_ray.store.archive import DamagedError
from ewdp_ray.store.assembly import Assembly
from ewdp_ray.store.background import map_ahead
from ewdp_ray.store.checkpoint import Fit
from ewdp_ray.store.folder import PARTIAL, Folder, StorageError, scratch_folder
from ewdp_ray.store.lock import Check, locked
from ewdp_ray.store.manifest import MANIFEST, read_manifest, write_manifest
from ewdp_ray.store.names import CSV, PAGES, REPORT, WORKBOOK, file_stem
from ewdp_ray.store.result import DRAWS, CategoryResult, result_file, stored_result
from ewdp_ray.store.run import Run

CHECKPOINTS = "checkpoints"
_DERIVED = (REPORT, WORKBOOK, PAGES, CSV)


class RunWriter:
    """A locked folder. Nothing in it changes until `begin`, so that several can be checked first.

    Different threads may handle different categories.
    """

    def __init__(
        self, folder: Folder, check_lock: Check, info: dict[str, Any], earlier: dict[str, Any]
    ) -> None:
        self.folder = folder
        self._check_lock = check_lock
        self._info = info
        self._earlier = earlier
        self._resumes = self._earlier.get("analysis") == info["analysis"]
        self._checkpoints: defaultdict[str, set[str]] = defaultdict(set)
        self._results: set[str] = set()
        self._has_new_results = False

    def begin(self) -> None:
        """Clear any other analysis away, and mark the folder as holding this one, unfinished."""
        fresh: dict[str, Any] = {"started": _now(), "mlflow_run_id": None, "tables": []}
        if self._resumes:
            self._info = {**fresh, **self._earlier, **self._info}
            for name in self._tidy(CHECKPOINTS):
                self._checkpoints[name.partition(".")[0]].add(name)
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
        self._has_new_results = True
        for name in self._checkpoints.pop(file_stem(category), ()):
            self.folder.remove(f"{CHECKPOINTS}/{name}")

    def save_checkpoint(self, category: str, purpose: str, fit: Fit) -> None:
        name = _checkpoint_name(category, purpose)
        self._write(f"{CHECKPOINTS}/{name}", fit.to_bytes())
        self._checkpoints[file_stem(category)].add(name)

    def checkpoint(self, category: str, purpose: str) -> Fit | None:
        """The saved fit, if there is one. Raises DamagedError."""
        name = _checkpoint_name(category, purpose)
        if name not in self._checkpoints.get(file_stem(category), ()):
            return None
        return Fit.from_bytes(self.folder.read(f"{CHECKPOINTS}/{name}"))

    def finish(self, roster: pl.DataFrame, tables: Mapping[str, pl.DataFrame], **entries: Any) -> Run:
        """Write the tables: the rows of every done category in `roster`, after any in `tables`."""
        if self._resumes and self._has_new_results:
            self._remove(_DERIVED)
        with scratch_folder() as scratch:
            assembly = Assembly(roster, tables, scratch)
            for rows in map_ahead(self._tables_of, roster.filter(status="done")["category"]):
                assembly.add(rows)
            # Listed before they are written, so that --overwrite knows them to be ours.
            self._write_manifest(tables=assembly.names)
            for name in assembly.names:
                self._check_lock()
                self.folder.write(f"{name}.parquet", assembly.parquet(name))
        if "failed" not in roster["status"]:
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
        # Without a manifest, folders of our names may be the user's, and are only written into.
        if self._earlier:
            # If this is interrupted, what is left must not pass for a finished run, nor for this one.
            write_manifest(self.folder, {**self._earlier, "status": "running", "analysis": None})
            self._remove(_our_names(self._earlier["tables"]))

    def _remove(self, names: Iterable[str]) -> None:
        for name in set(names).intersection(self.folder.names()):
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
def claim(
    folder: Folder, info: dict[str, Any], tables: Collection[str], *, overwrite: bool
) -> Iterator[RunWriter]:
    """Lock a folder for the analysis that `info` describes: "analysis" is a digest of "identity".

    `tables` names all that the run may write. Raises InputError if the folder is in use, or is occupied
    and `overwrite` is false.
    """

    def earlier() -> dict[str, Any]:
        if not overwrite:
            return _same_analysis(folder, info, tables)
        with suppress(InputError):
            return read_manifest(folder) or {}
        return {}

    # The first look spares a folder that is refused from getting a lock file.
    earlier()
    with locked(folder) as check_lock:
        yield RunWriter(folder, check_lock, info, earlier())


def _same_analysis(folder: Folder, info: dict[str, Any], tables: Collection[str]) -> dict[str, Any]:
    """The manifest of an earlier attempt, or nothing if the folder is free."""
    fix = "Choose another --out, or pass --overwrite to replace"
    earlier = read_manifest(folder)
    if earlier is None:
        if clashes := sorted(_our_names(tables).intersection(folder.names())):
            raise InputError(
                f"{folder.location} has no {MANIFEST}, but holds {clashes[0]}, which a run could replace. "
                f"{fix} files of the same names."
            )
        return {}
    if earlier.get("analysis") != info["analysis"]:
        stored = earlier.get("identity", {})
        differing = ", ".join(name for name, value in info["identity"].items() if stored.get(name) != value)
        detail = f" (what differs: {differing})" if differing else ""
        raise InputError(f"{folder.location} holds a different analysis{detail}. {fix} it.")
    return earlier


def _our_names(tables: Iterable[str]) -> set[str]:
    return {*_DERIVED, CHECKPOINTS, DRAWS, *(f"{table}.parquet" for table in tables)}


def _checkpoint_name(category: str, purpose: str) -> str:
    return f"{file_stem(category)}.{purpose}.npz"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
