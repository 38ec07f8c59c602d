"""What goes into results.xlsx and the CSV files."""

import polars as pl

from ewdp_ray.store.run import Run

_SHEETS = (
    *("categories", "clusters", "products", "excluded", "warnings"),
    *("attributes", "backtest", "changes", "product_changes", "sensitivity"),
)
_ALWAYS = 4
_GUIDE = {
    "oc": "Omitted competitors: the predicted elasticity of the strongest competitor that is not listed, "
    "relative to the product's own elasticity.",
    "oc_median": "A cluster's or category's median OC, where oc is the mean. Use it if oc is above oc_high.",
    "ac": "Aggregate competition: the sum of the listed competitors' relative elasticities.",
    "epsilon": "The threshold: an unlisted competitor at least this strong counts as omitted.",
    "p_omitted": "The chance that a product has an omitted competitor.",
    "omitted": "For a product, that chance is a half or more. For a cluster or category, oc reaches epsilon.",
    "flagged": "The number of products that probably have an omitted competitor.",
    "hidden": "The expected number of omitted competitors.",
    "priority": "The product's place in its category's list of demand models to reopen, from 1.",
    "probability": "The chance that a product belongs to its cluster.",
    "outlier": "The cluster is too small to be a segment.",
    "length": "The number of competitors listed.",
    "converged": "If FALSE, the sampler did not settle, and the category's figures are rough.",
    "poor_fit": "If TRUE, the model does not reproduce the category's data. Read oc with care.",
    "..._low, ..._high": "The ends of a 95% interval.",
}


def shared_tables(run: Run) -> dict[str, pl.DataFrame]:
    """The tables that people read. Rows travel on their own, so each says whether its fit converged."""
    tables = {name: run.table(name) for name in _SHEETS if name in run.tables}
    converged = run.categories["category", "converged"]
    for name in ("clusters", "products"):
        tables[name] = tables[name].join(converged, on="category", how="left", maintain_order="left")
    return {name: table for name, table in tables.items() if table.height or name in _SHEETS[:_ALWAYS]}


def guide() -> pl.DataFrame:
    return pl.DataFrame({"column": list(_GUIDE), "meaning": list(_GUIDE.values())})
