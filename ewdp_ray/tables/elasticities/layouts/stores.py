"""`--by`: a model for each store, in which a product and its competitors are all "id @ store"."""

from collections.abc import Iterable, Iterator

import polars as pl

from ewdp_ray.common.wording import PADDING, quote
from ewdp_ray.demand.panel.rows import LONE_AT
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.raw_table import RawTable

BY = "by"
AT = " @ "
_STORE = pl.col(BY).str.replace_all(LONE_AT, "${1}@${2}${3}")


def _trimmed(name: str) -> pl.Expr:
    text = pl.col(name).str.strip_chars(PADDING)
    return pl.when(text != "").then(text).alias(name)


def with_stores(batch: pl.DataFrame, table: RawTable, heading: str) -> pl.DataFrame:
    """A batch for `Pairs.add`, with its column `by` moved into its ids."""
    ids = [name for name in ("product", "competitor") if name in batch]
    batch = batch.with_columns(map(_trimmed, [*ids, BY]))
    numbers = [pl.col(name).is_not_null() for name in ("value", "own") if name in batch]
    lacking = batch.filter(pl.col(BY).is_null() & pl.any_horizontal(pl.lit(False), *numbers))
    if len(lacking):
        raise InputError(
            f"{table.name}, row {lacking['row'][0]:,}: {quote(heading)}, the column of --by, is blank. "
            "Fill it in, or delete the row if it is a total."
        )
    return batch.with_columns(pl.col(name) + AT + _STORE for name in ids).drop(BY)


class StoresOfProducts:
    """Where each product has a model, so that a product table without stores can describe them all."""

    def __init__(self) -> None:
        self._seen: list[pl.DataFrame] = []

    def watch(self, batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """The batches, unchanged."""
        for batch in batches:
            self._seen.append(batch.select("product", BY).unique().select(map(_trimmed, ("product", BY))))
            yield batch

    def spread(self, described: pl.DataFrame) -> pl.DataFrame:
        """A product table's rows, once for each store of their product. One with no store keeps its id."""
        stores = pl.concat(self._seen).unique().sort(BY)
        rows = described.with_columns(_trimmed("product"))
        rows = rows.join(stores, on="product", how="left", maintain_order="left_right")
        return rows.with_columns(product=pl.coalesce(pl.col("product") + AT + _STORE, "product")).drop(BY)
