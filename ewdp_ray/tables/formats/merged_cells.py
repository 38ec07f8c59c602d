"""Cells of an .xlsx that are merged over several rows. The library fills only the first."""

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl

_RANGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_CHUNK, _OVERLAP = 1 << 22, 64


def column_number(letters: bytes) -> int:
    """1 for column A."""
    return sum(26**place * (letter - 64) for place, letter in enumerate(letters[::-1]))


def filled_down(cells: pl.DataFrame, path: Path, sheet: str, first_column: int) -> pl.DataFrame:
    """A sheet's cells, from row 1 and `first_column` (A is 0), with a merged value in each of its rows."""
    sources: dict[int, np.ndarray] = {}
    for letters, top, bottom in _ranges(path, sheet):
        position = column_number(letters) - 1 - first_column
        if 0 <= position < cells.width and 0 < int(top) < min(int(bottom), len(cells)) + 1:
            if position not in sources:
                sources[position] = np.arange(len(cells))
            sources[position][int(top) : int(bottom)] = int(top) - 1
    if not sources:
        return cells
    # A row that has nothing of its own only makes the one above it taller.
    is_used = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    same = np.arange(len(cells))
    return cells.with_columns(
        cells.to_series(at).gather(np.where(is_used, rows, same)) for at, rows in sources.items()
    )


def _ranges(path: Path, sheet: str) -> set[tuple[bytes, bytes, bytes]]:
    if not zipfile.is_zipfile(path):
        return set()
    found, tail = set(), b""
    with zipfile.ZipFile(path) as archive:
        if (part := _part_of(archive, sheet)) is None:
            return set()
        with archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                if b"mergeCell" in (text := tail + chunk):
                    found.update(_RANGE.findall(text))
                tail = chunk[-_OVERLAP:]
    return found


def _utf8() -> ElementTree.XMLParser:
    """A parser that heeds no declared encoding, which in a damaged file may be one that does not exist."""
    return ElementTree.XMLParser(encoding="utf-8")


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    names = archive.namelist()
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"}.issubset(names):
        return None
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml"), _utf8()).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"), _utf8())
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for each in sheets:
        link = next((value for key, value in each.attrib.items() if key.endswith("}id")), None)
        part = "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        if each.get("name") == sheet and part in names:
            return part
    return None
