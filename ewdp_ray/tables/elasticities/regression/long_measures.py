"""The standard errors and the like of a long table: in columns, in its cells, or in rows of their own."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from ewdp_ray.common.wording import PADDING, fold
from ewdp_ray.tables.elasticities.regression.companions import BRACKETED, measure_columns
from ewdp_ray.tables.elasticities.regression.standard_errors import (
    Judge,
    Measure,
    measure_in_brackets,
    measure_of,
)
from ewdp_ray.tables.formats.estimates import FOOTNOTE, Estimates
from ewdp_ray.tables.formats.raw_table import RawTable, cell

# Headings of a column that says what each row holds, as R's modelsummary and pandas' melt write one.
_SAYS_WHAT = {"statistic", "statistics", "stat", "type", "measure", "metric", "variable", "name", "level2"}


class LongMeasures:
    """Finds how uncertain the estimates in column `value` are. `keys` are the columns that name a pair.

    `competitor` is one of them, if there is one, and `spare` are the columns that have no role.
    """

    def __init__(
        self, table: RawTable, value: int, keys: Sequence[int], competitor: int | None, spare: Collection[int]
    ) -> None:
        self._table, self._value, self._keys = table, cell(value), [cell(at) for at in keys]
        self._competitor = None if competitor is None else cell(competitor)
        self._columns = measure_columns(table.header, spare, table.header[value])
        self._candidates = [at for at in spare if fold(table.header[at]) in _SAYS_WHAT]
        self._says_what: str | None = None
        self._judge = Judge(measure_in_brackets(table.titles))
        self.positions = {*self._columns.values(), *self._candidates}

    def folded(self, batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """The batches, with each row that holds a measure moved into a column of its estimate's row."""
        last = None
        for number, batch in enumerate(batches):
            if number == 0:
                self._says_what = next(
                    (cell(at) for at in self._candidates if _says_what(batch[cell(at)])), None
                )
            if self._competitor is not None:
                batch = self._without_footnotes(batch, self._competitor)
            if self._says_what is not None:
                yield self._with_named_rows(batch, self._says_what)
            elif self._competitor is not None and batch[self._value].dtype == pl.String and len(batch):
                yield self._with_bracketed_rows(batch, last)
                last = batch[-1]
            else:
                yield batch

    def indistinct(self, batch: pl.DataFrame, estimates: Estimates) -> pl.Series | None:
        """Whether each estimate of a folded batch cannot be told from zero; None if nothing says."""
        given = {measure: batch[cell(at)] for measure, at in self._columns.items()}
        given |= {measure: batch[measure.name] for measure in Measure if measure.name in batch}
        in_cells = {Measure.STARS: estimates.stars, Measure.BRACKETS: estimates.brackets}
        given |= {measure: cells for measure, cells in in_cells.items() if cells is not None}
        return self._judge.indistinct(estimates.numbers, given)

    @property
    def errors(self) -> pl.Series | None:
        """The standard errors of the batch that was last judged."""
        return self._judge.errors

    def facts(self) -> dict[str, Any]:
        """What to add to the table's facts, once it has been read."""
        if self._judge.basis is None:
            return {}
        used = {self._table.header[at] for measure, at in self._columns.items() if self._judge.uses(measure)}
        unused = [name for name in self._table.facts.get("unused_columns", ()) if name not in used]
        return {"basis": self._judge.basis, "unused_columns": unused}

    def _without_footnotes(self, batch: pl.DataFrame, competitor: str) -> pl.DataFrame:
        first = batch[self._keys[0]]
        if not self._table.header_row or not _is_blank(batch[competitor].tail(5)).any():
            return batch
        is_note = first.str.contains(FOOTNOTE).fill_null(False) & _is_blank(batch[self._value])
        self._judge.in_brackets = self._judge.in_brackets or measure_in_brackets(
            " ".join(first.filter(is_note))
        )
        return batch.filter(~is_note)

    def _with_named_rows(self, batch: pl.DataFrame, says_what: str) -> pl.DataFrame:
        names = batch[says_what].cast(pl.String).fill_null("")
        kinds = {
            name: measure_of(name) or (Measure.ESTIMATE if not name else None) for name in names.unique()
        }
        estimates = batch.filter(names.is_in([name for name in kinds if kinds[name] == Measure.ESTIMATE]))
        for measure in set(kinds.values()) - {Measure.ESTIMATE}:
            if measure is not None:
                rows = batch.filter(names.is_in([name for name in kinds if kinds[name] == measure]))
                rows = rows.select(*self._keys, pl.col(self._value).alias(measure.name)).unique(self._keys)
                estimates = estimates.join(rows, on=self._keys, how="left", maintain_order="left")
        return estimates

    def _with_bracketed_rows(self, batch: pl.DataFrame, last: pl.DataFrame | None) -> pl.DataFrame:
        """A number in brackets is negative, as accountants write it, unless its row names no new pair."""
        if not batch[self._value].str.contains(r"[(\[]").any():
            return batch
        rows = batch if last is None else pl.concat([last, batch])
        follows = rows[self._value].str.contains(BRACKETED).fill_null(False)
        follows &= ~follows.shift(fill_value=True)
        for key in self._keys:
            follows &= _is_blank(rows[key]) | rows[key].eq_missing(rows[key].shift())
        if not follows.any():
            return batch
        below = rows[self._value].set(~follows, None).shift(-1).alias(Measure.BRACKETS.name)
        return rows.with_columns(below).tail(len(batch)).filter(~follows.tail(len(batch)))


def _is_blank(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars(PADDING).fill_null("") == "" if cells.dtype == pl.String else cells.is_null()


def _says_what(cells: pl.Series) -> bool:
    """Whether a column's texts are all names of measures: that of the estimate, and at least one other."""
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum) or cells.n_unique() > 2 * len(Measure):
        return False
    measures = [measure_of(text) for text in cells.cast(pl.String).drop_nulls().unique() if text]
    return measures.count(Measure.ESTIMATE) == 1 and None not in measures and len(measures) > 1
