"""The worklist across categories."""

import polars as pl


def likeliest_omissions(products: pl.DataFrame) -> pl.DataFrame:
    """The flagged products, in the order that `priority` gives them within a category."""
    order = [(100 * pl.col("p_omitted")).round(), pl.col("hidden"), pl.col("oc")]
    return products.filter("omitted").sort(order, descending=True, maintain_order=True)
