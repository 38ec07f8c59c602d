"""Separates a matrix's labels from its numbers."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ewdp_ray.common.wording import PADDING, listing, quote, tidy
from ewdp_ray.errors import InputError
from ewdp_ray.model.arrays import Floats
from ewdp_ray.tables import limits
from ewdp_ray.tables.formats.numbers import MISSING, NumberReader, looks_numeric
from ewdp_ray.tables.formats.raw_table import UNUSED_SHOWN, RawTable, cell
from ewdp_ray.tables.layouts.long import without_repeated_header
from ewdp_ray.tables.layouts.matrix_labels import is_counter, match_labels
from ewdp_ray.tables.layouts.roles import ColumnRoles, as_text

_NAMELESS = re.compile(
    r"|Unnamed: \d+|__index_level_\d+__|__UNNAMED__\d+|\.\.\.\d+|(?i:index|level_0|row\.?names?)"
)
_NEARLY_A_NUMBER = re.compile(r"#.*|(?i:[-+]?inf(inity)?)|\W*[0-9.,]+\W*")


@dataclass
class Grid:
    """A table read as a matrix. `entries` are the positions of the columns of elasticities.

    `labels` are the rows' own, if they have any, and `corner` is their heading. `indexed` says that they
    merely count the rows, and `headless` that the file has no header, so `headings` are made up.
    """

    table: RawTable
    cells: pl.DataFrame
    entries: list[int]
    headings: list[str]
    corner: str
    labels: list[str] | None
    indexed: bool
    reader: NumberReader
    headless: bool = False

    @classmethod
    def load(cls, table: RawTable, columns: ColumnRoles) -> Self:
        """Read the whole table, and find out which column, if any, labels its rows."""
        cells = _all_cells(table)
        spare = [at for at in range(len(table.header) - table.constants) if at not in columns.positions]
        nameless = [at for at in spare if _NAMELESS.fullmatch(table.header[at])]
        named = [at for at in spare if not _NAMELESS.fullmatch(table.header[at])]
        wordy = _columns_of_words(cells, named)
        position, indexed = columns.roles.get("product"), False
        if position is None:
            position, indexed = _label_column(cells, table, nameless, named, wordy)
        labels = None if position is None else _texts(cells, table, position)
        for at in set(nameless) - {position}:
            if any(looks_numeric(text) and not text.isdecimal() for text in _texts(cells, table, at)):
                raise InputError(f"{table.name}: column {at + 1} has values but no heading. Give it one.")
        # Words under a product's name are bad cells, to be refused. Elsewhere they describe the rows.
        unused = [at for at in wordy if at != position and table.header[at] not in (labels or ())]
        entries = [at for at in named if at != position and at not in unused]
        table.facts["unused_columns"] = [table.header[at] for at in unused][:UNUSED_SHOWN]
        headings = [table.header[at] for at in entries]
        corner = "" if position is None else table.header[position]
        grid = cls(table, cells, entries, headings, corner, labels, indexed, NumberReader())
        if not columns.roles and not indexed and grid._header_is_data():
            grid._take_header_as_data(position)
        return grid

    def texts(self, position: int) -> list[str]:
        """One column's cells, trimmed."""
        return _texts(self.cells, self.table, position)

    def has_entries(self) -> np.ndarray:
        """Whether each row has more than a label. Notes below a matrix have not."""
        return _any_filled(self.cells, self.entries)

    def numbers(self, positions: list[int]) -> Floats:
        """Those columns as a (row, column) array, with NaN for blanks."""
        height, values = len(self.cells), np.empty((len(positions), len(self.cells)))
        by_type: dict[pl.DataType, list[int]] = {}
        columns = self.cells.get_columns()
        for index, position in enumerate(positions):
            by_type.setdefault(columns[position].dtype, []).append(index)
        for indices in by_type.values():

            def place(at: int, indices: list[int] = indices) -> str:
                heading = quote(self.table.header[positions[indices[at // height]]])
                return f"{self.table.name}, row {self.cells['row'][at % height]:,}, column {heading}"

            joined = pl.concat([columns[positions[index]].alias("cells") for index in indices], rechunk=True)
            values[indices] = self.reader.read(joined, place).to_numpy().reshape(-1, height)
        return values.T

    def _header_is_data(self) -> bool:
        """Files from NumPy or MATLAB have no header: the first row starts with an own elasticity."""
        if not self.table.header_row or not all(map(looks_numeric, self.headings)):
            return False
        if self.labels is not None and set(self.labels) & set(self.headings):
            return False
        return not all(map(str.isdecimal, self.headings))

    def _take_header_as_data(self, label_position: int | None) -> None:
        first = {cell(at): [text] for at, text in enumerate(self.table.header)}
        self.cells = pl.concat(
            [pl.DataFrame(first | {"row": [self.table.header_row]}, self.cells.schema), self.cells]
        )
        self.headings = [str(number + 1) for number in range(len(self.entries))]
        if label_position is not None:
            self.labels = self.texts(label_position)
        for at, heading in zip(self.entries, self.headings, strict=True):
            self.table.header[at] = heading
        self.table.facts["header_row"] = None
        self.headless = True


def not_a_matrix(table: RawTable, cause: str) -> InputError:
    """The error for a table that fits no layout. Most often it is long, with other names for its columns."""
    return InputError(
        f"{table.name} has no column eta, cross_elasticity or elasticity, so it was tried as a matrix, but "
        f"{cause}. If it is a long table, name its columns, as in --column product=NAME --column "
        f"competitor=NAME --column elasticity=NAME. Its columns are {listing(table.header, 12)}."
    )


def _all_cells(table: RawTable) -> pl.DataFrame:
    positions, batches, rows = list(range(len(table.header))), [], 0
    limits.enforce(len(positions), limits.COLUMNS, "columns", table.name, "Use a long layout.")
    for batch in table.read(positions) if positions else ():
        rows += len(batch)
        if rows * len(positions) > limits.CELLS or rows > len(positions) * limits.CATEGORIES:
            raise not_a_matrix(table, "it has more rows than the limit for one")
        batches.append(without_repeated_header(batch, table, positions).select(*map(cell, positions), "row"))
    cells = pl.concat(batches) if batches else pl.DataFrame()
    if len(cells):
        cells = cells.filter(_any_filled(cells, positions[: len(positions) - table.constants]))
    if cells.is_empty():
        raise InputError(f"{table.name} is empty: it has no rows below its header.")
    return cells


def _texts(cells: pl.DataFrame, table: RawTable, position: int) -> list[str]:
    return [tidy(text or "") for text in as_text(cells[cell(position)], table, position)]


def _any_filled(cells: pl.DataFrame, positions: list[int]) -> np.ndarray:
    """Whether each row has anything in those columns."""
    filled = np.zeros(len(cells), dtype=bool)
    for position in positions:
        column = cells[cell(position)]
        present = column.str.strip_chars(PADDING) != "" if column.dtype == pl.String else column.is_not_null()
        filled |= present.fill_null(False).to_numpy()
        if filled.all():
            break
    return filled


def _columns_of_words(cells: pl.DataFrame, positions: list[int]) -> list[int]:
    """The columns with words and no numbers. Spreadsheet errors and numbers with units are not words."""

    def is_word(text: str) -> bool:
        return text.lower() not in MISSING and not _NEARLY_A_NUMBER.fullmatch(text)

    first_row, columns, found = cells.row(0), cells.get_columns(), []
    for at in positions:
        if columns[at].dtype.is_temporal() or columns[at].dtype == pl.Boolean:
            found.append(at)
        elif columns[at].dtype in (pl.String, pl.Categorical, pl.Enum) and not looks_numeric(
            first_row[at] or ""
        ):
            texts = [tidy(text) for text in columns[at].drop_nulls().unique()]
            if any(map(is_word, texts)) and not any(map(looks_numeric, texts)):
                found.append(at)
    return found


def _label_column(
    cells: pl.DataFrame, table: RawTable, nameless: list[int], named: list[int], wordy: list[int]
) -> tuple[int | None, bool]:
    """The column that agrees best with the headings, and whether it merely counts the rows."""
    scores = {}
    for at in sorted({*nameless, *wordy, *named[:1]}):
        texts = _texts(cells, table, at)
        headings = [table.header[other] for other in named if other != at and other not in wordy]
        if not any(texts) or (at in named and at not in wordy and not _holds_labels(texts, headings)):
            continue
        shared = match_labels([text for text in texts if text], headings).shared
        indexed = at in nameless and is_counter(texts) and texts[0].isdecimal()
        if indexed and shared < len(texts):
            shared = 0
        # With nothing to match, only a leading column can be the labels: a later one holds remarks.
        if shared or at in nameless or at == named[0]:
            scores[at, indexed] = (shared, not indexed, at in named, -at)
    return max(scores, key=scores.__getitem__, default=(None, False))


def _holds_labels(texts: list[str], headings: list[str]) -> bool:
    """Whether a first column with a heading of its own labels the rows, or is the first product's."""
    filled = [text for text in texts if text.lower() not in MISSING]
    if 2 * sum(not looks_numeric(text) or text in headings for text in filled) > len(filled):
        return not all(map(str.isdecimal, filled)) or _whole_numbers_label(filled, len(texts), headings)
    if not filled or not all(text.isdecimal() or not looks_numeric(text) for text in filled):
        return False
    return _whole_numbers_label(filled, len(texts), headings)


def _whole_numbers_label(filled: list[str], rows: int, headings: list[str]) -> bool:
    """Elasticities that are all whole and not negative occur only in a toy, which is then square."""
    return rows != len(headings) + 1 or match_labels(filled, headings).shared >= len(headings)
