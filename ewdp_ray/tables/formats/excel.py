"""A worksheet, as text cells that keep every digit."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import ParseError

import polars as pl

from ewdp_ray.common.wording import fold, listing, quote, suggestion, tidy
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables import limits
from ewdp_ray.tables.formats.estimates import looks_estimate
from ewdp_ray.tables.formats.files import File
from ewdp_ray.tables.formats.header import SAMPLE_ROWS, find_header, read_header, roles_named, text_above
from ewdp_ray.tables.formats.merged_cells import column_number, filled_down
from ewdp_ray.tables.formats.raw_table import RawTable, cell, row_numbers

_ERRORS = {"Div0": "#DIV/0!", "NA": "#N/A", "Name": "#NAME?"}
# A formula whose result is the empty text has the type "str", and is a real blank.
_NO_RESULT = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
# What Python raises for a damaged archive. A flipped bit can also claim a password, or unknown compression.
_DAMAGE = (zipfile.BadZipFile, zlib.error, ParseError, EOFError, RuntimeError, UnicodeDecodeError)
_PAIR_ROLES = {"competitor", "eta", "cross_elasticity", "elasticity"}


def open_workbook(file: File, options: ReadOptions, *, of_products: bool) -> RawTable:
    """The sheet that `--sheet` names, or else the only one that holds a table of the kind wanted."""
    import fastexcel

    try:
        notes = _inspect(file)
        book = fastexcel.read_excel(file.path.read_bytes())
        if options.sheet is None or of_products:
            sheet = _only_sheet(book, file.name, options, of_products)
        else:
            sheet = _named_sheet(book.sheet_names, options.sheet, file.name)
        cells = _cells(book, sheet, file)
    except (fastexcel.FastExcelError, *_DAMAGE):
        raise InputError(
            f"{file.name} is not a workbook that can be opened. If it is a zip archive, unpack it; "
            "if it is damaged or has a password, save it again without one."
        ) from None
    name = f"{file.name}, sheet {quote(sheet)}"
    rows = _first_rows(cells)
    position = find_header(rows, options)
    if position is None:
        raise InputError(f"{name} is empty.")
    header = read_header(rows, position)
    body = cells.with_columns(row_numbers(1, len(cells)))[header.last + 1 :]

    def read(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield body.select(*map(cell, positions), "row")

    facts = {"format": "Excel", "sheet": sheet, "header_row": header.last + 1}
    titles = text_above(rows, header)
    return RawTable(
        name, header.names, read, facts, notes, header.last + 1, above=header.above, titles=titles
    )


def _inspect(file: File) -> list[tuple[str, str]]:
    """Look in an .xlsx for what the library would not survive, or would not report."""
    if not zipfile.is_zipfile(file.path):
        return []
    uncalculated = False
    with zipfile.ZipFile(file.path) as archive:
        for part in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                with archive.open(part) as stream:
                    _check_size(stream.read(4096), file.name)
                    stream.seek(0)
                    while not uncalculated and (chunk := stream.read(1 << 22)):
                        uncalculated = b"</f>" in chunk and _NO_RESULT.search(chunk) is not None
    message = (
        f"{file.name} has formulas that were never calculated, and any in the table were read as blanks. "
        "Open it in a spreadsheet and save it again."
    )
    return [("uncalculated", message)] if uncalculated else []


def _check_size(start: bytes, name: str) -> None:
    """The library holds a sheet as a full rectangle, so one stray cell far away can exhaust memory."""
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', start):
        fix = "Delete the rows and columns beyond the table, or export it as CSV."
        limits.enforce(column_number(corner[1]) * int(corner[2]), limits.CELLS, "cells in a sheet", name, fix)


def _named_sheet(names: list[str], wanted: str | int, book: str) -> str:
    wanted = str(wanted)
    found = [name for name in names if name == wanted] or [n for n in names if fold(n) == fold(wanted)]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if len(found) != 1:
        raise InputError(
            f"{book} has no sheet {quote(wanted)}.{suggestion(wanted, names)} "
            f"Give --sheet one of {listing(names)}."
        )
    return found[0]


def _only_sheet(book: Any, name: str, options: ReadOptions, of_products: bool) -> str:
    names = book.sheet_names
    if len(names) == 1:
        return names[0]
    kinds = {
        sheet: _kind(_first_rows(_text(book, sheet, SAMPLE_ROWS).to_polars()), options) for sheet in names
    }
    found = [sheet for sheet in names if kinds[sheet] == ("products" if of_products else "elasticities")]
    if len(found) != 1:
        fix = "Save the product table as a file of its own." if of_products else "Choose one with --sheet."
        raise InputError(f"{name} has several sheets that could be meant: {listing(found or names)}. {fix}")
    return found[0]


def _kind(rows: list[list[str]], options: ReadOptions) -> str | None:
    position = find_header(rows, options)
    if position is None:
        return None
    header, below = rows[position], rows[position + 1 :]
    roles = roles_named(header, options) | (
        roles_named(header, ReadOptions()) & {"product", "own_elasticity"}
    )
    if roles & _PAIR_ROLES:
        return "elasticities"
    numeric = sum(any(map(looks_estimate, column)) for column in zip(*below, strict=True))
    labels = {tidy(text) for row in below for text in row[:3]} - {""}
    attributes = set(map(fold, options.attributes)) & set(map(fold, header))
    if "product" in roles and not labels & set(header) and ("own_elasticity" in roles or attributes):
        return "products"
    return "elasticities" if numeric >= 2 and len(below) >= 2 else None


def _first_rows(cells: pl.DataFrame) -> list[list[str]]:
    return [[text or "" for text in row] for row in cells.head(SAMPLE_ROWS).iter_rows()]


def _text(book: Any, sheet: str, rows: int | None = None) -> Any:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes="string")


def _cells(book: Any, sheet: str, file: File) -> pl.DataFrame:
    """fastexcel rounds numbers to nine decimals as text, and blanks text as numbers: read both ways."""
    loaded = _text(book, sheet)
    if not loaded.width:
        return pl.DataFrame()
    batch, errors = loaded.to_arrow_with_errors()
    texts = pl.DataFrame(batch).get_columns()
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars().get_columns()
    for position, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        texts[position] = number.cast(pl.String).zip_with(rounded, text)
    # A failed formula would otherwise pass for a blank, and so for a censored entry.
    failed: dict[int, dict[int, str]] = {}
    for error in errors.errors if errors else ():
        row, position = error.offset_position
        code = re.search(r"Error\((\w+)\)", error.detail)
        failed.setdefault(position, {})[row] = (
            _ERRORS.get(code[1], f"#{code[1].upper()}!") if code else "#ERROR!"
        )
    for position, codes in failed.items():
        texts[position] = texts[position].scatter(sorted(codes), [codes[row] for row in sorted(codes)])
    cells = pl.DataFrame({cell(position): text for position, text in enumerate(texts)})
    return filled_down(cells, file.path, sheet, loaded.available_columns()[0].absolute_index)
