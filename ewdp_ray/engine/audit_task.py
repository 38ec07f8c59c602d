"""What a worker does to audit one category's models against its sales."""

from dataclasses import dataclass

import polars as pl

from ewdp_ray.demand.audit.omitted_competitors import check_lists
from ewdp_ray.demand.panel.rows import SalesRows
from ewdp_ray.demand.reasons import MISSING, NOTHING_FOUND
from ewdp_ray.engine.demand_task import panel_of, rows_as_table, untested_row
from ewdp_ray.store.archive import Archive, pack
from ewdp_ray.tables.sales.matching import Models

AUDIT_TABLES = ("unlisted", "tested", "evidence", "sales")


@dataclass(frozen=True, eq=False)
class AuditTask:
    """`fitted` is the category's stored demand."""

    category: str
    key: str
    rows: SalesRows
    models: Models
    fitted: Archive
    fdr: float
    epsilon: float


def audit_category(task: AuditTask) -> Archive:
    panel, fitted = panel_of(task.category, task.rows), task.fitted.frames()
    lists, reasons = task.models.lists, panel.reasons
    if lists is None:
        lists, reasons = _lists(fitted["elasticities"]), dict(fitted["tested"]["product", "reason"].rows())
    findings = check_lists(panel, lists, fdr=task.fdr, epsilon=task.epsilon)
    reasons = reasons | findings.reasons
    found = {
        row["product"]: row
        | {"status": MISSING if row["missing"] else NOTHING_FOUND, "weeks": panel.sold_weeks[row["product"]]}
        for row in findings.tested
    }
    tested = [
        found.get(product) or untested_row(panel, product, known or reasons.get(product))
        for product, known in task.models.roster.items()
    ]
    counts = {"tested": len(found), "with_missing": sum(row["missing"] > 0 for row in findings.tested)}
    rows = {
        "unlisted": findings.unlisted,
        "tested": tested,
        "evidence": findings.evidence,
        "sales": [fitted["sales"].row(0, named=True) | counts],
    }
    tables = {name: rows_as_table(name, task.category, each, task.models) for name, each in rows.items()}
    return Archive(pack({"category": task.category, "key": task.key}, {}, tables))


def _lists(elasticities: pl.DataFrame) -> dict[str, list[str]]:
    listed = pl.col("competitor").filter(pl.col("cross_elasticity") > 0)
    return dict(elasticities.group_by("product", maintain_order=True).agg(listed).iter_rows())
