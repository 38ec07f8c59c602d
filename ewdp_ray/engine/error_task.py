"""What a worker does to draw a category's tables from the error in its elasticities, and cut their lists."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ewdp_ray.demand.drawn_strengths import from_errors, from_market
from ewdp_ray.demand.model import LEAST_LISTED
from ewdp_ray.model.vectors import Vectors
from ewdp_ray.posterior.carried_error import DrawnTotals
from ewdp_ray.posterior.drawn_tables import FITTED_TABLES, DrawnTable
from ewdp_ray.posterior.representatives import items_of
from ewdp_ray.sampler.chain import generator_for
from ewdp_ray.store.archive import Archive
from ewdp_ray.store.market_tables import read_market
from ewdp_ray.tables.elasticities.catalogue import Category

_TABLES = 48


class ErrorSource(NamedTuple):
    """Stored demand `models`, each with what a pool puts before its ids; or else a table's `errors`.

    Those have `product`, `eta`, `error` and `own_error`. They `shrink` unless they are our own estimate's.
    """

    models: Sequence[tuple[str, Archive]]
    errors: pl.DataFrame | None
    shrink: bool
    top: int | None


def draw_tables(
    source: ErrorSource, category: Category, seed: int
) -> tuple[list[DrawnTable], DrawnTotals] | None:
    """None if, in most draws, hardly any product has a competitor."""
    rng, competitors = generator_for(seed, f"{category.name}\0tables"), category.vectors.competitors
    most, places = (
        min(source.top or competitors, competitors),
        {name: at for at, name in enumerate(category.products)},
    )
    ids, tables = _strengths(source, most, rng)
    place, items = np.array([places.get(name, -1) for name in ids]), items_of(ids)
    least = (
        LEAST_LISTED if source.errors is None else min(LEAST_LISTED, float(category.vectors.smallest.min()))
    )
    fitted, sums, figures = (
        list[DrawnTable](),
        np.zeros((_TABLES, len(places)), np.float32),
        np.zeros((_TABLES, 4)),
    )
    for number, table in enumerate(tables):
        ordered = -np.sort(-np.pad(table, ((0, 0), (0, max(1, most + 1 - table.shape[1])))), 1)[:, : most + 1]
        listed = ordered[:, :most] >= max(least, 1e-3)
        lengths, totals = listed.sum(1), (ordered[:, :most] * listed).sum(1, dtype=float)
        some = lengths > 0
        following = np.maximum(np.take_along_axis(ordered, lengths[:, None], 1)[some, 0], 0).astype(float)
        sums[number, place[place >= 0]] = totals[place >= 0]
        if some.sum() < 2:
            continue
        figures[number] = (
            totals[some].mean(),
            totals[some].var(ddof=1) / some.sum(),
            following.mean(),
            totals.mean(),
        )
        if len(fitted) < FITTED_TABLES:
            vectors = Vectors(
                ordered[:, :most][listed].astype(float), np.r_[0, np.cumsum(lengths[some])], competitors
            )
            known = following if source.errors is None else None
            fitted.append(DrawnTable(vectors, place[some], known, None if items is None else items[some]))
    if source.errors is not None:
        figures[:, 2] = np.nan
    return (fitted, DrawnTotals(sums, figures)) if len(fitted) >= 3 else None


def _strengths(
    source: ErrorSource, most: int, rng: np.random.Generator
) -> tuple[list[str], Iterator[np.ndarray]]:
    if (rows := source.errors) is not None:
        products = rows.unique("product", keep="first", maintain_order=True)
        owner = rows["product"].rle_id().to_numpy().astype(np.int64)
        columns = rows["eta"].to_numpy(), rows["error"].to_numpy(), products["own_error"].to_numpy()
        return products["product"].to_list(), from_errors(
            owner, *columns, shrink=source.shrink, count=_TABLES, rng=rng
        )
    markets = [
        (prefix, read_market(archive)) for prefix, archive in source.models if archive.has_frame("effects")
    ]
    streams = [
        from_market(market, most, _TABLES, each)
        for (_, market), each in zip(markets, rng.spawn(len(markets)), strict=True)
    ]
    ids = [prefix + name for prefix, market in markets for name in market.model_ids]
    return ids, (_stacked(parts) for parts in zip(*streams, strict=True))


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    return np.concatenate([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])
