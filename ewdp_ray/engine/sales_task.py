"""What a worker does with one category's sales: estimate its table, test its lists, or both."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from ewdp_ray import __version__
from ewdp_ray.common.wording import quote
from ewdp_ray.demand import REVISION
from ewdp_ray.demand.estimation import Estimate, estimate_panel
from ewdp_ray.demand.list_test import Findings, Rows, check_lists
from ewdp_ray.demand.panel import Panel, build_panel
from ewdp_ray.demand.reasons import MISSING, NOT_TESTED, NOTHING_FOUND
from ewdp_ray.demand.rows import SalesRows
from ewdp_ray.errors import InputError
from ewdp_ray.store.frames import schema_of
from ewdp_ray.tables.sales.matching import Models

Tables = dict[str, pl.DataFrame]


@dataclass(frozen=True, kw_only=True)
class SalesSettings:
    """Without `test`, `tested` only gives the reasons for which products were not estimated."""

    candidates: int | None
    fdr: float
    epsilon: float
    test: bool = True


@dataclass(frozen=True, eq=False)
class SalesTask:
    """`digest` stands for all the rest and for this release, so equal digests mean equal results."""

    category: str
    rows: SalesRows
    models: Models
    settings: SalesSettings
    digest: str

    @classmethod
    def of(cls, category: str, rows: SalesRows, models: Models, settings: SalesSettings) -> "SalesTask":
        parts = [category, rows.digest(), models._asdict(), asdict(settings), __version__, REVISION]
        digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
        return cls(category, rows, models, settings, digest)


def analyse_sales(task: SalesTask) -> Tables:
    """The category's rows of the tables that come from sales."""
    try:
        panel = build_panel(task.rows)
    except InputError as error:
        raise InputError(f"Category {quote(task.category)} is too large: {error}") from None
    tables: Tables = {}
    summary: dict[str, Any] = {**panel.counts, "digest": task.digest}
    lists, reasons = task.models.lists, panel.reasons
    if lists is None:
        estimate = estimate_panel(panel, task.settings.candidates)
        tables["elasticities"] = _elasticities(task.category, panel, estimate)
        lists, reasons = _lists(tables["elasticities"]), estimate.reasons
        summary |= {"estimated": len(lists), "noise": estimate.is_noise}
        summary |= {name: getattr(estimate, name) for name in ("listed", "placebo", "penalty")}
    findings = Findings([], [], [], {})
    if task.settings.test:
        findings = check_lists(panel, lists, fdr=task.settings.fdr, epsilon=task.settings.epsilon)
    summary["tested"] = len(findings.tested)
    summary["with_missing"] = sum(row["missing"] > 0 for row in findings.tested)
    rows = {
        "unlisted": findings.unlisted,
        "tested": _tested(task, panel, findings, reasons | findings.reasons, set(lists)),
        "evidence": findings.evidence,
        "sales": [summary],
    }
    return tables | {
        name: rows_as_table(name, task.category, each, task.models) for name, each in rows.items()
    }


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


def _lists(elasticities: pl.DataFrame) -> dict[str, list[str]]:
    listed = pl.col("competitor").filter(pl.col("cross_elasticity") > 0)
    return dict(elasticities.group_by("product", maintain_order=True).agg(listed).iter_rows())


def _tested(
    task: SalesTask, panel: Panel, findings: Findings, reasons: dict[str, str], modelled: set[str]
) -> Rows:
    found = {row["product"]: row for row in findings.tested}
    rows = []
    for product, known_reason in task.models.roster.items():
        if product in found:
            row = found[product] | {"status": MISSING if found[product]["missing"] else NOTHING_FOUND}
        elif product in modelled and not task.settings.test:
            continue
        else:
            # A product that the grid lacks sold only in a week that was cut off at either end.
            reason = known_reason or reasons.get(product, "few_weeks")
            row = {"product": product, "status": NOT_TESTED, "reason": reason, "missing": 0}
        rows.append(row | {"weeks": panel.sold_weeks.get(product, 0)})
    return rows
