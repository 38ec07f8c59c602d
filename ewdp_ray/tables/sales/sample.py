"""A file's first rows, from which to tell what its columns hold."""

from functools import cache
from itertools import islice

import polars as pl

from ewdp_ray.tables.formats.raw_table import RawTable, cell
from ewdp_ray.tables.sales.amounts import numbers_or_nulls
from ewdp_ray.tables.sales.time_labels import Dated, PartOfYear, parse_label

_ROWS, _MOST_COLUMNS = 20_000, 300


class Sample:
    """Columns are asked for by their positions in the header."""

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self.positions = list(range(min(len(table.header), _MOST_COLUMNS)))
        self._rows = self._first(self.positions)
        self.numbers = cache(self._numbers)

    def __len__(self) -> int:
        return len(self._rows)

    def cells(self, at: int) -> pl.Series:
        return (self._rows if at < _MOST_COLUMNS else self._first([at]))[cell(at)]

    def texts(self, at: int) -> pl.Series:
        cells = self.cells(at)
        if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
            return pl.Series(cells.name, [None] * len(cells), pl.String)
        return cells.cast(pl.String)

    def is_numeric(self, at: int) -> bool:
        return self.numbers(at).count() > 0

    def holds_times(self, at: int) -> bool:
        """Dates, or weeks or months with their year. Bare numbers could be anything."""
        labels = [
            parse_label(text) for text in self.texts(at).drop_nulls().unique(maintain_order=True).head(20)
        ]
        is_time = [isinstance(label, Dated | PartOfYear) for label in labels]
        is_decimal = self.is_numeric(at) and self.texts(at).str.contains(r"[.,]").any()
        return bool(labels) and sum(is_time) > 0.8 * len(labels) and not is_decimal

    def _numbers(self, at: int) -> pl.Series:
        return numbers_or_nulls(self.cells(at))

    def _first(self, positions: list[int]) -> pl.DataFrame:
        batches = [batch.head(_ROWS) for batch in islice(self.table.read(positions), 1)]
        return batches[0] if batches else pl.DataFrame(schema=dict.fromkeys(map(cell, positions), pl.String))
