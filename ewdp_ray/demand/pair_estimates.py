"""A fitted category's elasticities with their ranges, for any pairs, and each model's list of candidates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ewdp_ray.demand.model import FLATTEST, LEAST_LISTED, range_of
from ewdp_ray.demand.panel.series import Singles, find_series
from ewdp_ray.demand.shelf import Market
from ewdp_ray.model.arrays import Floats, Ints

Z_95 = 1.959964
_PRODUCTS_AT_ONCE = 128
# A group differs if it is this many errors from the rest, and by this share of the own elasticity.
_CLEARLY, _LEAST_DIFFERENCE = 3.0, 0.1


class Figures(NamedTuple):
    """A mean, its 95% range, and the share of it that the product's own sales decided."""

    value: Floats
    low: Floats
    high: Floats
    basis: Floats

    @property
    def error(self) -> Floats:
        return (self.high - self.low) / (2 * Z_95)

    def at(self, index: object) -> "Figures":
        return Figures(*(each[index] for each in self))  # type: ignore[call-overload]


class Candidates(NamedTuple):
    """A row for each model and candidate, both as positions in `models`. `cross` is 0 unless it is listed."""

    model: Ints
    rival: Ints
    cross: Figures


def own_term(market: Market, term: int) -> Figures:
    """The own elasticity, or a control's effect, of each model."""
    model, product = market.model, market.product_of_model
    found = Figures(model.mean[:, term], *range_of(model.draws[:, term]), model.basis[:, term]).at(product)
    if market.by_group is not None and term < model.terms.dip:
        shift, spread, basis = (each[:, min(term, 1)] for each in market.by_group)
        unit = found.value if term else 1
        found = _shifted(found, shift * unit, spread * unit, basis)
    return found._replace(high=np.minimum(found.high, FLATTEST)) if term == 0 else found


def cross_of(market: Market, models: Ints, rivals: Ints) -> Figures:
    """For each model, its cross elasticity for the product in `rivals`."""
    model, product, count = market.model, market.product_of_model[models], len(market.products)
    pairs, back = np.unique(product * count + rivals, return_inverse=True)
    found, slots = np.empty((4, len(pairs))), np.empty(len(pairs), np.int64)
    for start in range(0, len(pairs), 20_000):
        part = slice(start, start + 20_000)
        each, other = np.divmod(pairs[part], count)
        slot = slots[part] = model.slots(each, other)
        alike, terms, watched = model.likeness.effects(each, other), model.terms, slot >= 0
        value = (alike * model.mean[each, terms.pattern]).sum(1) + watched * model.mean[
            each, terms.count + slot
        ]
        draws = (alike[:, None].astype(np.float32) @ model.draws[each, terms.pattern])[:, 0]
        draws += watched[:, None] * model.draws[each, terms.count + slot]
        low, high = range_of(draws)
        # A pair that is not watched departs from the pattern about as the least of the watched ones do.
        doubt = ~watched * np.hypot(value, 0.004 * model.likeness.pull[each])
        found[:, part] = (
            value,
            np.minimum(low - doubt, value),
            np.maximum(high + doubt, value),
            watched * model.basis[each, terms.count + slot],
        )
    figures, slots = Figures(*found[:, back]), slots[back]
    if market.by_group is None:
        return figures
    return _shifted(figures, *(each[models, 2 + slots] * (slots >= 0) for each in market.by_group))


def candidates_of(market: Market, most: int) -> Candidates:
    """Each model's largest cross elasticities, among the products of its group."""
    own = own_term(market, 0).value
    models, rivals = (np.concatenate(each) for each in zip(*_largest(market, most), strict=True))
    cross = cross_of(market, models, market.product_of_model[rivals])
    large = np.abs(cross.value) >= LEAST_LISTED * -own[models]
    value = np.where(large & ((cross.value > 0) | (cross.high < 0)), cross.value, 0)
    return Candidates(
        models,
        rivals,
        Figures(value, np.minimum(cross.low, value), np.maximum(cross.high, value), cross.basis),
    )


def clear_differences(market: Market) -> tuple[Ints, Ints, Floats]:
    """Each model and rival, which may be itself, whose group clearly differs from the rest; and by how
    much."""
    if market.by_group is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    shift, spread = (np.delete(each, 1, axis=1) for each in market.by_group[:2])
    product, groups = market.product_of_model, len(market.groups)
    matters = np.abs(shift) >= _LEAST_DIFFERENCE * market.model.likeness.pull[product, None]
    models, slots = np.nonzero(matters & (np.abs(shift) > _CLEARLY * spread))
    rivals = np.c_[np.arange(len(market.products)), market.model.watched][product[models], slots]
    return (
        models,
        find_series(market.models, rivals * groups + market.models[models] % groups),
        shift[models, slots].astype(float),
    )


def _largest(market: Market, most: int) -> Iterator[tuple[Ints, Ints]]:
    model, groups, count = market.model, len(market.groups), len(market.products)
    starts = np.searchsorted(market.product_of_model, np.arange(count + 1))
    everywhere = len(market.models) == count * groups
    for first in range(0, count, _PRODUCTS_AT_ONCE):
        products = np.arange(first, min(first + _PRODUCTS_AT_ONCE, count))
        for product, means in zip(products.tolist(), model.cross(products), strict=True):
            models, watched = np.arange(starts[product], starts[product + 1]), model.watched[product]
            pool = _first_largest(np.abs(means), most + 1) if everywhere else np.arange(count)
            pool = np.setdiff1d(np.r_[pool, watched], product)
            values = np.tile(means[pool], (len(models), 1))
            if market.by_group is not None:
                values[:, np.searchsorted(pool, watched)] += market.by_group.shift[models, 2:]
            rivals = find_series(market.models, pool * groups + market.models[models, None] % groups)
            # A negative one seldom turns out to be a clear complement, so it counts for less.
            sizes = np.where(rivals < 0, -1, np.maximum(values, -values / 2))
            rivals = np.take_along_axis(rivals, np.argsort(-sizes, 1, kind="stable")[:, :most], 1)
            yield np.broadcast_to(models[:, None], rivals.shape)[rivals >= 0], rivals[rivals >= 0]


def _first_largest(sizes: Floats, most: int) -> Ints:
    """Ties go to the earliest."""
    place = max(len(sizes) - most, 0)
    near = np.flatnonzero(sizes >= np.partition(sizes, place)[place])
    return near[np.argsort(-sizes[near], kind="stable")[:most]]


def _shifted(shared: Figures, shift: Singles, spread: Singles, basis: Singles) -> Figures:
    value, extra = shared.value + shift, Z_95 * spread
    below, above = np.hypot(shared.value - shared.low, extra), np.hypot(shared.high - shared.value, extra)
    return Figures(value, value - below, value + above, np.minimum(shared.basis, basis))
