"""Tables for a spreadsheet, in which users' text must never become a formula, a link or a number.

XlsxWriter makes the workbook with its headers and formats. The rows are then put in as XML made by polars,
because XlsxWriter writes a cell at a time, and would take minutes over a million products.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import polars as pl
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from ewdp_ray.common.threads import in_threads
from ewdp_ray.schema import SHARE, TABLES

# Excel's own limit, less the header.
SHEET_ROWS = 1_048_575
_PERCENT = {
    name for table in TABLES.values() for name, column in table.by_name.items() if column.kind == SHARE
} | {"p_new"}
_ROUNDED = ("ess", "revenue", "net_", "at_stake", "extra_units", "taken_units", "dip_units")
_WIDEST, _WIDEST_FINDING = 60, 170
_BATCH_ROWS = 4_000
# The format writes what XML cannot hold as _xHHHH_.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {
    chr(code): f"_x{code:04X}_" for code in (*range(9), *range(11, 32), 0xFFFE, 0xFFFF)
}


def csv_bytes(table: pl.DataFrame) -> bytes:
    """UTF-8 with text in quotes. Text that a spreadsheet would run as a formula gains an apostrophe.

    So does such text that has apostrophes before it already, which keeps any two names distinct.
    """
    guarded = table.with_columns(pl.col(pl.String).str.replace(r"^'*[=+\-@\t\r]", "'$0"))
    text = guarded.write_csv(quote_style="non_numeric")
    # Without a byte-order mark, Excel reads accents in the machine's code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_workbook(tables: Mapping[str, pl.DataFrame], into: IO[bytes], sheet_rows: int = SHEET_ROWS) -> None:
    """A sheet for each table. A longer one goes on in the sheets "name 2", "name 3" and so on."""
    headers = io.BytesIO()
    sheets: dict[str, pl.DataFrame] = {}
    with xlsxwriter.Workbook(headers, {"in_memory": True}) as book:
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(1, table.height), sheet_rows), 1):
                sheets[f"xl/worksheets/sheet{len(sheets) + 1}.xml"] = rows = table.slice(start, sheet_rows)
                _lay_out(book, name if part == 1 else f"{name} {part}", rows)
    with (
        zipfile.ZipFile(headers) as source,
        zipfile.ZipFile(into, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as file:
                xml = source.read(name).decode()
                for piece in _with_rows(xml, sheets[name]) if name in sheets else [xml]:
                    file.write(piece.encode())


def _lay_out(book: Any, name: str, table: pl.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    header = book.add_format({"bold": True, "bg_color": "#E4E7EB", "bottom": 1})
    for position, column in enumerate(table.iter_columns()):
        sheet.set_column(position, position, _width(column), book.add_format({"num_format": _format(column)}))
        sheet.write_string(0, position, column.name, header)
    sheet.freeze_panes(1, sum(name in ("category", "product") for name in table.columns[:2]))
    sheet.autofilter(0, 0, table.height, table.width - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


def _with_rows(xml: str, table: pl.DataFrame) -> Iterator[str]:
    """A sheet's XML in pieces, with the table below its header and each cell in its column's style."""
    head, closing, tail = xml.partition("</sheetData>")
    corner = f"{xl_col_to_name(table.width - 1)}{table.height + 1}"
    yield re.sub('<dimension ref=".*?"', f'<dimension ref="A1:{corner}"', head)
    styles = re.findall(r'<col min="(\d+)" max="(\d+)" width="[^"]*"(?: style="(\d+)")?', head)
    style_of = {at: style or 0 for first, last, style in styles for at in range(int(first) - 1, int(last))}
    row = pl.nth(table.width)
    cells = [
        pl.concat_str(
            pl.lit(f'<c r="{xl_col_to_name(at)}'),
            row,
            pl.lit(f'" s="{style_of[at]}"'),
            _value(pl.nth(at), dtype),
        )
        for at, dtype in enumerate(table.dtypes)
    ]
    line = pl.concat_str(pl.lit('<row r="'), row, pl.lit('">'), *cells, pl.lit("</row>"), ignore_nulls=True)
    numbered = table.with_columns(pl.int_range(2, pl.len() + 2).cast(pl.String).alias("row number"))
    # The next batch is made while this one is compressed.
    yield from in_threads(
        lambda batch: batch.select(line.str.join()).item(), numbered.iter_slices(_BATCH_ROWS), 1
    )
    yield closing + tail


def _value(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """A cell's XML from its type on. It is null for a blank, which NaN is too."""
    if dtype == pl.Boolean:
        return pl.format(' t="b"><v>{}</v></c>', column.cast(pl.UInt8))
    text = column.cast(pl.String)
    if not dtype.is_numeric():
        text = text.str.replace_all("_(x[0-9A-Fa-f]{4})", "_x005F_${1}").str.replace_many(_ESCAPES)
    as_text = pl.format(' t="inlineStr"><is><t xml:space="preserve">{}</t></is></c>', text)
    if not dtype.is_numeric():
        return as_text
    return (
        pl.when(column.is_finite())
        .then(pl.format("><v>{}</v></c>", text))
        .when(column.is_infinite())
        .then(as_text)
    )


def _format(column: pl.Series) -> str:
    if column.dtype.is_float():
        return (
            "0.0%"
            if column.name in _PERCENT or column.name.startswith("lift with ")
            else "#,##0"
            if column.name.startswith(_ROUNDED)
            else "#,##0.000"
        )
    return "#,##0" if column.dtype.is_integer() else "@" if column.dtype == pl.String else "General"


def _width(column: pl.Series) -> int:
    """In characters, with room for the filter's button."""
    longest = (
        column.str.len_chars().fill_null(0).to_numpy().max(initial=0) if column.dtype == pl.String else 0
    )
    return min(
        _WIDEST_FINDING if column.name == "finding" else _WIDEST,
        max(9, len(column.name) + 4, int(longest) + 2),
    )
