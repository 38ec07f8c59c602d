"""The figures that MLflow shows and charts. Each has one meaning, for a category or for all of them."""

import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from ewdp_ray.tracking.tracked_run import Point, as_points

# The UI's plots start with the metric that was logged first.
_OF_CLUSTERS = ("clusters", "mean_clusters", "segments", "outliers")
_SUMMED = (*_OF_CLUSTERS, "flagged", "hidden", "poor_fit", "products", "excluded")
_AVERAGED = ("oc", "ac", "oc_median", "oc_mean", "mean_probability", "heldout")
_UNPOOLED = ("oc_low", "oc_high", "ac_pvalue", "fit_pvalue", "rhat", "ess", "converged")
OF_CATEGORY = (*_SUMMED, *_AVERAGED, *_UNPOOLED)


def _sum_if_any(name: str) -> pl.Expr:
    """Nothing, rather than 0, for a column that is blank or that an older run lacks."""
    column = pl.coalesce(pl.selectors.by_name(name, require_all=False), pl.lit(None, pl.Int64))
    return pl.when(column.is_not_null().any()).then(column.sum())


_ACROSS_ROWS = {
    "backtest": {"coverage": pl.col("coverage").mean(), "mean_quantile": pl.col("mean_quantile").mean()},
    "changes": {
        **{
            name: pl.col(name).sum()
            for name in ("came", "went", "moved", "newly_flagged", "no_longer_flagged")
        },
        **{name: pl.col(name).sum() for name in ("oc_changed", "ac_changed")},
        "categories": pl.col("change").is_in(["changed", "new", "gone"]).sum(),
        "least_ari": pl.col("ari").min(),
        **{name: _sum_if_any(name) for name in ("newly_missing", "no_longer_missing")},
    },
    "sales": {
        **{name: _sum_if_any(name) for name in ("with_missing", "tested", "estimated", "noise")},
        "missing_share": pl.col("with_missing").sum() / pl.col("tested").sum(),
        **{
            name: (pl.col(name) * pl.col("estimated")).sum() / pl.col("estimated").sum()
            for name in ("listed", "placebo")
        },
    },
    "sensitivity": {"least_ari": pl.col("ari").min(), "least_flags_agree": pl.col("flags_agree").min()},
}


def totals(categories: pl.DataFrame) -> dict[str, Any]:
    """Counts are summed, rates are averaged over products, and diagnostics are the worst."""
    done = categories.filter(status="done")
    result: dict[str, Any] = {name: done[name].sum() for name in _SUMMED}
    for status in ("done", "skipped", "failed"):
        result[f"status/{status}"] = categories.filter(status=status).height
    result["status/unconverged"] = done.filter(converged=False).height
    result["excluded"] = (categories["excluded"] + categories["products"]).sum() - result["products"]
    if done.height:
        averaged = [name for name in _AVERAGED if not done[name].has_nulls()]
        result |= {name: (done[name] * done["products"]).sum() / result["products"] for name in averaged}
        result |= {"rhat": done["rhat"].max(), "ess": done["ess"].min(), "converged": done["converged"].all()}
    return result


def of_tables(tables: Mapping[str, pl.DataFrame]) -> list[Point]:
    """The figures of whichever of the run's further tables are there, each under its table's name."""
    points = _convergence(tables["convergence"]) if "convergence" in tables else []
    for name, figures in _ACROSS_ROWS.items():
        if name in tables and tables[name].height:
            points += as_points(tables[name].select(**figures).row(0, named=True), f"{name}/")
    return points


def _convergence(checks: pl.DataFrame) -> list[Point]:
    """The worst R-hat and least ESS against a chain's sweeps. A category that has stopped keeps its last."""
    latest: dict[str | None, dict[str, Any]] = {}
    points = []
    for (sweeps,), rows in sorted(checks.partition_by("sweeps", as_dict=True).items()):
        latest |= {row.get("category"): row for row in rows.iter_rows(named=True)}
        worst = {
            name: choose((row[name] for row in latest.values() if _is_number(row[name])), default=None)
            for name, choose in (("rhat", max), ("ess", min))
        }
        points += as_points(worst, "convergence/", sweeps)
    return points


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)
