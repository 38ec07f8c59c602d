"""From a config's table, sales or both to what the mixture is fitted to."""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ewdp_ray.common.stages import Stage
from ewdp_ray.common.wording import counted
from ewdp_ray.config.settings import Config
from ewdp_ray.demand.reasons import MEANINGS
from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.sales_task import SalesSettings
from ewdp_ray.engine.session import Engine
from ewdp_ray.errors import InputError
from ewdp_ray.pipeline.sales_stage import SalesResults, work_on_sales
from ewdp_ray.pipeline.stopwatch import Stopwatch
from ewdp_ray.store.folder import Folder, open_folder
from ewdp_ray.tables.catalogue import Catalogue
from ewdp_ray.tables.read_options import ReadOptions
from ewdp_ray.tables.reader import read_catalogue
from ewdp_ray.tables.sales.matching import match, without_table
from ewdp_ray.tables.sales.reader import read_sales
from ewdp_ray.tables.sales.sales import Sales

# These say how a user's table is laid out, which means nothing for our own estimate.
_OF_A_TABLE = {
    "columns": "--column",
    "layout": "--layout",
    "transpose": "--transpose",
    "signs": "--signs",
    "ignore": "--ignore",
}


@dataclass(frozen=True, eq=False)
class Inputs:
    catalogue: Catalogue
    sales: SalesResults | None = None

    @property
    def warnings(self) -> pl.DataFrame:
        return pl.concat([self.catalogue.warnings, *([self.sales.warnings] if self.sales else [])])

    @property
    def excluded(self) -> pl.DataFrame:
        """Where our own estimate lacks a product, the sales give the reason."""
        excluded = self.catalogue.excluded
        if self.sales is None or "elasticities" not in self.sales.tables:
            return excluded
        reasons = self.sales.tables["tested"].join(self.catalogue.members(), ["category", "product"])
        reasons = reasons.select(category="run_category", product="run_product", cause="reason")
        reason = pl.when(reason="own_missing").then("cause").otherwise("reason")
        return excluded.join(reasons, ["category", "product"], "left").select(
            "category", "product", reason=reason
        )


def read_inputs(config: Config, frame: Any, engine: Engine, progress: Progress, clock: Stopwatch) -> Inputs:
    """`frame` stands in for the config's table."""
    progress.stage(Stage.reading)
    with clock.timing(Stage.reading):
        catalogue, sales = read_sources(config, frame)
        if sales is None:
            assert catalogue is not None
            return Inputs(catalogue)
        matching = without_table(sales) if catalogue is None else match(catalogue, sales)
    progress.stage(Stage.sales)
    with clock.timing(Stage.sales):
        settings = SalesSettings(candidates=config.candidates, fdr=config.fdr, epsilon=config.epsilon)
        results = work_on_sales(sales, matching, settings, engine, _stored_runs(config))
    if catalogue is None:
        with clock.timing(Stage.reading):
            refuse_empty_estimate(results, sales)
            catalogue = _read_estimate(results.tables["elasticities"], sales, config)
    return Inputs(catalogue, results)


def read_sources(config: Config, frame: Any = None) -> tuple[Catalogue | None, Sales | None]:
    """The table and the sales, of which at least one is there."""
    source = config.sales_source()
    if source is None:
        config.refuse_sales_settings()
        return read_catalogue(config.source() if frame is None else frame, config.read_options()), None
    if frame is None and config.input is None and config.simulate is None:
        _refuse_table_settings(config)
        return None, read_sales(source, config.sales_options(alone=True))
    if config.candidates is not None:
        raise InputError(
            "--candidates is for estimating a table, and one is given. Every product of the category is "
            "tested anyway. For the number of candidates that the table had, use --competitors."
        )
    table = config.source() if frame is None else frame
    catalogue = read_catalogue(table, config.read_options(), keep_terms=True, by_optional=True)
    return catalogue, read_sales(source, config.sales_options(alone=False))


def refuse_empty_estimate(results: SalesResults, sales: Sales) -> None:
    if results.tables["elasticities"].is_empty():
        counts = results.tables["tested"]["reason"].value_counts().sort("count", "reason", descending=True)
        reasons = "; ".join(
            f"for {counted(count, 'product')}, {MEANINGS[why]}" for why, count in counts.rows()
        )
        pooling = " Leave out --by to pool the stores." if (sales.members["group"] != "").any() else ""
        raise InputError(
            f"No product of {sales.name} can be estimated: {reasons}. Give more weeks, with prices that "
            f"change, and see how the file is read with ewdp check --sales.{pooling}"
        )


def _refuse_table_settings(config: Config) -> None:
    for key, flag in _OF_A_TABLE.items():
        if getattr(config, key) != Config.model_fields[key].default and (
            key != "columns" or config.product_table is None
        ):
            fix = "For the sales' columns, use --sales-column." if key == "columns" else "Leave it out."
            raise InputError(f"{flag} describes an elasticity table, and only sales are given. {fix}")


def _stored_runs(config: Config) -> list[Folder]:
    """The run that is being carried on, and the previous one. Every prior and seed holds the same results."""
    variant = config.variants()[0].name
    places = [place for place in (config.out, config.previous) if place is not None]
    return [open_folder(each) for place in places for each in {place, f"{place}/{variant}".removesuffix("/")}]


def _read_estimate(estimate: pl.DataFrame, sales: Sales, config: Config) -> Catalogue:
    """As the same table from a user would be read. A product with no estimate has one blank row."""
    rows = sales.members.join(estimate.rename({"product": "model"}), ["category", "model"], "left")
    options = replace(config.read_options(), sheet=None, encoding=None)
    keys = rows["category", "model"]
    added = {
        name: keys.join(values, keys.columns, "left", maintain_order="left")["value"]
        for name, values in sales.attributes.items()
    }
    if config.by is not None:
        # The reader puts the stores back into the ids, and a product table can then describe every store.
        rows = rows.with_columns(pl.col("competitor").str.strip_suffix(" @ " + pl.col("group")))
        added[config.by] = rows["group"]
    rows = rows.drop("model", "group")
    rows = rows.with_columns(values.alias(name) for name, values in added.items() if name not in rows.columns)
    return read_catalogue(_with_headings(rows, options), options)


def _with_headings(rows: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    """`--column` may name the product table's keys, and the reader looks for the same names here."""
    return rows.rename(
        {role: name for role, name in options.columns.items() if role in ("category", "product")}
    )
