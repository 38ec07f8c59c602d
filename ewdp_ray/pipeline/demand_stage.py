"""The demand stage: a fitted model for each category's sales."""

from dataclasses import dataclass
from typing import NoReturn

import polars as pl

from ewdp_ray import __version__
from ewdp_ray.common.digests import digest_of_parts
from ewdp_ray.common.wording import counted, listing
from ewdp_ray.config.run_config import Config
from ewdp_ray.demand import REVISION
from ewdp_ray.demand.reasons import LEAST_WEEKS, MEANINGS
from ewdp_ray.engine.demand_task import DEMAND_TABLES, DemandTask, fit_category
from ewdp_ray.engine.session import Engine
from ewdp_ray.errors import InputError
from ewdp_ray.pipeline.category_work import joined, stored_or_worked_out
from ewdp_ray.pipeline.sources import MatchedSales
from ewdp_ray.store.demand_files import DemandFiles
from ewdp_ray.store.frames import Tables
from ewdp_ray.tables.sales.compact_sales import Sales


@dataclass(frozen=True, eq=False)
class Demand:
    """`keys` find each category's stored model. In `tables`, `tested` has the products that got none."""

    keys: dict[str, str]
    tables: Tables


def fit_demand(sold: MatchedSales, config: Config, engine: Engine, files: DemandFiles) -> Demand:
    parts = sold.matching.categories
    keys = {
        name: digest_of_parts(name, rows, parts[name].models.roster, config.candidates, __version__, REVISION)
        for name, rows in sold.digests.items()
    }

    def task_of(name: str) -> DemandTask:
        return DemandTask(name, keys[name], sold.rows(name), parts[name].models, config.candidates)

    archives = stored_or_worked_out(fit_category, task_of, keys, engine, files)
    return Demand(keys, joined(DEMAND_TABLES, [archive.frames(DEMAND_TABLES) for archive in archives]))


def controls_in_words(sales: Sales) -> str:
    names = sales.understood["controls"]
    return (
        f"Controls: {listing(names, len(names))}."
        if names
        else "Controls: none. Name promotions with --control NAME."
    )


def refuse_short_sales(sales: Sales) -> None:
    """This needs no fit, so it can be said before a folder is made."""
    if len(sales.periods) < LEAST_WEEKS:
        _refuse(sales, {"few_weeks": sales.members.height})


def refuse_empty_estimate(demand: Demand, sales: Sales) -> None:
    if demand.tables["elasticities"].is_empty():
        counts = demand.tables["tested"]["reason"].value_counts().sort("count", "reason", descending=True)
        _refuse(sales, dict(counts.rows()))


def _refuse(sales: Sales, counts: dict[str, int]) -> NoReturn:
    reasons = "; ".join(f"for {counted(count, 'product')}, {MEANINGS[why]}" for why, count in counts.items())
    pooling = (
        " Leave out --by to pool the stores." if sales.members.filter(pl.col("group") != "").height else ""
    )
    raise InputError(
        f"No product of {sales.name} can be estimated: {reasons}. Give more weeks, with prices that "
        f"change, and see how the file is read with ewdp check --sales.{pooling}"
    )
