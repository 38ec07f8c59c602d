"""A plan's answer from a table of elasticities alone: percentages, for prices only."""

from typing import NamedTuple

import polars as pl

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError
from ewdp_ray.planning.plan_ids import with_products
from ewdp_ray.settings.declaration import own
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.store.manifest import FORMAT_VERSION
from ewdp_ray.store.run import Run
from ewdp_ray.tables.plans.plan_reader import PlanRows

_KEYS = ["category", "product"]
_GET_THE_REST = "For units, money, promotions and ranges, make a new run with --sales."


class StoredTable(NamedTuple):
    """`own` has every product, with its `own_elasticity` if that is known. `listed` has `competitor` and
    `eta`."""

    own: pl.DataFrame
    listed: pl.DataFrame


def table_of(run: Run, notes: list[str]) -> StoredTable:
    version = run.info["format_version"]
    cause = (
        "was made from a table alone"
        if version == FORMAT_VERSION
        else f"was stored in format {version}, with no demand model"
    )
    notes.append(f"This run {cause}, so the answer is in percentages, for prices only. {_GET_THE_REST}")
    listed = (
        run.table("listed")
        if "listed" in run.tables
        else pl.DataFrame(schema=dict.fromkeys([*_KEYS, "competitor"], pl.String) | {"eta": pl.Float64})
    )
    if "own_elasticities" in run.tables:
        table = StoredTable(run.table("own_elasticities"), listed)
    elif "elasticities" in run.tables:
        table = StoredTable(run.table("elasticities").select(*_KEYS, "own_elasticity").unique(), listed)
    else:
        products = pl.concat(each.select(_KEYS) for each in (run.products, run.excluded))
        table = _read_again(run) or StoredTable(
            products.with_columns(own_elasticity=pl.lit(None, pl.Float64)), listed
        )
    if table.own["own_elasticity"].is_null().all():
        if table.listed.is_empty():
            raise InputError(
                f"{run.path} holds neither own elasticities nor competitors' names, so it cannot answer. "
                f"{_GET_THE_REST}"
            )
        notes.append(
            "It holds no own elasticities, so the answer has only strengths: the % that each product would "
            "move, were its own elasticity -1."
        )
    return table


def percentages(table: StoredTable, plan: PlanRows, skipped: list[str] | None) -> pl.DataFrame:
    """Units and revenue are percentages of the base."""
    for column in ("price", "delist", "cost", "store"):
        fix = "Write a price as a change, such as -25%." if column == "price" else "Remove it."
        plan.refuse(
            pl.col(column).is_not_null(),
            lambda _, words: words,
            f"a {column} needs a run with sales. {fix} {_GET_THE_REST}",
        )
    rivals = table.listed.select("category", product="competitor").drop_nulls()
    known = pl.concat([table.own.select(_KEYS), rivals]).unique()
    known = known.select(
        "category", item="product", group=pl.lit(None, pl.String), label="product", is_name=False
    )
    plan, keys = with_products(plan, known, skipped), [*plan.keys, *_KEYS]
    rows = plan.rows.with_columns(product="item").unique([*keys, "change"], keep="first", maintain_order=True)
    PlanRows(rows, plan.place).refuse(
        ~pl.struct(keys).is_first_distinct(),
        lambda row: f"it disagrees with an earlier row on {quote(row['product'])}. Keep one.",
    )
    moves = rows.select(*keys, "change", move=pl.col("change").log1p())
    crossed = moves.rename({"product": "competitor"}).join(table.listed, ["category", "competitor"])
    felt = pl.concat(
        [
            moves.select(*keys, felt=-pl.col("move")),
            crossed.select(*keys, felt=pl.col("move") * pl.col("eta")),
        ]
    )
    found = (
        felt.group_by(keys, maintain_order=True)
        .agg(pl.sum("felt"))
        .join(table.own, _KEYS, "left", maintain_order="left")
    )
    found = found.join(moves, keys, "left", maintain_order="left")
    grown = (pl.col("felt") * -pl.col("own_elasticity")).exp()
    return found.select(
        *keys,
        planned=pl.col("change").is_not_null(),
        units_base=100.0,
        units=100 * grown,
        revenue_base=100.0,
        revenue=100 * grown * (1 + pl.col("change").fill_null(0)),
        units_change=grown - 1,
        strength_change=pl.col("felt").exp() - 1,
    )


def _read_again(run: Run) -> StoredTable | None:
    """Earlier formats kept no own elasticities. The table has them, if it is still there and unchanged."""
    from ewdp_ray.tables.elasticities.table_reader import read_catalogue

    config = run.info["config"]
    if not config.get("input") or run.products.is_empty():
        return None
    try:
        catalogue = read_catalogue(
            config["input"],
            ReadOptions(**{key: config[key] for key in own(ReadOptions) if config.get(key) is not None}),
            by_optional=True,
        )
    except (InputError, OSError):
        return None
    listed = pl.concat(catalogue.listed(name).with_columns(category=pl.lit(name)) for name in catalogue.names)
    now = pl.concat(catalogue.entries()).group_by(_KEYS).agg(now=pl.sum("eta"))
    same = (
        run.products.join(now, _KEYS, "left")
        .select(((pl.col("ac") - pl.col("now")).abs() < 1e-9).fill_null(False).all())
        .item()
    )
    return StoredTable(catalogue.own_elasticities(), listed) if same else None
