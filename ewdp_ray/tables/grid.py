"""Separates a matrix's labels from its numbers."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ewdp_ray.errors import InputError
from ewdp_ray.model.arrays import Floats
from ewdp_ray.tables import limits
from ewdp_ray.tables.columns import Columns, as_text
from ewdp_ray.tables.labels import is_counter, match_labels
from ewdp_ray.tables.long import without_repeated_header
from ewdp_ray.tables.numbers import MISSING, NumberReader, looks_numeric
from ewdp_ray.tables.table import Table, cell
from ewdp_ray.tables.wording import PADDING, listing, quote, tidy

_NAMELESS = re.compile(
    r"|Unnamed: \d+|__index_level_\d+__|__UNNAMED__\d+|\.\.\.\d+|(?i:index|level_0|row\.?names?)"
)
_HINT = " If the column describes the products, name it with --attribute, or remove it."


@dataclass
class Grid:
    """A table read as a matrix. `entries` are the positions of the columns of elasticities.

    `labels` are the rows' own, if they have any. `indexed` says that they merely count the rows.
    """

    table: Table
    cells: pl.DataFrame
    entries: list[int]
    headings: list[str]
    labels: list[str] | None
    indexed: bool
    reader: NumberReader

    @classmethod
    def load(cls, table: Table, columns: Columns) -> Self:
        """Read the whole table, and find out which column, if any, labels its rows."""
        cells = _all_cells(table)
        spare = [at for at in range(len(table.header)) if at not in columns.positions]
        nameless = [at for at in spare if _NAMELESS.fullmatch(table.header[at])]
        entries = [at for at in spare if at not in nameless]
        headings = [table.header[at] for at in entries]
        texts = {at: _texts(cells, table, at) for at in [*nameless, *entries[:1]]}
        indexes = [at for at in nameless if _counts_rows(texts[at])]
        others = [at for at in nameless if at not in indexes and any(texts[at])]
        position = columns.roles.get("product")
        if position is None and others:
            position = others.pop()
        elif position is None and entries and _holds_labels(texts[entries[0]], headings[1:]):
            position, headings = entries.pop(0), headings[1:]
        for at in others:
            # What is left of an index after rows were filtered or sorted.
            if not (all(map(str.isdecimal, texts[at])) and (at < position if position else False)):
                raise InputError(f"{table.name}: column {at + 1} has values but no heading. Give it one.")
        indexed = position is None and bool(indexes)
        position = indexes[0] if indexed else position
        labels = None if position is None else _texts(cells, table, position)
        grid = cls(table, cells, entries, headings, labels, indexed, NumberReader())
        if not columns.roles and not indexed and grid._header_is_data():
            grid._take_header_as_data(position)
        return grid

    def texts(self, position: int) -> list[str]:
        """One column's cells, trimmed."""
        return _texts(self.cells, self.table, position)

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
            values[indices] = self.reader.read(joined, place, _HINT).to_numpy().reshape(-1, height)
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


def not_a_matrix(table: Table, cause: str) -> InputError:
    """The error for a table that fits no layout. Most often it is long, with other names for its columns."""
    return InputError(
        f"{table.name} has no column eta, cross_elasticity or elasticity, so it was tried as a matrix, but "
        f"{cause}. If it is a long table, name its columns, as in --column product=NAME --column "
        f"competitor=NAME --column elasticity=NAME. Its columns are {listing(table.header, 12)}."
    )


def _all_cells(table: Table) -> pl.DataFrame:
    positions, batches, rows = list(range(len(table.header))), [], 0
    limits.enforce(len(positions), limits.COLUMNS, "columns", table.name, "Use a long layout.")
    for batch in table.read(positions) if positions else ():
        rows += len(batch)
        if rows * len(positions) > limits.CELLS or rows > len(positions) * limits.CATEGORIES:
            raise not_a_matrix(table, "it has more rows than the limit for one")
        batches.append(without_repeated_header(batch, table, positions).select(*map(cell, positions), "row"))
    cells = pl.concat(batches) if batches else pl.DataFrame()
    if len(cells):
        filled = np.zeros(len(cells), dtype=bool)
        for column in cells.drop("row").iter_columns():
            present = (
                column.str.strip_chars(PADDING) != "" if column.dtype == pl.String else column.is_not_null()
            )
            filled |= present.fill_null(False).to_numpy()
            if filled.all():
                break
        cells = cells.filter(filled)
    if cells.is_empty():
        raise InputError(f"{table.name} is empty: it has no rows below its header.")
    return cells


def _texts(cells: pl.DataFrame, table: Table, position: int) -> list[str]:
    return [tidy(text or "") for text in as_text(cells[cell(position)], table, position)]


def _counts_rows(texts: list[str]) -> bool:
    return is_counter(texts) and texts[0].isdecimal()


def _holds_labels(texts: list[str], headings: list[str]) -> bool:
    """Whether a first column with a heading of its own labels the rows, or is the first product's."""
    filled = [text for text in texts if text.lower() not in MISSING]
    if 2 * sum(not looks_numeric(text) for text in filled) > len(filled):
        return True
    if not filled or not all(map(str.isdecimal, filled)):
        return False
    # A column of elasticities that are all whole and not negative is possible only in a toy.
    return len(texts) != len(headings) + 1 or match_labels(filled, headings).shared >= len(headings)
