"""A run's folder as MLflow runs: a parent for the analysis, and a child for each category.

Parents, children and siblings share the names of their params and metrics, so that any two can be compared.
"""

import io
import time
from dataclasses import fields, replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from ewdp_ray.model.distribution import PARAMETERS
from ewdp_ray.store.manifest import MANIFEST
from ewdp_ray.store.names import PAGES, REPORT, WORKBOOK, report_files
from ewdp_ray.store.run import Run, current, folder_of
from ewdp_ray.tables.read_options import ReadOptions
from ewdp_ray.tracking import metrics
from ewdp_ray.tracking.tracked_run import (
    Files,
    TrackedRun,
    as_name,
    as_points,
    as_tables,
    as_texts,
    digest_of,
)

_MODEL = ("seed", "epsilon", "loss", "penalty", "chains", "warmup", "draws", "thin", "max_sweeps", "backtest")
_READING = ("input", "simulate", *(field.name for field in fields(ReadOptions)))
_SALES = ("sales", "sales_columns", "controls", "candidates", "fdr")
_SHOWN = (
    *("categories", "clusters", "warnings", "backtest", "sensitivity", "sales", "missing_competitors"),
    *("changes", "product_changes", "missing_changes"),
)
_AS_METRICS = ("categories", "convergence", "changes", "backtest", "sales")
_CLUSTERS = ("cluster", "size", "oc", "oc_mean", "ac", "omitted", "description", *PARAMETERS, "exemplar")
_WORKLIST = ("product", "cluster", "probability", "p_omitted", "hidden", "oc", "oc_low", "oc_high", "ac")
_WORKLIST_ROWS = 200


class Comparison(NamedTuple):
    """Two runs, and the tables of what changed between them."""

    before: Run
    after: Run
    categories: pl.DataFrame
    products: pl.DataFrame
    missing: pl.DataFrame | None = None


Loggable = Run | Comparison


def record_of(subject: Loggable) -> TrackedRun:
    return _analysis(current(subject)) if isinstance(subject, Run) else _comparison(subject)


def _analysis(run: Run) -> TrackedRun:
    info, folder = run.info, folder_of(run)
    settings = info["config"]
    tables = {name: run.table(name) for name in (*_SHOWN, "convergence") if name in run.tables}
    has_sales = "unlisted" in run.tables
    tables["clusters"] = run.clusters.select("category", *_CLUSTERS, *["missing_share"] * has_sales)
    if has_sales:
        finds = run.table("unlisted").filter("missing").drop("missing")
        tables["missing_competitors"] = finds.sort("z", descending=True, maintain_order=True)
    views, views_tag = as_tables({name: tables[name] for name in _SHOWN if name in tables})
    stored = {MANIFEST, REPORT, WORKBOOK, *(f"{name}.parquet" for name in run.tables)}
    files = {_artifact(name): partial(folder.read, name) for name in folder.names() if name in stored}
    totals = metrics.totals(tables["categories"])
    source = settings["input"] or settings.get("sales") or ("simulated" if settings["simulate"] else "frame")
    parent = TrackedRun(
        key=_key(run),
        name=_marked(_name(run), totals),
        started=_milliseconds(info["started"]),
        ended=_milliseconds(info["finished"]),
        params=_model_params(settings)
        | as_texts({key: settings.get(key) for key in _READING + _SALES * has_sales}),
        metrics=as_points(totals) + metrics.of_tables(tables),
        tags=views_tag
        | as_texts(
            {
                "kind": "analysis",
                "folder": run.path,
                "input_digest": info["input_digest"],
                "previous": info["previous"],
                "engine": settings["engine"],
                "mlflow.source.name": f"ewdp-ray {info['versions']['ewdp-ray']}",
                "mlflow.note.content": _sales_description(tables) + _description(totals),
            }
        ),
        files=views | files,
        failed=totals["status/failed"] > 0,
        dataset=(as_name(source.rstrip("/").rpartition("/")[2]), info["input_digest"], source),
    )
    return replace(parent, children=_children(run, parent, tables))


def _children(run: Run, parent: TrackedRun, tables: dict[str, pl.DataFrame]) -> list[TrackedRun]:
    top = run.products.filter(pl.col("priority") <= _WORKLIST_ROWS).sort("priority")
    tables = tables | {"worklist": top.select("category", *_WORKLIST)}
    parts = {name: table.partition_by("category", as_dict=True) for name, table in tables.items()}
    model, variant = _model_params(run.info["config"]), run.info["variant"]
    drawn = {f"{PAGES}/{name}" for name in folder_of(run).names(PAGES)}
    children = []
    for position, row in enumerate(tables["categories"].iter_rows(named=True)):
        name = row["category"]
        own = {table: rows[name,].drop("category") for table, rows in parts.items() if (name,) in rows}
        views, views_tag = as_tables({table: own[table] for table in own if table not in _AS_METRICS})
        state = "unconverged" if row["converged"] is False else row["status"]
        notes = ", ".join(note for note in (variant, state) if note not in ("", "done"))
        tags = {"kind": "category", "category": name, "status": state, "cause": row["cause"]}
        children.append(
            TrackedRun(
                key=digest_of(parent.key, name),
                name=as_name(name) + (f" ({notes})" if notes else ""),
                # The UI lists the latest first, which is then the order of the alphabet.
                started=parent.started + run.categories.height - position,
                ended=parent.ended,
                params=model | as_texts({"category": name, "competitors": row["competitors"]}),
                metrics=as_points({key: row.get(key) for key in metrics.OF_CATEGORY})
                + metrics.of_tables(own),
                tags=views_tag | as_texts(tags | {"mlflow.source.name": parent.tags["mlflow.source.name"]}),
                files=views | _pages(run, name, drawn),
                failed=row["status"] == "failed",
            )
        )
    return children


def _pages(run: Run, category: str, drawn: set[str]) -> Files:
    """A category's page and key pictures, if they are among the files that have been drawn."""
    paths = report_files(category).items()
    return {name: partial(folder_of(run).read, path) for name, path in paths if path in drawn}


def _comparison(comparison: Comparison) -> TrackedRun:
    before, after, categories, products, missing = comparison
    tables = {"changes": categories, "product_changes": products}
    if missing is not None:
        tables["missing_changes"] = missing
    views, views_tag = as_tables(tables)
    sides = {"before": before, "after": after}
    now = time.time_ns() // 1_000_000
    return TrackedRun(
        key=digest_of(_key(before), _key(after)),
        name=f"Changes: {_name(before)} to {_name(after)}"[:240],
        started=now,
        ended=now,
        params=as_texts({side: run.path for side, run in sides.items()}),
        metrics=metrics.of_tables({"changes": categories}),
        tags=views_tag
        | as_texts(
            {"kind": "comparison"}
            | {f"{side}_run_id": run.info["mlflow_run_id"] for side, run in sides.items()}
        ),
        files=views | {f"tables/{name}.parquet": partial(_parquet, rows) for name, rows in tables.items()},
    )


def _model_params(settings: dict[str, Any]) -> dict[str, str]:
    prior = dict(settings["prior"])
    if "clusters" in prior:
        prior["nu"] = f"{prior.pop('clusters'):g} clusters"
    named = {"prior": prior.pop("name")} | {
        f"prior.{key}": _hyperparameters(value) for key, value in prior.items()
    }
    return as_texts(named | {key: settings[key] for key in _MODEL})


def _hyperparameters(value: Any) -> Any:
    """The UI would spread a JSON list over four lines, and its plots show only ten characters."""
    return "{:.10g}, {:.10g}".format(*value) if isinstance(value, list) else value


def _key(run: Run) -> str:
    """The same for a run that is resumed, moved or copied, and different for one that is made afresh."""
    return digest_of(run.info["analysis"], run.info["variant"], run.info["started"])


def _name(run: Run) -> str:
    """The folder's name, and for one of several variants also that of the folder above."""
    return as_name("/".join(run.path.split("/")[-2 if run.info["variant"] else -1 :]))


def _marked(name: str, totals: dict[str, Any]) -> str:
    unconverged = totals["status/unconverged"]
    return f"{name} ({unconverged:,} unconverged)" if unconverged else name


def _sales_description(tables: dict[str, pl.DataFrame]) -> str:
    if "sales" not in tables:
        return ""
    lacking, tested = tables["sales"].select("with_missing", "tested").sum().row(0)
    return f"Models that the sales show to lack a competitor: **{lacking:,} of {tested:,}** tested. "


def _description(totals: dict[str, Any]) -> str:
    """The UI reads this as Markdown, so it holds none of the user's text."""
    return (
        "Products flagged because their list of competitors stops early: **{flagged:,} of {products:,}**. "
        "Categories: {status/done:,} fitted ({status/unconverged:,} of them unconverged), "
        "{status/skipped:,} skipped, {status/failed:,} failed. "
        "`oc` is the posterior median of the size expected of the next competitor on a list, "
        "and `ac` is the sum of those listed. "
        "The report and the tables are under Artifacts."
    ).format(**totals)


def _artifact(name: str) -> str:
    return f"tables/{name}" if name.endswith(".parquet") else name


def _parquet(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


def _milliseconds(moment: str) -> int:
    return round(datetime.fromisoformat(moment).timestamp() * 1000)
