"""Rows that cannot be what they seem: cancelled sales, running totals, and absurd prices or units.

Each function takes one category's rows, sorted by product, store and time.
"""

from collections.abc import Callable

import polars as pl

from ewdp_ray.tables.sales.tally import Tally

_SERIES = ["product", "store"]
_UNITS, _PRICE = pl.col("units"), pl.col("price")
# The deepest real cuts leave a fifth of the price, and a promotion can sell 100 times an ordinary week.
_PRICE_FACTOR, _UNITS_FACTOR, _PERIOD_FACTOR = 6, 50, 25
_FEWEST = 8


def without_returns(rows: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """A return takes its sale with it if they are in one period, or if that sale is far above the usual."""
    if (returns := rows.filter(_UNITS < 0)).is_empty():
        return rows
    tally.add("returns", returns["row"])
    sales = rows.filter(_UNITS > 0).with_columns(large=_UNITS.truediv(_UNITS.median().over("product")) >= 10)
    same = [*_SERIES, "units", "price"]
    returns = returns.with_columns(-_UNITS, _PRICE.round_sig_figs(4))
    sales = sales.with_columns(_PRICE.round_sig_figs(4))
    cancelled = []
    for keys, candidates in (
        (same, sales.filter("large")),
        ([*same, "period"], sales.filter(~pl.col("large"))),
    ):
        turn = pl.int_range(pl.len()).over(keys).alias("turn")
        pairs = candidates.with_columns(turn).join(
            returns.with_columns(turn).select(*keys, "turn", back="row"), [*keys, "turn"]
        )
        cancelled.append(pairs["row"])
    tally.add("cancelled", gone := pl.concat(cancelled))
    return _unknown_where(rows, (_UNITS < 0) | pl.col("row").is_in(gone.implode()))


def without_unpriced(rows: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    return _set_aside(rows, (_UNITS > 0) & _PRICE.is_null(), "zero_prices", tally)


def differenced(rows: pl.DataFrame, tally: Tally) -> pl.DataFrame:
    """Running totals almost never fall, but for a new start each year. The money may be one too."""
    follows = pl.all_horizontal(pl.col(_SERIES) == pl.col(_SERIES).shift()) & (
        pl.col("time") != pl.col("time").shift()
    )
    step = pl.when(follows).then(_UNITS.cast(pl.Float64).diff())
    count, rising, falling = rows.select(n=step.count(), up=(step > 0).mean(), down=(step < 0).mean()).row(0)
    if (
        count < 4 * _FEWEST
        or rising < 0.7
        or falling > 0.05
        or rows.group_by(_SERIES).agg(g=_UNITS.max() / _UNITS.min()).select(pl.median("g")).item() < 4
    ):
        return rows
    tally.add("running_totals", rows["row"])
    money = _UNITS.cast(pl.Float64) * _PRICE
    # An average price to date barely moves. A week's own price, or its money over units to date, does.
    moves, level = rows.select(
        a=pl.when(follows).then(_PRICE.log().diff().abs()).mean(),
        b=(_PRICE.log().diff().filter(follows)).mean(),
    ).row(0)
    units = (
        pl.when(step >= 0).then(step).when(follows | (3 * step.median().over(_SERIES) >= _UNITS)).then(_UNITS)
    )
    if level < -0.02:
        price = money / units
    else:
        price = pl.when(step > 0).then(money.diff() / step).otherwise(_PRICE) if moves < 0.02 else _PRICE
    return rows.with_columns(
        units=units.cast(pl.Float32),
        price=pl.when(price.is_finite() & (price > 0)).then(price).cast(pl.Float32),
    )


def without_wild(rows: pl.DataFrame, tally: Tally, name_of: Callable[[int], str]) -> pl.DataFrame:
    sold = pl.when(_UNITS > 0).then(_UNITS)
    figures = rows.group_by(_SERIES, maintain_order=True).agg(
        size=pl.len(), usual=sold.median(), busy=sold.quantile(0.9), count=sold.count()
    )
    spread = figures[figures.select(pl.int_range(pl.len()).repeat_by("size").explode()).to_series()]
    enough = spread["count"] >= _FEWEST
    rows = rows.with_columns(
        dearer=_PRICE / _PRICE.median().over("product"),
        times=pl.when(enough).then(sold / spread["usual"]),
        beyond=pl.when(enough).then(sold / spread["busy"]),
    )
    is_odd = ~pl.col("times").is_between(1 / _PERIOD_FACTOR, _PERIOD_FACTOR)
    if rows.select(is_odd.any()).item():
        for where in (["period"], ["period", "store"]):
            periods = (
                rows.group_by(where)
                .agg(odd=is_odd.mean(), count=pl.count("times"))
                .filter(pl.col("odd") > 0.8, pl.col("count") >= 3)
            )
            # A season, such as Christmas, is several periods together.
            periods = periods.filter(
                ~pl.any_horizontal(
                    pl.col("period").is_in((pl.col("period") + step).implode()) for step in (-1, 1)
                )
            )
            inside = (
                pl.struct(where).is_in(periods.select(pl.struct(where)).to_series().implode())
                & _UNITS.is_not_null()
            )
            rows = _set_aside(
                rows, inside, "wild_periods", tally, *map(name_of, periods["period"].unique().sort())
            )
    rows = _set_aside(
        rows,
        _PRICE.is_not_null() & ~pl.col("dearer").is_between(1 / _PRICE_FACTOR, _PRICE_FACTOR),
        "wild_prices",
        tally,
    )
    is_wild = _UNITS.is_not_null() & (pl.col("beyond") > _UNITS_FACTOR) & (pl.col("dearer") > 0.9)
    return _set_aside(rows, is_wild, "wild_units", tally).drop("dearer", "times", "beyond")


def _set_aside(rows: pl.DataFrame, which: pl.Expr, rule: str, tally: Tally, *names: str) -> pl.DataFrame:
    if (chosen := rows.filter(which)).is_empty():
        return rows
    tally.add(rule, chosen["row"], *names)
    return _unknown_where(rows, which)


def _unknown_where(rows: pl.DataFrame, which: pl.Expr) -> pl.DataFrame:
    """The row stays, so that its week counts as unknown and not as a week without sales."""
    return rows.with_columns(
        pl.when(which).then(None).otherwise(pl.col(name)).alias(name) for name in ("units", "price")
    )
