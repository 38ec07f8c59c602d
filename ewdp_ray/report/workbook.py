"""What goes into results.xlsx and the CSV files."""

import polars as pl

from ewdp_ray.common.wording import OC_ASSUMES
from ewdp_ray.report.category_rows import table_or_empty
from ewdp_ray.report.pages.page_columns import reason_in_words
from ewdp_ray.report.pages.sales_section import Verdicts, verdict_counts
from ewdp_ray.report.worklist import IMPLAUSIBLE, PLAUSIBLE, missing_competitors
from ewdp_ray.schema import TABLES
from ewdp_ray.store.run import Run

_ALWAYS = ("categories", "clusters", "products", "excluded")
_WORKLIST = ("category", "product", "competitor", "twins", "eta", "eta_low", "eta_high", "z", "q")
# The columns that only the workbook has.
_ADDED = {
    "worklist": [("caution", "A reason to doubt the row, if there is one")],
    "sales": [("account", "What its sales support, in words")],
    "tested": [("why", "The reason in words")],
}


def shared_tables(run: Run) -> dict[str, pl.DataFrame]:
    """The tables that people read. Rows travel on their own, so each says whether its fit converged."""
    tables = {name: run.table(name) for name in TABLES if TABLES[name].sheet and name in run.tables}
    converged = run.categories["category", "converged"]
    for name in ("clusters", "products"):
        tables[name] = tables[name].join(converged, on="category", how="left", maintain_order="left")
    return {name: table for name, table in tables.items() if table.height or name in _ALWAYS}


def sheets(run: Run) -> dict[str, pl.DataFrame]:
    """Those tables, led by what the sales say if there are any, and then a guide to the columns."""
    tables = shared_tables(run)
    if "sales" in tables:
        leading = {"worklist": _worklist(run), "sales": _with_account(tables.pop("sales"), run)}
        if "tested" in tables:
            leading["tested"] = tables.pop("tested").insert_column(4, reason_in_words().alias("why"))
        tables = {name: table for name, table in leading.items() if table.height} | tables
    return tables | {"guide": _guide(list(tables))}


def _worklist(run: Run) -> pl.DataFrame:
    found = missing_competitors(table_or_empty(run, "unlisted")).select(_WORKLIST)
    noisy = pl.col("category").is_in(run.table("sales").filter("noise")["category"].implode())
    caution = pl.concat_str(
        pl.when(noisy).then(pl.lit("Its category's estimate is mostly noise.")),
        pl.when(pl.col("eta") > PLAUSIBLE).then(pl.lit(IMPLAUSIBLE)),
        separator=" ",
        ignore_nulls=True,
    )
    return found.with_columns(caution=caution.replace("", None))


def _with_account(sales: pl.DataFrame, run: Run) -> pl.DataFrame:
    counts = table_or_empty(run, "tested").group_by("category").agg(verdict_counts())
    account = pl.concat_str(
        pl.when("noise").then(pl.lit("The estimate is mostly noise.")),
        pl.format("Lack a competitor: {}. Nothing found: {}. Could not be tested: {}.", *Verdicts._fields),
        separator=" ",
        ignore_nulls=True,
    )
    counted = sales.join(counts, on="category", how="left", maintain_order="left")
    return counted.select("category", account.alias("account"), *sales.drop("category", "digest").columns)


def _guide(names: list[str]) -> pl.DataFrame:
    rows = [("", "oc, omitted, p_omitted, hidden", OC_ASSUMES), ("", "..._low, ..._high", "A 95% interval")]
    for name in names:
        if name == "worklist":
            rows.append(
                (name, "", "A row for each competitor that a product's model lacks, the best evidence first")
            )
            columns = [each for each in TABLES["unlisted"].columns if next(each.expanded()) in _WORKLIST]
        else:
            columns = [each for each in TABLES[name].columns if each.names != "digest"]
        rows += [(name, ", ".join(each.expanded()), each.meaning.replace("`", "")) for each in columns]
        rows += [(name, *added) for added in _ADDED.get(name, ())]
    return pl.DataFrame(rows, ["sheet", "column", "meaning"], orient="row")
