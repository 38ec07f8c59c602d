"""The rules for weeks, sales and prices that are absent."""

import numpy as np
import pytest

from benchmarks.sales.series import panel_of
from ewdp_ray.demand.panel import sales_grid as panels
from ewdp_ray.errors import InputError
from tests.demand.support import weekly


def test_a_gap_is_zero_sales_for_a_slow_product_and_absence_for_a_fast_one():
    units, price, promo = weekly()
    units[..., 1] = 1
    units[:, 40:43, :2] = 0
    grid = panel_of(units, price, promo, by_store=False)
    assert np.isnan(grid.units[0, 0, 40:43, 0]).all()
    assert (grid.units[0, 0, 40:43, 1] == 0).all()
    assert [grid.counts[rule] for rule in ("zero_weeks", "absent_weeks", "filled_prices")] == [3, 3, 3]


def test_an_unsold_weeks_price_comes_from_other_stores_or_else_the_dearer_neighbour():
    units, price, promo = weekly(stores=2)
    units[..., :2] = 1
    price[..., :2] = np.array([2.0, 3.0])[:, None, None]
    price[:, 40, 0] /= 2
    price[:, 39, 1] /= 2
    units[0, 40, 0] = units[:, 40, 1] = 0
    prices = np.exp(panel_of(units, price, promo, by_store=False).log_price[0, 0])
    assert prices[40, :2] / prices[41, :2] == pytest.approx([0.5, 1.0], rel=1e-3)


def test_a_competitor_that_comes_late_costs_the_others_no_week():
    units, price, promo = weekly()
    units[:, :50, 1] = 0
    grid = panel_of(units, price, promo, by_store=False)
    assert not np.isnan(grid.units[..., 0]).any()
    assert (grid.log_price[0, 0, :50, 1] == 0).all()


def test_a_week_in_which_a_store_recorded_nothing_is_not_zero_sales():
    units, price, promo = weekly(stores=2)
    units[..., 1] = 1
    units[0, 40] = 0
    assert np.isnan(panel_of(units, price, promo, by_store=False).units[0, 0, 40]).all()


def test_stores_that_sell_too_little_are_added_up():
    units, price, promo = weekly(stores=30, units=0.05)
    grid = panel_of(units, price, promo, by_store=False)
    assert grid.counts["stores_added"]
    assert np.nansum(grid.units) == units.sum()


def test_a_category_beyond_the_limit_is_refused_with_the_fix(monkeypatch):
    monkeypatch.setattr(panels, "MOST_CELLS", 100)
    with pytest.raises(InputError, match="narrower categories"):
        panel_of(*weekly(), by_store=False)
