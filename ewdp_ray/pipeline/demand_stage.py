"""The demand stage: a fitted model for each category's sales."""

from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from ewdp_ray import __version__
from ewdp_ray.common.digests import digest_of_parts
from ewdp_ray.common.wording import counted, listing
from ewdp_ray.config.run_config import Config
from ewdp_ray.demand import REVISION
from ewdp_ray.demand.fit.pooled_fit import blocks_of
from ewdp_ray.demand.panel.rows import WEEK
from ewdp_ray.demand.reasons import LEAST_WEEKS
from ewdp_ray.engine.demand_task import (
    ESTIMATE_TABLES,
    PLANNING_TABLES,
    DemandTask,
    fit_demand_task,
    fit_portion_task,
)
from ewdp_ray.engine.session import Engine
from ewdp_ray.errors import InputError
from ewdp_ray.pipeline.category_work import joined, stored_or_worked_out
from ewdp_ray.pipeline.sources import MatchedSales
from ewdp_ray.settings.modelling import CANDIDATES
from ewdp_ray.store.demand_files import DemandFiles
from ewdp_ray.store.frames import Tables
from ewdp_ray.tables.sales.compact_sales import Sales

_LEAST_LONG_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Demand:
    """`keys` find each category's stored model. In `tables`, `tested` has the products that got none."""

    keys: dict[str, str]
    tables: Tables


def fit_demand(
    sold: MatchedSales, config: Config, engine: Engine, files: DemandFiles, *, kept: bool = True
) -> Demand:
    """Unless the models are to be `kept`, only the tables of the estimate are made."""
    parts = sold.matching.categories
    candidates = config.candidates or CANDIDATES
    keys = {
        name: digest_of_parts(
            name,
            rows,
            sold.described(name),
            parts[name].models.roster,
            parts[name].models.spellings,
            sold.matching.estimates,
            candidates,
            __version__,
            REVISION,
        )
        for name, rows in sold.digests.items()
    }

    products = sum(len(part.models.roster) for part in parts.values())

    def task_of(can_read: bool, name: str) -> DemandTask:
        models = parts[name].models
        task = DemandTask(
            name,
            keys[name],
            sold.for_worker(name, can_read=can_read),
            sold.described(name),
            models,
            candidates,
            kept,
        )
        return _shared_among_nodes(task, len(models.roster) / products, engine)

    names = ESTIMATE_TABLES + PLANNING_TABLES * kept
    archives = stored_or_worked_out(fit_demand_task, task_of, keys, engine, files, DemandTask.threads)
    tables = joined(names, [archive.frames(names) for archive in archives])
    named = sold.sales.members.drop_nulls("name")
    ids = [named.select("category", "name", product=each) for each in ("model", "product")]
    return Demand(keys, tables | joined(["names"], [{"names": pl.concat(ids).unique().sort(pl.all())}]))


def _shared_among_nodes(task: DemandTask, share: float, engine: Engine) -> DemandTask:
    """A large category gets the nodes that its `share` of the work deserves. Each repeats the groundwork."""
    if (blocks := len(blocks_of(task.size()[0]))) == 1:
        return task
    if (count := min(round(share * engine.nodes()), blocks)) < 2:
        return task
    work = partial(fit_portion_task, task, count)
    portions = engine.map(work, range(count), start_workers=True, threads=lambda _: task.threads())
    return replace(task, portions=list(portions))


def controls_in_words(sales: Sales) -> str:
    names = sales.understood["controls"]
    return (
        f"Controls: {listing(names, len(names))}."
        if names
        else "Controls: none. Name promotions with --control NAME."
    )


def refuse_short_sales(sales: Sales) -> None:
    """This needs no fit, so it can be said before a folder is made."""
    period = sales.understood["period_length"]
    if len(sales.periods) < (least := LEAST_WEEKS if period == WEEK else _LEAST_LONG_PERIODS):
        raise InputError(
            f"No product of {sales.name} can be estimated: it sold in fewer than {counted(least, period)}. "
            "Give more weeks, with prices that change, and see how the file is read with ewdp check --sales."
        )
