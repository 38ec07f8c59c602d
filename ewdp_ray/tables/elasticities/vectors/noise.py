"""How many of the listed entries cannot be told from zero, by the table's own standard errors or the like."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np
import polars as pl

_MOSTLY = 0.5
_FEWEST_ENTRIES = 5


class Counts(TypedDict):
    """Of the listed `entries` that came with a measure, those that are `indistinct` from zero."""

    entries: int
    indistinct: int
    share: float


class Noise(Counts):
    """The whole table's counts, and each category's. `basis` ends "They cannot be told from zero, ..."."""

    basis: str
    categories: dict[str, Counts]


def with_indistinct(products: pl.DataFrame, indistinct: pl.Series) -> pl.DataFrame:
    """Products with counts of their entries, whose verdicts lie end to end as the vectors do."""
    owners = np.repeat(np.arange(len(products)), products["length"].to_numpy())
    kinds = {"measured": indistinct.is_not_null(), "indistinct": indistinct.fill_null(False)}
    return products.with_columns(
        pl.Series(name, np.bincount(owners[is_so.to_numpy()], minlength=len(products)), pl.UInt32)
        for name, is_so in kinds.items()
    )


def count_indistinct(products: pl.DataFrame, basis: str | None) -> Noise | None:
    """The counts for a ledger's products, or None if no listed entry came with a measure."""
    if basis is None or "measured" not in products or not products["measured"].sum():
        return None
    sums = products.group_by("category", maintain_order=True).agg(pl.col("measured", "indistinct").sum())
    categories = {name: _counts(entries, indistinct) for name, entries, indistinct in sums.rows() if entries}
    whole = _counts(int(sums["measured"].sum()), int(sums["indistinct"].sum()))
    return {**whole, "basis": basis, "categories": categories}


def noise_warnings(noise: Noise | None) -> Iterator[tuple[str, str, str]]:
    """A warning, as (category, kind, message), for each category that is mostly noise."""
    if noise is None:
        return
    for name, counts in noise["categories"].items():
        if counts["share"] > _MOSTLY and counts["entries"] >= _FEWEST_ENTRIES:
            yield (
                name,
                "noise",
                f"It is mostly noise: {counts['indistinct']:,} of {counts['entries']:,} listed entries "
                f"({counts['share']:.0%}) cannot be told from zero, {noise['basis']}. The clusters may "
                "reflect how precise the estimates are, and not who competes. Estimate from more data.",
            )


def _counts(entries: int, indistinct: int) -> Counts:
    return {"entries": entries, "indistinct": indistinct, "share": indistinct / entries}
