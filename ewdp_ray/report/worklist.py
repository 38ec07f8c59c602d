"""The worklists across categories."""

import polars as pl

from ewdp_ray.store.run import Run

# A stronger competitor would move a product's sales more than its own price does.
PLAUSIBLE = 1.0
IMPLAUSIBLE = "A strength above 1 is rarely real: look for a few odd weeks, or a shared promotion."


def likeliest_omissions(products: pl.DataFrame) -> pl.DataFrame:
    """The flagged products, in the order that `priority` gives them within a category."""
    order = [(100 * pl.col("p_omitted")).round(), pl.col("hidden"), pl.col("oc")]
    return products.filter("omitted").sort(order, descending=True, maintain_order=True)


def missing_competitors(unlisted: pl.DataFrame) -> pl.DataFrame:
    """The competitors that models lack, the best evidence first. Price twins already share a row."""
    return unlisted.filter("missing").sort("z", descending=True, maintain_order=True)


def is_by_store(run: Run) -> bool:
    return bool(run.info["config"].get("by"))


def false_share(run: Run) -> float:
    """The share of a category's missing competitors that may be false. Older runs have no such setting."""
    return run.info["config"].get("fdr", 0.1)


def without_store(column: str) -> pl.Expr:
    """Ids of a run with --by, less the store. A user's own table may space the @ in any way."""
    return pl.col(column).str.replace(r"\s*@[^@]*$", "")


def distinct_pairs(found: pl.DataFrame, by_store: bool) -> pl.DataFrame:
    """The first row for each product and competitor, with the number of `other_stores` that have the pair."""
    pair = ["category", *map(without_store if by_store else pl.col, ("product", "competitor"))]
    counted = found.with_columns(other_stores=pl.len().over(pair) - 1)
    return counted.filter(pl.struct(pair).is_first_distinct())


def most_clout(listed: pl.LazyFrame, by_store: bool, count: int) -> pl.DataFrame:
    """The competitors with the most `clout`, each with the `product` that it hurts most.

    With --by, ids lose their store, and clout is the mean over the category's stores.
    """
    listed, taker = listed.drop_nulls("competitor"), ["category", "competitor"]
    if by_store:
        stores = pl.col("product").str.extract(r"@\s*([^@]*)$").n_unique().over("category")
        listed = listed.with_columns(*map(without_store, ("product", "competitor")), pl.col("eta") / stores)
    totals = listed.group_by(taker).agg(clout=pl.sum("eta"))
    leading = totals.top_k(count, by=["clout", *taker]).collect()
    pairs = listed.join(leading.lazy(), on=taker).group_by(*taker, "clout", "product").agg(pl.sum("eta"))
    ordered = pairs.sort("clout", "eta", *taker, "product", descending=True).collect()
    return ordered.unique(taker, keep="first", maintain_order=True)
