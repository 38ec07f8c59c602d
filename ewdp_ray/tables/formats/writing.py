"""Writes a table that arrives in pieces, without holding all of it."""

import gzip
import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any

import polars as pl

from ewdp_ray.common.credentials import is_uri, without_secrets
from ewdp_ray.errors import InputError

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".arrow", ".ipc", ".feather")
_ROW_GROUP = 250_000


def write_pieces(pieces: Iterator[pl.DataFrame], out: str) -> int:
    """Write the format that the suffix names, whole or not at all, and return the number of rows."""
    if is_uri(out):
        raise InputError(f"--out {without_secrets(out)} is a URI. Write a local file, then upload it.")
    path = Path(os.path.expanduser(out))  # noqa: PTH111 (pathlib raises on an unknown "~name")
    suffix = next((suffix for suffix in _SUFFIXES if path.name.lower().endswith(suffix)), None)
    if suffix is None or path.is_dir():
        raise InputError(f"--out {out} must be a file whose name ends in one of {', '.join(_SUFFIXES)}.")
    partial = path.with_name(f".{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = partial.open("wb")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None
    try:
        with stream:
            rows = _write(pieces, stream, suffix)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return rows


def _write(pieces: Iterator[pl.DataFrame], stream: IO[bytes], suffix: str) -> int:
    rows = 0
    if suffix.startswith((".csv", ".tsv")):
        for piece in pieces:
            text = piece.write_csv(
                include_header=not rows, separator="\t" if "tsv" in suffix else ","
            ).encode()
            stream.write(gzip.compress(text, compresslevel=3, mtime=0) if suffix.endswith(".gz") else text)
            rows += len(piece)
        return rows

    # polars cannot append to these formats.
    from pyarrow import ipc, parquet

    first = next(pieces)
    schema = first.head(0).to_arrow().schema
    writer: Any = (
        parquet.ParquetWriter(stream, schema, compression="zstd")
        if suffix == ".parquet"
        else ipc.new_file(stream, schema)
    )
    with writer:
        for piece in chain([first], pieces):
            writer.write_table(piece.to_arrow(), _ROW_GROUP)
            rows += len(piece)
    return rows
