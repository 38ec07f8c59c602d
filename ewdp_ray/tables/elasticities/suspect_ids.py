"""Ids that are probably not what the user means: totals, rounded codes and second spellings."""

import re
from collections.abc import Iterator

import polars as pl

from ewdp_ray.common.wording import fold, listing, quote

MARGIN = re.compile(r"(?i)^(?:grand |row |column |sub ?)?(?:totals?|sum|mean|average)$")
# Second spellings come from typing, which nobody does to a table with more ids than this.
_TYPED_IDS = 200_000


def suspect_ids(products: pl.DataFrame, categories: pl.Series) -> Iterator[tuple[str, str]]:
    """Warnings, as (kind, message), about a ledger's products and their categories' names."""
    ids = products["product"]
    rounded = ids.filter(ids.str.contains("E+", literal=True))
    rounded = rounded.filter(rounded.str.contains(r"^[0-9]([.,][0-9]+)?E\+[0-9]{2}$"))
    if len(rounded):
        yield (
            "rounded_ids",
            f"Ids such as {quote(rounded[0])} look like long codes that a spreadsheet has rounded, which can "
            "merge different products. Export the id columns as text.",
        )
    spellings: dict[str, list[str]] = {}
    for name in categories:
        spellings.setdefault(fold(name), []).append(name)
    for names in spellings.values():
        if len(names) > 1:
            yield "similar_names", f"Categories {listing(names)} are spelt differently, so are fitted apart."
    if len(products) <= _TYPED_IDS:
        spelling = pl.col("product").str.to_lowercase().str.replace_all(r"\s+", "").alias("spelling")
        groups = products.group_by("category", spelling, maintain_order=True).agg("product")
        for category, _, names in groups.filter(pl.col("product").list.len() > 1).head(3).rows():
            yield (
                "similar_names",
                f"Products {listing(names)} of {quote(category)} differ only in case or spaces, "
                "and are taken as different products.",
            )
