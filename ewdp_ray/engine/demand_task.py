"""What a worker does to fit one category's demand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ewdp_ray.common.wording import quote
from ewdp_ray.demand.audit.omitted_competitors import Rows
from ewdp_ray.demand.fit.estimation import Estimate, estimate_panel
from ewdp_ray.demand.panel.rows import SalesRows
from ewdp_ray.demand.panel.sales_grid import Panel, build_panel
from ewdp_ray.demand.reasons import NOT_TESTED
from ewdp_ray.errors import InputError
from ewdp_ray.store.archive import Archive, pack
from ewdp_ray.store.frames import Tables, schema_of
from ewdp_ray.tables.sales.matching import Models

DEMAND_TABLES = ("elasticities", "tested", "sales")


@dataclass(frozen=True, eq=False)
class DemandTask:
    category: str
    key: str
    rows: SalesRows
    models: Models
    candidates: int | None


def fit_category(task: DemandTask) -> Archive:
    panel = panel_of(task.category, task.rows)
    tables: Tables = {}
    summary: dict[str, Any] = {**panel.counts, "digest": task.key, "tested": 0, "with_missing": 0}
    if task.models.lists is None:
        estimate = estimate_panel(panel, task.candidates)
        tables["elasticities"] = _elasticities(task.category, panel, estimate)
        modelled = set(tables["elasticities"]["product"])
        summary |= {"estimated": len(modelled), "noise": estimate.is_noise}
        summary |= {name: getattr(estimate, name) for name in ("listed", "placebo", "penalty")}
        rest = [
            untested_row(panel, each, estimate.reasons.get(each))
            for each in task.models.roster
            if each not in modelled
        ]
        tables["tested"] = rows_as_table("tested", task.category, rest, task.models)
    tables["sales"] = rows_as_table("sales", task.category, [summary], task.models)
    return Archive(pack({"category": task.category, "key": task.key}, {}, tables))


def panel_of(category: str, rows: SalesRows) -> Panel:
    try:
        return build_panel(rows)
    except InputError as error:
        raise InputError(f"Category {quote(category)} is too large: {error}") from None


def untested_row(panel: Panel, product: str, reason: str | None) -> dict[str, Any]:
    """A product with no stated reason sold only in a week that was cut off at either end."""
    row = {"product": product, "status": NOT_TESTED, "reason": reason or "few_weeks", "missing": 0}
    return row | {"weeks": panel.sold_weeks.get(product, 0)}


def rows_as_table(table: str, category: str, rows: Rows, models: Models) -> pl.DataFrame:
    """Ids take the spelling of the user's table, and a list of them becomes one text."""

    def spelt(value: str | list[str] | None) -> str | None:
        ids = [value] if isinstance(value, str) else value or []
        return "; ".join(models.spellings.get(each, each) for each in ids) or None

    schema = schema_of(table)
    columns = {name: [row.get(name) for row in rows] for name in schema} | {
        "category": [category] * len(rows)
    }
    for name in {"product", "competitor", "twins", "untestable"} & columns.keys():
        columns[name] = list(map(spelt, columns[name]))
    return pl.DataFrame(columns, schema)


def _elasticities(category: str, panel: Panel, estimate: Estimate) -> pl.DataFrame:
    products, count = len(panel.products), estimate.candidates.shape[1]
    ids = pl.Series(
        [panel.id_of(group, product) for group in range(len(panel.groups)) for product in range(products)],
        dtype=pl.String,
    )
    first = estimate.group * products
    table = pl.DataFrame(
        {
            "product": ids.gather(np.repeat(first + estimate.product, count)),
            "competitor": ids.gather((first[:, None] + estimate.candidates).ravel()),
            "own_elasticity": np.repeat(estimate.own, count),
            "cross_elasticity": estimate.cross.ravel(),
        }
    )
    named = table.insert_column(
        0, pl.repeat(category, table.height, dtype=pl.String, eager=True).alias("category")
    )
    return named.sort("product", "competitor")
