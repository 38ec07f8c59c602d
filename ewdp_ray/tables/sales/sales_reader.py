"""Reads sales from end to end: files, columns, cells, periods, and each category's rows."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ewdp_ray.demand.panel.rows import WEEK
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import WEEKDAYS, ReadOptions, SalesOptions
from ewdp_ray.tables.formats.opening import name_of, open_tables
from ewdp_ray.tables.formats.usual_headings import TOTAL
from ewdp_ray.tables.products.product_file import ProductFile, read_product_file
from ewdp_ray.tables.sales.cleaning import Cleaner
from ewdp_ray.tables.sales.compact_sales import Sales, compact
from ewdp_ray.tables.sales.members import described, members_in
from ewdp_ray.tables.sales.periods import Calendar, Timeline, bound_of, calendar_of, read_timeline
from ewdp_ray.tables.sales.piles import Pile, divided, frames_of, rows_in
from ewdp_ray.tables.sales.sales_intake import SalesIntake
from ewdp_ray.tables.sales.sales_keys import SalesKeys, keys_of, respelt_ids

_ROWS_FOR_THE_WEEKDAY = 1_000_000


def read_sales(
    source: Any, options: SalesOptions | None = None, products: ProductFile | None = None
) -> Sales:
    """Read a path, folder, glob, URI, or polars or pandas frame. Bad input raises `InputError`."""
    options = options or SalesOptions()
    if products is None and options.product_table is not None:
        products = read_product_file(options, {})
    intake, opening = SalesIntake(name_of(source), options), _opening_options(options)
    # The files stay open, since rows that repeat are looked at again.
    with ExitStack() as files:
        tables = list(files.enter_context(open_tables(source, opening)))
        if options.price_table is not None:
            tables += files.enter_context(open_tables(options.price_table, replace(opening, sheet=None)))
        for table in tables:
            intake.add(table, is_part=len(tables) > 1)
        intake.check_complete()
        return _cleaned(intake, products)


def _opening_options(options: SalesOptions) -> ReadOptions:
    """The formats find the header and the sheet by an elasticity table's roles. Two are lent to sales."""
    names = {"category": "category", "product": "product", "competitor": "units", "eta": "price"}
    columns = {role: options.sales_columns.get(name, name) for role, name in names.items()}
    return ReadOptions(columns=columns, sheet=options.sheet, encoding=options.encoding)


def _cleaned(intake: SalesIntake, products: ProductFile | None) -> Sales:
    keys = keys_of(intake, products)
    line, calendar = _calendar(intake, keys)
    order = np.array([line.points.get(at, -1) for at in range(len(keys.texts["time"]) + 1)])
    cleaner, first = Cleaner(intake, keys, calendar, order), min(calendar.numbers.values())
    by_category: dict[str, pl.DataFrame] = {}
    members = []
    parts = divided(intake.pieces, lambda piece: pl.Series(keys.categories(piece)))
    for rank in sorted(parts):
        name, pieces = keys.texts["category"][rank], parts.pop(rank)
        if TOTAL.match(name) and len(by_category) + len(parts) and _has_one_product(pieces):
            intake.tally.add("totals", pl.concat(piece["row"] for piece in frames_of(pieces)), name)
        elif cleaned := [
            (members_in(rows, name, keys), compact(rows, first)) for rows in cleaner.clean(pieces, name)
        ]:
            members += [each for each, _ in cleaned]
            by_category[name] = pl.concat((rows for _, rows in cleaned), how="vertical_relaxed", rechunk=True)
    if not any((rows["units"].fill_nan(0) > 0).any() for rows in by_category.values()):
        raise InputError(
            f"{intake.name} has no row with units and a price above zero. "
            "Check the columns' roles (--sales-column ROLE=NAME) and their signs."
        )
    products_sold, attributes = described(pl.concat(members), intake, keys, products)
    periods = {number - first: calendar.name(number) for number in sorted(set(calendar.numbers.values()))}
    notes = intake.notes + respelt_ids(keys) + cleaner.repeats.notes + intake.tally.notes()
    if calendar.period != WEEK:
        notes.append(
            f"The sales are by {calendar.period}, and are modelled so. Each blends its promotions with "
            "its ordinary days, so weekly sales would give sharper answers."
        )
    facts = intake.facts | {
        "counts": dict(+intake.tally.counts),
        "time": calendar.spelling,
        "period": [periods[0], periods[max(periods)]],
        "period_length": calendar.period,
        "product_table": {"file": products.name, **products.headings} if products else None,
    }
    return Sales(intake.name, products_sold, attributes, notes, facts, keys.texts, periods, by_category)


def _has_one_product(pieces: Pile) -> bool:
    return pl.concat(piece["product"].unique().cast(pl.UInt32) for piece in frames_of(pieces)).n_unique() == 1


def _calendar(intake: SalesIntake, keys: SalesKeys) -> tuple[Timeline, Calendar]:
    options, labels = intake.options, keys.texts["time"]
    first_rows = {int(keys.ranks["time"][code]): row for code, row in intake.first_rows.items()}
    if not labels:
        raise InputError(
            f"{intake.name} has no week or date in any row. Name them with --sales-column week=NAME."
        )
    line = read_timeline(labels, intake.facts.pop("time_role"), lambda at: intake.tally.place(first_rows[at]))
    if options.week_start and not line.is_daily:
        raise InputError(
            f"--week-start is for daily sales, and {intake.name} has {line.period}s. Leave it out."
        )
    start = bound_of(str(options.start), "--start", line) if options.start is not None else -np.inf
    end = bound_of(str(options.end), "--end", line) if options.end is not None else np.inf
    chosen = line._replace(points={at: point for at, point in line.points.items() if start <= point <= end})
    if not chosen.points:
        raise InputError(f"{intake.name} has no row from --start to --end. Widen them.")
    weekday = (
        WEEKDAYS.index(options.week_start) if options.week_start else _weekday_of_changes(intake, keys, line)
    )
    calendar = calendar_of(chosen, weekday)
    if not calendar.numbers:
        raise InputError(f"{intake.name} covers no whole week. Give at least half a year of sales.")
    return line, calendar


def _weekday_of_changes(intake: SalesIntake, keys: SalesKeys, line: Timeline) -> int:
    """The weekday on which most prices change, or Monday. A week from any other blends two prices."""
    if not line.is_daily:
        return 0
    pieces = intake.quotes or intake.pieces
    every = 1 + rows_in(pieces) // _ROWS_FOR_THE_WEEKDAY
    rows = pl.concat(
        keys.sampled(piece, "product", every)["product", "store", "time", "price"]
        for piece in frames_of(pieces)
    )
    rows = rows.with_columns(
        day=pl.col("time").replace_strict(line.points, default=None, return_dtype=pl.Int32)
    )
    days = (
        rows.drop_nulls()
        .group_by("product", "store", "day")
        .agg(pl.median("price"))
        .sort("product", "store", "day")
    )
    follows = (pl.col("day").diff() <= 2) & pl.all_horizontal(
        pl.col("product", "store") == pl.col("product", "store").shift()
    )
    changes = days.filter(follows, pl.col("price").log().diff().abs() > 0.02)
    counts = np.bincount((changes["day"].to_numpy() - 1) % 7, minlength=7)
    return int(counts.argmax()) if counts.max() >= max(10, 0.35 * counts.sum()) else 0
