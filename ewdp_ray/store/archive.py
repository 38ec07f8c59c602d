"""The container of draws and checkpoints: a NumPy .npz that also holds a JSON record and Arrow streams.

Zip's directory is at the end and each member has a checksum, so truncation and damage are noticed.
Zip's comment holds a checksum of the whole file too, which can be checked without decompressing anything.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

_RECORD = "record.json"
_SEAL_BYTES = len("crc32 01234567")


class DamagedError(ValueError):
    """An archive is truncated or corrupt."""


def pack(
    record: Mapping[str, Any], arrays: Mapping[str, np.ndarray], tables: Mapping[str, pl.DataFrame]
) -> bytes:
    """The archive's bytes. Only tables and labels are compressed: floats barely shrink."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_RECORD, json.dumps(record))
        for name, table in tables.items():
            content = io.BytesIO()
            table.write_ipc_stream(content)
            archive.writestr(f"{name}.arrows", content.getbuffer())
        for name, array in arrays.items():
            # Checkpoints have no tables. They are written by the driver and soon deleted, so speed wins.
            shrinks = tables and np.asarray(array).dtype.kind != "f"
            archive.compression = zipfile.ZIP_DEFLATED if shrinks else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        archive.comment = bytes(_SEAL_BYTES)
    with buffer.getbuffer() as whole:
        whole[-_SEAL_BYTES:] = _seal(whole)
    return buffer.getvalue()


def with_texts(table: pl.DataFrame) -> pl.DataFrame:
    enums = [name for name, kind in table.schema.items() if isinstance(kind, pl.Enum)]
    return table.cast(dict.fromkeys(enums, pl.String)) if enums else table


def _seal(content: memoryview) -> bytes:
    return b"crc32 %08x" % zlib.crc32(content[:-_SEAL_BYTES])


class Archive:
    """Reads the members of packed bytes on demand. Each method raises DamagedError."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def record(self) -> dict[str, Any]:
        with self._open() as archive:
            return json.loads(archive.read(_RECORD))

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.load(content, allow_pickle=False) for name, content in self._members(".npy")}

    def frames(self, names: Container[str] | None = None) -> dict[str, pl.DataFrame]:
        """All the tables, or those of these names. Ids that were stored as an enum come back as text."""
        tables = {name: pl.read_ipc_stream(content) for name, content in self._members(".arrows", names)}
        return {name: with_texts(table) for name, table in tables.items()}

    def has_frame(self, name: str) -> bool:
        with self._open() as archive:
            return f"{name}.arrows" in archive.namelist()

    def verify(self) -> None:
        """Check the whole file's checksum. If it has none, check each member's own."""
        if (seal := self.content[-_SEAL_BYTES:]).startswith(b"crc32 "):
            if seal != _seal(memoryview(self.content)):
                raise DamagedError("the checksum is wrong")
            return
        with self._open() as archive:
            if archive.testzip() is not None:
                raise DamagedError("a checksum is wrong")

    def _members(self, suffix: str, names: Container[str] | None = None) -> Iterator[tuple[str, io.BytesIO]]:
        with self._open() as archive:
            for name in archive.namelist():
                if name.endswith(suffix) and (names is None or name.removesuffix(suffix) in names):
                    yield name.removesuffix(suffix), io.BytesIO(archive.read(name))

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError) as error:
            raise DamagedError(str(error)) from None
