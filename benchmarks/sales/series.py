"""Real sales as plain arrays, and the reference methods that ours are compared with."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from ewdp_ray.demand.fit.estimation import estimate_panel
from ewdp_ray.demand.panel.projection import drift_basis
from ewdp_ray.demand.panel.rows import SalesRows
from ewdp_ray.demand.panel.sales_grid import Panel, build_panel
from ewdp_ray.model.arrays import Floats
from ewdp_ray.settings.reading import SalesOptions
from ewdp_ray.tables.sales.sales_reader import read_sales

_ALL = slice(None)


@dataclass(frozen=True)
class Series:
    """Each is (store, week, product), and `controls` has one more axis. A week with no sales is NaN."""

    log_units: Floats
    log_price: Floats
    controls: Floats

    @classmethod
    def read(cls, path: Path | pl.DataFrame) -> "Series":
        """The first category."""
        sales = read_sales(path, SalesOptions(by="store"))
        panel = build_panel(sales.rows(sales.categories[:1]))
        log_units = np.log(np.where(panel.units > 0, panel.units, np.nan))
        return cls(*(each[:, 0].astype(float) for each in (log_units, panel.log_price, panel.controls)))

    @property
    def shape(self) -> tuple[int, int]:
        """Stores and products."""
        return len(self.log_units), self.log_units.shape[2]

    def part(self, stores: slice = _ALL, weeks: slice = _ALL) -> "Series":
        return Series(*(each[stores, weeks] for each in (self.log_units, self.log_price, self.controls)))

    def panel(self, *, by_store: bool = True) -> Panel:
        return panel_of(np.exp(self.log_units), np.exp(self.log_price), self.controls, by_store=by_store)

    def regressions(self) -> Iterator[tuple[int, int, Floats, Floats, Floats]]:
        """Store, product, log units, the terms that are always in (own price first), and all prices."""
        drift = drift_basis(self.log_units.shape[1])
        for store, product in np.ndindex(self.shape):
            units, prices = self.log_units[store, :, product], self.log_price[store]
            fixed = np.c_[prices[:, product], np.ones(len(units)), self.controls[store, :, product], drift]
            kept = ~np.isnan(units)
            yield store, product, units[kept], fixed[kept], prices[kept]


def panel_of(units: np.ndarray, price: Floats, controls: np.ndarray, *, by_store: bool) -> Panel:
    """As it would be read from a file with no row for an unsold week. Ids are "3", or "3 @ 0" by store."""
    stores, weeks, products = units.shape
    sold = store, week, product = np.nonzero(units > 0)
    rows = SalesRows(
        products=list(map(str, range(products))),
        groups=list(map(str, range(stores))) if by_store else [""],
        stores=list(map(str, range(stores))),
        control_names=["promo"],
        weeks=list(map(str, range(weeks))),
        missing_weeks=0,
        group_of_store=np.arange(stores) * by_store,
        product=product,
        store=store,
        week=week,
        units=units[sold],
        price=price[sold],
        controls=controls[sold].reshape(len(week), -1).astype(float),
    )
    return build_panel(rows)


def least_squares(series: Series) -> Floats:
    """(store, product, price) elasticities, with every price in every model."""
    found = np.zeros((*series.shape, series.shape[1]))
    for store, product, units, fixed, prices in series.regressions():
        found[store, product] = np.linalg.lstsq(np.c_[prices, fixed[:, 1:]], units)[0][: prices.shape[1]]
    return found


def partialled(units: Floats, fixed: Floats, prices: Floats) -> tuple[Floats, Floats, Floats]:
    """Units and standardised prices, less what the unpenalised terms explain, and the prices' scales."""
    both = np.c_[units, prices]
    both = both - fixed @ np.linalg.lstsq(fixed, both)[0]
    scale = np.maximum(both[:, 1:].std(0), 1e-9)
    return both[:, 0], both[:, 1:] / scale, scale


def lasso_by_product(series: Series, banned: np.ndarray | None = None, *, positive: bool = False) -> Floats:
    """scikit-learn's LassoCV on five blocks of weeks. A model may not use its price in `banned`."""
    found = np.zeros((*series.shape, series.shape[1]))
    for store, product, units, fixed, prices in series.regressions():
        others = np.setdiff1d(
            range(prices.shape[1]), [product, -1 if banned is None else banned[store, product]]
        )
        response, columns, scale = partialled(units, fixed, prices[:, others])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            cross = LassoCV(cv=5, positive=positive, fit_intercept=False).fit(columns, response).coef_ / scale
        found[store, product, others] = cross
        found[store, product, product] = np.linalg.lstsq(fixed, units - prices[:, others] @ cross)[0][0]
    return found


def ours(series: Series) -> Floats:
    """The same array from our estimate. A product that it leaves out has a row of zeros."""
    found = np.zeros((*series.shape, series.shape[1]))
    estimate = estimate_panel(series.panel())
    found[estimate.group[:, None], estimate.product[:, None], estimate.candidates] = estimate.cross
    found[estimate.group, estimate.product, estimate.product] = estimate.own
    return found


def etas(elasticities: Floats) -> Floats:
    """As the mixture would take them: no complements, and none where the own elasticity is not negative."""
    own = np.diagonal(elasticities, axis1=-2, axis2=-1)[..., None]
    return np.maximum(elasticities, 0) / np.where(own < 0, -own, np.inf)


def planted(series: Series, rng: np.random.Generator, *, alike: bool) -> tuple[Series, Floats]:
    """Real prices and noise with known etas, which are the same in every store if `alike`.

    Fitted cross effects are taken out, and each product is turned round in time by a lag of its own.
    """
    stores, products = series.shape
    fitted = least_squares(series)
    own = np.diagonal(fitted, axis1=1, axis2=2)
    cleaned = replace(
        series, log_units=series.log_units - series.log_price @ (fitted * (1 - np.eye(products))).mT
    )
    weeks = series.log_units.shape[1]
    lags = (rng.permutation(products) * weeks // products + rng.integers(weeks)) % weeks
    turned = [
        np.stack([np.roll(each[:, :, product], lag, axis=1) for product, lag in enumerate(lags)], axis=2)
        for each in (cleaned.log_units, cleaned.log_price, cleaned.controls)
    ]
    eta = np.zeros((1 if alike else stores, products, products))
    for store, product in np.ndindex(eta.shape[:2]):
        rivals = rng.choice(np.delete(np.arange(products), product), rng.integers(4), replace=False)
        eta[store, product, rivals] = rng.uniform(0.1, 0.5, len(rivals))
    eta = eta * (own < 0)[..., None]
    return Series(turned[0] + turned[1] @ (eta * -own[..., None]).mT, turned[1], turned[2]), eta
