"""One category's rows, with all that is not a sale of one product in one store and period taken out."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.usual_headings import TOTAL
from ewdp_ray.tables.sales import wild_rows
from ewdp_ray.tables.sales.periods import TIME_FIX, UNREAD, Calendar
from ewdp_ray.tables.sales.repeats import KEY, Repeats
from ewdp_ray.tables.sales.sales_intake import SalesIntake
from ewdp_ray.tables.sales.sales_keys import NO_CATEGORY, SalesKeys
from ewdp_ray.tables.sales.totals import are_sums_over_time, totals_among

_MOST_BLANK = 0.2


class Cleaner:
    """`calendar` has the periods that are wanted. `quotes` are prices from another file, with ranked keys."""

    def __init__(self, intake: SalesIntake, keys: SalesKeys, calendar: Calendar, order: np.ndarray) -> None:
        self._intake, self._texts, self._calendar = intake, keys.texts, calendar
        self._tally, self._roles = intake.tally, intake.facts["columns"]
        labels = range(len(keys.texts["time"]) + 1)
        self._periods = pl.Series([calendar.numbers.get(at) for at in labels], dtype=pl.Int32)
        self._order = pl.Series(order)
        self.repeats = Repeats(intake.tally, intake.spare_cells, keys.texts["time"], self._roles)
        self._quotes = self._by_period(map(keys.ranked, intake.quotes)) if intake.quotes else None
        self._blank = 0

    def clean(self, rows: pl.DataFrame, category: str) -> pl.DataFrame:
        """`rows` have ranked keys. They come back with `period` for `time`, in an order of their own."""
        rows = rows.with_columns(period=self._periods.gather(rows["time"]))
        if rows["period"].has_nulls():
            rows = self._dated(rows)
        for key in ("product", "store"):
            for rank in totals_among(rows, key, self._texts[key]):
                self._tally.add(
                    "totals", rows.filter(pl.col(key) == rank)["row"], [*self._texts[key], ""][rank]
                )
                rows = rows.filter(pl.col(key) != rank)
        rows = self._with_ids(rows)
        if category == NO_CATEGORY:
            self._tally.add("no_category", rows["row"], NO_CATEGORY)
        if rows.is_empty():
            return rows
        if self._quotes is not None:
            keys = [key for key in self._quotes.columns if key != "quoted"]
            rows = (
                rows.join(self._quotes, keys, "left")
                .with_columns(price=pl.coalesce("price", "quoted"))
                .drop("quoted")
            )
        # A store that changes its region counts as another store.
        rows = rows.with_columns(
            store=pl.col("by").cast(pl.Int64) * len(self._texts["store"]) + pl.col("store")
        )
        rows = rows.sort(*KEY[:2], self._order.gather(rows["time"]), "row")
        rows = wild_rows.without_unpriced(wild_rows.without_returns(rows, self._tally), self._tally)
        rows = wild_rows.differenced(self.repeats.settle(rows), self._tally)
        return wild_rows.without_wild(rows, self._tally, self._calendar.name)

    def _by_period(self, parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
        quotes = pl.concat(part["product", "store", "time", "price"] for part in parts)
        keys = ["product", "period", *["store"] * all("store" in part for part in self._intake.quotes)]
        quotes = quotes.with_columns(period=self._periods.gather(quotes["time"]))
        return quotes.group_by(keys).agg(quoted=pl.mean("price"))

    def _dated(self, rows: pl.DataFrame) -> pl.DataFrame:
        dated, labels = rows.drop_nulls("period"), self._texts["time"]
        for (at,), part in sorted(
            rows.filter(pl.col("period").is_null()).group_by("time"), key=lambda each: each[0]
        ):
            label = [*labels, ""][at]
            rule = self._calendar.lost.get(at, "not_chosen" if label else UNREAD)
            if rule != UNREAD:
                self._tally.add(rule, part["row"], label)
            elif TOTAL.search(label) or are_sums_over_time(part, dated):
                self._tally.add("totals", part["row"], label)
            elif label:
                place = self._tally.place(part["row"][0])
                raise InputError(
                    f"{place}: {quote(label)} is not a week or a date like the others. {TIME_FIX}"
                )
            else:
                self._note_blank(part, "week or date")
        return dated

    def _with_ids(self, rows: pl.DataFrame) -> pl.DataFrame:
        for key in ("product", "store", "by"):
            is_blank = rows[key] == len(self._texts[key])
            if is_blank.any():
                self._note_blank(rows.filter(is_blank), self._roles.get(key, key))
                rows = rows.filter(~is_blank)
        return rows

    def _note_blank(self, rows: pl.DataFrame, what: str) -> None:
        self._blank += len(rows)
        if self._blank > _MOST_BLANK * self._tally.counts["rows"]:
            raise InputError(
                f"{self._tally.place(rows['row'][0])} has no {what}, and over a fifth of the rows are like "
                "it. "
                "Fill it in, or leave such rows out with --where 'COLUMN!='."
            )
        self._tally.add("blank_keys", rows["row"], what)
