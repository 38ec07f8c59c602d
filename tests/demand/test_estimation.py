"""The estimate against known elasticities, and its verdict on noise."""

import numpy as np
import pytest

from benchmarks.sales.series import panel_of
from ewdp_ray.demand.fit.estimation import estimate_panel
from tests.demand.support import panel, weekly


def as_matrix(estimate, products):
    matrix = np.zeros((products, products))
    matrix[estimate.product[:, None], estimate.candidates] = estimate.cross
    matrix[estimate.product, estimate.product] = estimate.own
    return matrix


def test_precise_sales_give_the_true_elasticities():
    estimate = estimate_panel(panel(stores=20, shocks=0.0, drift=0.0))
    truth = -2 * np.eye(8)
    truth[0, 1], truth[0, 2], truth[3, 4] = 1.0, 0.6, 0.8
    # Each slope has a standard error of about 0.02.
    assert as_matrix(estimate, 8) == pytest.approx(truth, abs=0.1)
    assert estimate.is_noise is False
    assert estimate.placebo < estimate.listed / 2


def test_every_product_has_as_many_candidates_and_is_not_its_own():
    estimate = estimate_panel(panel(products=12), candidates=4)
    assert estimate.candidates.shape == (12, 4)
    assert not (estimate.candidates == estimate.product[:, None]).any()
    assert {1, 2} <= set(estimate.candidates[estimate.product == 0][0])


def test_sales_with_no_competition_are_called_noise():
    """Many candidates and few weeks are where a leak between the folds would show."""
    estimates = [estimate_panel(panel(seed, 50, (), weeks=52, noise=0.3)) for seed in range(10)]
    # The verdict errs once in 20 at most, and three errors in 10 would happen once in 100.
    assert sum(not each.is_noise for each in estimates) <= 2
    assert np.median([each.listed for each in estimates]) < 0.5


def test_a_product_that_cannot_be_estimated_has_its_reason():
    units, price, promo = weekly()
    price[..., 5] = 2.0
    units[:, 15:, 6] = 0
    units[..., 7] = units[..., 7] * (price[..., 7] / price[..., 7].mean()) ** 4
    units[..., 4] = 1 + units[..., 4] * (price[..., 4] / price[..., 4].mean()) ** -20
    estimate = estimate_panel(panel_of(units, price, promo, by_store=False))
    assert estimate.reasons == {
        "4": "own_too_large",
        "5": "fixed_price",
        "6": "few_weeks",
        "7": "own_unclear",
    }
    assert sorted(estimate.product) == [0, 1, 2, 3]


def test_a_price_that_changed_in_one_week_gives_no_estimate():
    units, price, promo = weekly()
    price[..., 5], promo[..., 5] = 2.0, False
    price[:, 50, 5], units[:, 50, 5] = 1.5, 3 * units[:, 50, 5]
    assert estimate_panel(panel_of(units, price, promo, by_store=False)).reasons == {"5": "fixed_price"}
