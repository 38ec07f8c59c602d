"""The rules for weeks, sales and prices that are absent."""

import numpy as np
import pytest

from tests.demand.support import series_of, weekly


def test_a_gap_is_zero_sales_for_a_slow_product_and_absence_for_a_fast_one():
    units, price, promo = weekly()
    units[..., 1] = 1
    units[:, 40:43, :2] = 0
    grid = series_of(units, price, promo)
    assert np.isnan(grid.units[0, 40:43]).all()
    assert (grid.units[1, 40:43] == 0).all()
    assert [grid.counts[rule] for rule in ("zero_weeks", "absent_weeks", "filled_prices")] == [3, 3, 3]


def test_an_unsold_weeks_price_comes_from_other_stores_or_else_the_dearer_neighbour():
    units, price, promo = weekly(stores=2)
    units[..., :2] = 1
    price[..., :2] = np.array([2.0, 3.0])[:, None, None]
    price[:, 40, 0] /= 2
    price[:, 39, 1] /= 2
    units[0, 40, 0] = units[:, 40, 1] = 0
    prices = np.exp(series_of(units, price, promo).log_price[::2].T)
    assert prices[40, :2] / prices[41, :2] == pytest.approx([0.5, 1.0], rel=1e-3)


def test_a_competitor_that_comes_late_costs_the_others_no_week():
    units, price, promo = weekly()
    units[:, :50, 1] = 0
    grid = series_of(units, price, promo)
    assert not np.isnan(grid.units[0]).any()
    assert np.ptp(grid.log_price[1, :50]) == 0
    assert grid.absent[1].sum() == 50


def test_a_week_in_which_a_store_recorded_nothing_is_not_zero_sales():
    units, price, promo = weekly(stores=2)
    units[..., 1] = 1
    units[0, 40] = 0
    assert np.isnan(series_of(units, price, promo).units[::2, 40]).all()


def test_stores_that_sell_too_little_are_added_up():
    units, price, promo = weekly(stores=30, units=0.05)
    grid = series_of(units, price, promo)
    assert grid.counts["stores_added"]
    assert np.nansum(grid.units) == units.sum()


def test_a_store_has_series_only_for_what_it_sold():
    units, price, promo = weekly(stores=8)
    series = series_of(units * np.eye(8)[:, None], price, promo)
    assert series.units.shape == (8, 104)
    assert not series.absent.any()


def test_the_regular_price_passes_over_cuts_and_follows_lasting_changes():
    units, price, promo = weekly()
    price[..., 0] = np.where(np.arange(104) < 60, 2.0, 1.8)
    lasting = price[0, :, 0].copy()
    price[:, [20, 21, 22, 80, 103], 0] = 1.2
    series = series_of(units, price, promo)
    assert np.exp(series.level[0] + series.regular[0]) == pytest.approx(lasting, rel=1e-5)
