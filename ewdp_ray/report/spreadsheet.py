"""Tables for a spreadsheet, in which users' text must never become a formula, a link or a number."""

import io
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import polars as pl
import xlsxwriter

# Excel's own limit, less the header.
SHEET_ROWS = 1_048_575
_PERCENT = {"probability", "p_omitted", "p_new", "share", "category_share", "cohesion", "coverage"}
_WIDEST = 60
_ROWS_THAT_SET_A_WIDTH = 1000


def csv_bytes(table: pl.DataFrame) -> bytes:
    """UTF-8 with text in quotes. Text that a spreadsheet would run as a formula gains an apostrophe.

    So does such text that has apostrophes before it already, which keeps any two names distinct.
    """
    content = io.BytesIO()
    guarded = table.with_columns(pl.col(pl.String).str.replace(r"^'*[=+\-@\t\r]", "'$0"))
    # Without the byte-order mark, Excel reads the accents in the machine's code page.
    guarded.write_csv(content, include_bom=True, quote_style="non_numeric")
    return content.getvalue()


def workbook_bytes(tables: Mapping[str, pl.DataFrame], sheet_rows: int = SHEET_ROWS) -> bytes:
    """A sheet for each table. A longer one goes on in the sheets "name 2", "name 3" and so on."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True, "use_zip64": True}) as book:
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(1, table.height), sheet_rows), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                _fill(book, sheet, table.slice(start, sheet_rows))
    return content.getvalue()


def _fill(book: Any, sheet: Any, table: pl.DataFrame) -> None:
    header = book.add_format({"bold": True, "bg_color": "#E4E7EB", "bottom": 1})
    for position, column in enumerate(table.iter_columns()):
        sheet.set_column(position, position, _width(column), book.add_format({"num_format": _format(column)}))
        sheet.write_string(0, position, column.name, header)
    sheet.freeze_panes(1, sum(name in ("category", "product") for name in table.columns[:2]))
    sheet.autofilter(0, 0, table.height, table.width - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    writers = list(enumerate(_writers(sheet, table)))
    for row, values in enumerate(table.iter_rows(), 1):
        for position, write in writers:
            if (value := values[position]) is not None:
                write(row, position, value)


def _writers(sheet: Any, table: pl.DataFrame) -> Iterator[Callable[[int, int, Any], object]]:
    def text(row: int, column: int, value: str) -> None:
        # XlsxWriter takes a string in these tags for its own markup, and would not escape it.
        if value.startswith("<r>") and value.endswith("</r>"):
            sheet.write_rich_string(row, column, value[0], value[1], value[2:])
        else:
            sheet.write_string(row, column, value)

    def number(row: int, column: int, value: float) -> None:
        if math.isfinite(value):
            sheet.write_number(row, column, value)
        elif math.isinf(value):
            sheet.write_string(row, column, str(value))

    for dtype in table.dtypes:
        yield sheet.write_boolean if dtype == pl.Boolean else number if dtype.is_numeric() else text


def _format(column: pl.Series) -> str:
    if column.dtype.is_float():
        return "0.0%" if column.name in _PERCENT else "#,##0" if column.name == "ess" else "#,##0.000"
    return "#,##0" if column.dtype.is_integer() else "@" if column.dtype == pl.String else "General"


def _width(column: pl.Series) -> int:
    """In characters, with room for the filter's button."""
    texts = column.head(_ROWS_THAT_SET_A_WIDTH).drop_nulls().to_list() if column.dtype == pl.String else []
    return min(_WIDEST, max(9, len(column.name) + 4, *(len(text) + 2 for text in texts)))
