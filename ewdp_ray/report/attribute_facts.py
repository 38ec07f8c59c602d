"""What an attribute shows about exposure to competition, in sentences. Every product that sold counts."""

import polars as pl

from ewdp_ray.common.wording import counted
from ewdp_ray.report.category_rows import CategoryRows

_FEWEST, _LEAST_Z, _LEAST_GAP = 5, 3.0, 0.15
NEEDED = ("demand", "products", "excluded", "product_attributes")


def attribute_facts(tables: CategoryRows) -> list[str]:
    """For each attribute, the value that differs most clearly from the rest of its categories, if any
    does."""
    keys = ["category", "product"]
    if tables["demand"].height:
        sums = tables["demand"].select(*keys, "item", size="exposure")
    else:
        unhurt = tables["excluded"].filter(reason="no_competitors").select(*keys, size=0.0)
        sums = pl.concat([tables["products"].select(*keys, size="ac"), unhurt]).with_columns(item="product")
    rows = sums.join(tables["product_attributes"].drop_nulls("value"), keys)
    rows = rows.group_by("category", "item", "attribute", "value").agg(pl.mean("size"))
    rows = rows.with_columns(gap=pl.col("size") - pl.mean("size").over("category", "attribute"))
    rows = rows.with_columns(total=pl.len().over("attribute"), spread=pl.std("gap").over("attribute"))
    values = rows.group_by("attribute", "value").agg(
        pl.mean("size", "gap", "total", "spread"), count=pl.len(), categories=pl.n_unique("category")
    )
    rest = 1 - pl.col("count") / pl.col("total")
    values = values.with_columns(
        others=pl.col("size") - pl.col("gap") / rest,
        z=(pl.col("gap") / pl.col("spread")).abs() * (pl.col("count") / rest).sqrt(),
    )
    apart = (pl.col("size") - pl.col("others")).abs() >= _LEAST_GAP * pl.col("others")
    clear = values.filter(pl.col("count") >= _FEWEST, rest > 0, pl.col("z").fill_nan(0) >= _LEAST_Z, apart)
    return [
        f"Products whose {row['attribute']} is {row['value']} are {'more' if row['gap'] > 0 else 'less'} "
        "exposed to "
        f"competition: {row['size']:.2f} against {row['others']:.2f} for the rest "
        f"({counted(row['count'], 'product')}"
        + (f" in {row['categories']:,} categories)." if row["categories"] > 1 else ").")
        for row in clear.sort("z", "value", descending=True)
        .unique("attribute", keep="first", maintain_order=True)
        .iter_rows(named=True)
    ]
