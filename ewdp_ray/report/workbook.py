"""What goes into results.xlsx and the CSV files."""

from collections.abc import Iterable

import polars as pl

from ewdp_ray.common.wording import OC_ASSUMES
from ewdp_ray.schema import TABLES
from ewdp_ray.store.run import Run

_ALWAYS = ("categories", "clusters", "products", "excluded")


def shared_tables(run: Run) -> dict[str, pl.DataFrame]:
    """The tables that people read. Rows travel on their own, so each says whether its fit converged."""
    tables = {name: run.table(name) for name in TABLES if TABLES[name].sheet and name in run.tables}
    converged = run.categories["category", "converged"]
    for name in ("clusters", "products"):
        tables[name] = tables[name].join(converged, on="category", how="left", maintain_order="left")
    return {name: table for name, table in tables.items() if table.height or name in _ALWAYS}


def guide(sheets: Iterable[str]) -> pl.DataFrame:
    rows = [("", "oc, omitted, p_omitted, hidden", OC_ASSUMES), ("", "..._low, ..._high", "A 95% interval")]
    for name in sheets:
        rows += [
            (name, ", ".join(column.expanded()), column.meaning.replace("`", ""))
            for column in TABLES[name].columns
        ]
    return pl.DataFrame(rows, ["sheet", "column", "meaning"], orient="row")
