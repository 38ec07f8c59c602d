"""What goes into results.xlsx and the CSV files."""

import polars as pl

from ewdp_ray.store.run import Run
from ewdp_ray.tables.wording import OC_ASSUMES

SHEETS = (
    *("categories", "clusters", "products", "excluded", "warnings"),
    *("attributes", "backtest", "changes", "product_changes", "sensitivity"),
)
_ALWAYS = 4
_GUIDE = {
    "oc": "The predicted strength of the next competitor, were the list to go on, relative to the product's "
    f"own elasticity. For a cluster or category it is the posterior median. {OC_ASSUMES}",
    "oc_mean": "The posterior mean, which a single draw can carry. Go by oc.",
    "ac": "Aggregate competition: the sum of the listed competitors' relative elasticities.",
    "epsilon": "The threshold: a list stops early if its next competitor would be at least this strong.",
    "p_omitted": "The chance that a product's list stops early, under the assumption given for oc.",
    "omitted": "For a product, that chance is a half or more. For a cluster or category, oc reaches epsilon.",
    "flagged": "The number of products whose list probably stops early.",
    "hidden": "The expected number of further competitors that would reach epsilon.",
    "priority": "The product's place in its category, from 1 for the list that stops earliest.",
    "probability": "The chance that a product belongs to its cluster.",
    "outlier": "The cluster is too small to be a segment.",
    "length": "The number of competitors listed.",
    "converged": "If FALSE, the sampler did not settle, and the category's figures are rough.",
    "poor_fit": "If TRUE, the model does not reproduce the category's data. Read oc with care.",
    "..._low, ..._high": "The ends of a 95% interval.",
}


def shared_tables(run: Run) -> dict[str, pl.DataFrame]:
    """The tables that people read. Rows travel on their own, so each says whether its fit converged."""
    tables = {name: run.table(name) for name in SHEETS if name in run.tables}
    converged = run.categories["category", "converged"]
    for name in ("clusters", "products"):
        tables[name] = tables[name].join(converged, on="category", how="left", maintain_order="left")
    return {name: table for name, table in tables.items() if table.height or name in SHEETS[:_ALWAYS]}


def guide() -> pl.DataFrame:
    return pl.DataFrame({"column": list(_GUIDE), "meaning": list(_GUIDE.values())})
