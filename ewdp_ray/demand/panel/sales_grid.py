"""A category's rows as a full grid of weeks, with the rules for what is absent from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ewdp_ray.demand.panel import gaps
from ewdp_ray.demand.panel.projection import level_and_drift, residualise
from ewdp_ray.demand.panel.rows import Flags, SalesRows, model_id
from ewdp_ray.demand.reasons import LEAST_WEEKS
from ewdp_ray.errors import InputError
from ewdp_ray.model.arrays import Floats, Ints

MOST_CELLS = 100_000_000
# A product that sold in fewer weeks has too few prices to be tried as anyone's competitor.
_LEAST_PRICED_WEEKS = 10
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Panel:
    """Grids are (group, store, week, product), for the products that sold often enough to be of use.

    Groups with few stores are padded with stores that have nothing. `units` is NaN where a week is left out.
    `log_price` is relative to the store's mean, which stands in while a product is off the shelf.
    `priced` and `usable` say for each group and product whether it can be a competitor, and be modelled.
    `in_group` counts all of a group's products.
    `sold_weeks` and `reasons` are by model id. The latter has those that cannot be modelled.
    """

    products: list[str]
    groups: list[str]
    weeks: list[str]
    units: NDArray[np.float32]
    log_price: NDArray[np.float32]
    controls: NDArray[np.float32]
    priced: Flags
    usable: Flags
    in_group: list[int]
    sold_weeks: dict[str, int]
    reasons: dict[str, str]
    counts: dict[str, int]

    @cached_property
    def detrended_price(self) -> NDArray[np.float32]:
        """`log_price` less each store's level and drift, if all weeks weigh the same."""
        return residualise(level_and_drift(np.ones((len(self.weeks), 1))), self.log_price)

    def id_of(self, group: int, product: int) -> str:
        return model_id(self.products[product], self.groups[group])


def build_panel(rows: SalesRows) -> Panel:
    counts = {
        "stores": len(rows.group_of_store),
        "weeks": len(rows.weeks),
        "missing_weeks": rows.missing_weeks,
    }
    counts |= dict.fromkeys(("zero_weeks", "absent_weeks", "filled_prices"), 0)
    counts["stores_added"] = len(rows.group_of_store) > len(rows.groups) and _is_thin(rows)
    if counts["stores_added"]:
        rows = replace(
            rows, store=rows.group_of_store[rows.store], group_of_store=np.arange(len(rows.groups))
        )
    models, sold_weeks = _weeks_sold(rows, rows.group_of_store[rows.store])
    group, product = np.divmod(models, max(len(rows.products), 1))
    ids = [
        model_id(rows.products[each], rows.groups[where]) for where, each in zip(group, product, strict=True)
    ]
    often = sold_weeks >= _LEAST_PRICED_WEEKS
    groups, products = np.unique(group[often]), np.unique(product[often])

    places = _places(rows, groups)
    shape = (len(groups), int(np.bincount(rows.group_of_store)[groups].max(initial=0)), len(rows.weeks))
    if np.prod(shape) * len(products) > MOST_CELLS:
        raise InputError(
            f"its stores, weeks and products make more than {MOST_CELLS:,} combinations, which is the limit. "
            "Give the sales narrower categories, with --sales-column category=NAME."
        )
    units, log_price = np.empty((2, *shape, len(products)), np.float32)
    controls = np.empty((*units.shape, rows.controls.shape[1]), np.float32)
    has_prices = np.empty((len(groups), len(products)), bool)
    is_open = _open_weeks(rows, places, shape)
    step = max(1, _CELLS_AT_ONCE // max(1, int(np.prod(shape))))
    for start in range(0, len(products), step):
        part = slice(start, start + step)
        totals = _weekly_totals(rows, places, shape, products[part])
        units[..., part], log_price[..., part], controls[..., part, :], has_prices[:, part] = _filled(
            *totals, is_open, counts
        )

    at = np.searchsorted(groups, group[often]), np.searchsorted(products, product[often])
    priced, usable = np.zeros((2, len(groups), len(products)), bool)
    priced[at], usable[at] = True, (sold_weeks[often] >= LEAST_WEEKS) & has_prices[at]
    is_usable = np.zeros(len(ids), bool)
    is_usable[often] = usable[at]
    reasons = {
        ids[at]: "few_weeks" if sold_weeks[at] < LEAST_WEEKS else "too_sparse"
        for at in np.flatnonzero(~is_usable)
    }
    return Panel(
        [rows.products[at] for at in products],
        [rows.groups[at] for at in groups],
        rows.weeks,
        *(units, log_price, controls, priced, usable),
        np.bincount(group, minlength=len(rows.groups))[groups].tolist(),
        dict(zip(ids, sold_weeks.tolist(), strict=True)),
        reasons,
        counts | {"products": len(ids)},
    )


def _weeks_sold(rows: SalesRows, owner: NDArray) -> tuple[Ints, Ints]:
    """Each pair of owner and product that has a row, as one number, and the weeks in which it sold."""
    weeks = max(len(rows.weeks), 1)
    pair = owner.astype(np.int64) * len(rows.products) + rows.product
    pairs = _distinct(pair)
    selling = _distinct((pair * weeks + rows.week)[rows.units > 0]) // weeks
    return pairs, np.bincount(np.searchsorted(pairs, selling), minlength=len(pairs))


def _distinct(values: Ints) -> Ints:
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) > 0]


def _is_thin(rows: SalesRows) -> bool:
    """Whether most sales are of products that their store sells too seldom to give a series of its own."""
    _, weeks = _weeks_sold(rows, rows.store)
    return bool(2 * weeks[weeks >= min(LEAST_WEEKS, len(rows.weeks) / 2)].sum() < weeks.sum())


def _places(rows: SalesRows, groups: Ints) -> Ints:
    """Each row's flat position in (group, store, week), which is negative if its group is not wanted."""
    owner = rows.group_of_store
    width = np.bincount(owner)[groups].max(initial=0)
    slot = np.searchsorted(groups, owner) * width + np.arange(len(owner)) - np.searchsorted(owner, owner)
    return np.where(np.isin(owner, groups), slot, -1)[rows.store] * len(rows.weeks) + rows.week


def _open_weeks(rows: SalesRows, places: Ints, shape: tuple[int, ...]) -> Flags:
    """A store's week is missing if the whole category's silence is too much to be chance."""
    keep = (places >= 0) & (rows.units > 0)
    totals = np.bincount(places[keep], rows.units[keep], minlength=int(np.prod(shape))).astype(float)
    return gaps.on_shelf(totals.reshape(*shape, 1)) if totals.size else np.zeros((*shape, 1), bool)


def _weekly_totals(
    rows: SalesRows, places: Ints, shape: tuple[int, ...], products: Ints
) -> tuple[Floats, Floats, Floats]:
    """Units, price and controls. The price is revenue over units. A week with only rows set aside is NaN."""
    column = np.full(len(rows.products), -1)
    column[products] = np.arange(len(products))
    chosen = np.flatnonzero((column[rows.product] >= 0) & (places >= 0))
    cells = places[chosen] * len(products) + column[rows.product[chosen]]

    def total(values: NDArray | None) -> Floats:
        sums = np.bincount(cells, values, int(np.prod(shape)) * len(products))
        return np.asarray(sums, float).reshape(*shape, -1)

    units, price = rows.units[chosen].astype(float), rows.price[chosen].astype(float)
    lines, sold = total(None), total(np.nan_to_num(units))
    controls = np.empty((*sold.shape, rows.controls.shape[1]))
    with np.errstate(invalid="ignore"):
        quoted = total(np.nan_to_num(price)) / total(price > 0)
        weekly_price = np.where(sold > 0, total(np.nan_to_num(units * price)) / sold, quoted)
        for at, control in enumerate(rows.controls[chosen].T):
            controls[..., at] = total(control) / lines
    return np.where((sold == 0) & (total(np.isnan(units)) > 0), np.nan, sold), weekly_price, controls


def _filled(
    units: Floats, price: Floats, controls: Floats, is_open: Flags, counts: dict[str, int]
) -> tuple[Floats, Floats, Floats, Flags]:
    """A few products' grids, and whether most of each one's weeks have a real price. Adds to `counts`."""
    shelved = gaps.on_shelf(units)
    counted = (units > 0) | (shelved & is_open & (units == 0))
    ever_sold = counted.any(2, keepdims=True)
    given = price > 0
    log_price, known = _across_stores(np.log(price), given)
    has_prices = 2 * (known & counted).sum((1, 2)) >= counted.sum((1, 2))

    # An unsold week is seldom a promoted one, so it takes the higher price and the lower control.
    log_price = gaps.from_neighbours(log_price, known, np.fmax)
    offered = (given | shelved) & ever_sold
    level = np.where(offered, log_price, 0).sum(2, keepdims=True) / np.maximum(
        offered.sum(2, keepdims=True), 1
    )
    for at in range(controls.shape[-1]):
        control = _across_stores(controls[..., at], ~np.isnan(controls[..., at]))
        controls[..., at] = np.nan_to_num(gaps.from_neighbours(*control, np.fmin))

    counts["zero_weeks"] += int((counted & (units == 0)).sum())
    counts["absent_weeks"] += int((ever_sold & ~counted).sum())
    counts["filled_prices"] += int((offered & ~given).sum())
    log_price = np.nan_to_num(np.where(offered, log_price - level, 0))
    return np.where(counted, units, np.nan), log_price, controls, has_prices


def _across_stores(values: Floats, known: Flags) -> tuple[Floats, Flags]:
    """Stores lend each other their weeks, whatever their groups."""
    if known.all():
        return values, known
    flat = (-1, *values.shape[2:])
    filled, now_known = gaps.from_other_stores(values.reshape(flat), known.reshape(flat))
    return filled.reshape(values.shape), now_known.reshape(values.shape)
