"""Writing a command's table to the file that `--out` names."""

import os
from pathlib import PurePosixPath

import polars as pl

from ewdp_ray.common.credentials import is_uri, redact
from ewdp_ray.errors import InputError
from ewdp_ray.report.spreadsheet import csv_bytes, write_workbook
from ewdp_ray.store.folder import open_folder, scratch_folder
from ewdp_ray.store.names import WORKBOOK
from ewdp_ray.store.run import is_finished, load
from ewdp_ray.tables.formats.files import locations_of


class Export:
    """Checks the name before any work is done. The `inputs` must not be replaced."""

    def __init__(self, location: str, *inputs: str | None) -> None:
        parent, name = _split(location)
        self._inputs = [each for each in inputs if each is not None]
        self._folder, self._name = open_folder(parent), PurePosixPath(name)
        self._kind = self._name.suffix.lower()
        if self._kind not in (".csv", ".parquet", ".xlsx"):
            raise InputError(f"--out {redact(location)} should end in .csv, .parquet or .xlsx.")
        if any(self._is_input(each, name) for each in self._inputs):
            raise InputError(
                f"--out {redact(location)} is the input, which would be lost. Choose another name."
            )
        if is_finished(parent) and name.casefold() in (
            WORKBOOK,
            *(f"{table}.parquet" for table in load(parent).tables),
        ):
            raise InputError(f"--out {redact(location)} is one of a run's own files. Choose another name.")

    def check_beside(self, addition: str) -> None:
        """A second file is to be written, with `addition` in its name."""
        name = f"{self._name.stem}{addition}{self._name.suffix}"
        if any(self._is_input(each, name) for each in self._inputs):
            raise InputError(f"{name} is the input, and would be replaced beside --out. Choose another name.")

    def _is_input(self, spare: str, written: str) -> bool:
        """It may be named outright, or be one of the files of a folder or glob."""
        parent, name = _split(spare)
        if (open_folder(parent).location, name) == (self._folder.location, written):
            return True
        return self._folder.is_among(written, locations_of(spare))

    def write(self, table: pl.DataFrame, addition: str = "") -> str:
        """Write the table, with `addition` before the name's ending, and say where it went."""
        name = f"{self._name.stem}{addition}{self._name.suffix}"
        # By way of a temporary file, as a large table would be held twice more in memory.
        with scratch_folder() as scratch:
            with (scratch / "table").open("wb") as file:
                if self._kind == ".parquet":
                    table.write_parquet(file)
                elif self._kind == ".csv":
                    file.write(csv_bytes(table))
                else:
                    write_workbook({"table": table}, file)
            self._folder.write(name, scratch / "table")
        return f"{self._folder.location}/{name}"


def _split(location: str) -> tuple[str, str]:
    parent, slash, name = (location if is_uri(location) else location.replace(os.sep, "/")).rpartition("/")
    return parent + slash or ".", name
