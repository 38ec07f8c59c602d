"""A row for each category: its size, its n, and what was censored or excluded."""

import polars as pl

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables import limits
from ewdp_ray.tables.elasticities.vectors.ledger import REASONS, Ledger

FEWEST_PRODUCTS = 3


def summarise(ledger: Ledger, options: ReadOptions, name: str) -> pl.DataFrame:
    """The counts of candidates cover every product; the lengths, the modelled ones."""
    modelled, length = pl.col("reason").is_null(), pl.col("length")
    n = pl.lit(options.competitors) if options.competitors else pl.col("listed").max()
    summary = (
        ledger.products.group_by(pl.col("category").rle_id().alias("run"))
        .agg(
            pl.col("category").first(),
            products=modelled.sum(),
            excluded=(~modelled).sum(),
            competitors=n,
            entries=length.sum(),
            usable=modelled.sum() >= FEWEST_PRODUCTS,
            shortest=length.filter(modelled).min(),
            longest=length.filter(modelled).max(),
            **{kind: pl.col(kind).sum() for kind in ("positive", "zeros", "blanks", "complements")},
            beyond_top=(pl.col("positive") - length).filter(modelled).sum(),
            **{reason: (pl.col("reason") == reason).sum() for reason in REASONS},
            dust=pl.col("dust").sum(),
        )
        .sort("run")
        .drop("run")
        .with_columns(pl.selectors.integer().cast(pl.Int64))
    )
    for column, limit, what, fix in (
        ("products", limits.PRODUCTS, "products in a category", "Name its categories with --column."),
        ("competitors", limits.COMPETITORS, "candidates for a product", "Check the product column."),
    ):
        limits.enforce(summary[column].to_numpy().max(), limit, what, name, fix)
    if options.competitors:
        _check_lengths(ledger, options.competitors, name)
    return summary


def _check_lengths(ledger: Ledger, competitors: int, name: str) -> None:
    over = ledger.modelled.filter(pl.col("length") > competitors)
    if len(over):
        worst = over.sort("length", descending=True, maintain_order=True).row(0, named=True)
        raise InputError(
            f"{name}: product {quote(worst['product'])} of category {quote(worst['category'])} has "
            f"{worst['length']:,} positive entries, but --competitors is {competitors:,}. Raise it to "
            f"{worst['length']:,}, or keep only the largest with --top {competitors}."
        )
