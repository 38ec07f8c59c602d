"""Weekly sales from known elasticities, with the troubles that real ones have."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from ewdp_ray.demand.panel.rows import Flags
from ewdp_ray.model.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Market:
    """The spreads are standard deviations of log units.

    `chain_wide` is the share of a store's prices that the chain sets, and `twins` the share of products that
    copy the one before them. `shocks` are shared by the stores in a week. `drift` is trend, season and a
    random walk. `units` is a typical product's mean in a store and week: a small one gives zeros.
    """

    stores: int = 8
    weeks: int = 104
    chain_wide: float = 0.8
    twins: float = 0.05
    noise: float = 0.2
    shocks: float = 0.08
    drift: float = 0.15
    units: float = 40.0


class Weekly(NamedTuple):
    """Each is (store, week, product)."""

    units: NDArray[np.int64]
    price: Floats
    promo: Flags


def simulate_sales(elasticities: Floats, market: Market, rng: np.random.Generator) -> Weekly:
    """`elasticities[i, j]` is the response of i's units to j's price. It may start with an axis of stores."""
    products = elasticities.shape[-1]
    shape = (market.stores, market.weeks, products)
    change, promo = _prices(market, products, rng)
    price = np.round(
        rng.lognormal(1.2, 0.35, products) * rng.lognormal(0, 0.02, (shape[0], 1, 1)) * np.exp(change), 2
    )
    log_price = np.log(price)
    log_mean = (log_price - log_price.mean(1, keepdims=True)) @ elasticities.mT
    log_mean += np.log(market.units) + rng.normal(0, 0.5, products) + rng.normal(0, 0.3, (shape[0], 1, 1))
    log_mean += promo * rng.uniform(0.05, 0.4, products) + market.drift * _drift(market.weeks, products, rng)
    shocks = signal.lfilter([0.95], [1, -0.3], rng.normal(size=(market.weeks, products + 1)), axis=0)
    log_mean += market.shocks * (0.8 * shocks[:, 1:] + 0.6 * shocks[:, :1]) + rng.normal(
        0, market.noise, shape
    )
    return Weekly(rng.poisson(np.exp(log_mean)), price, promo)


def _prices(market: Market, products: int, rng: np.random.Generator) -> tuple[Floats, Flags]:
    """Log prices less their level: a list price that moves now and then, and cuts of a week or two."""
    shape = (market.stores + 1, market.weeks, products)
    listed = np.cumsum((rng.random(shape[1:]) < 0.04) * rng.normal(0.01, 0.04, shape[1:]), axis=0)
    cuts = (rng.random(shape) < 0.14) * rng.uniform(0.1, 0.4, shape)
    cuts[:, 1:] = np.maximum(cuts[:, 1:], cuts[:, :-1] * (rng.random(shape) < 0.4)[:, 1:])
    promo = (cuts > 0) & (rng.random(shape) < 0.5)
    follows = rng.random(shape)[1:] < market.chain_wide
    change, promo = listed - np.where(follows, cuts[:1], cuts[1:]), np.where(follows, promo[:1], promo[1:])
    for twin in np.flatnonzero(rng.random(products - 1) < market.twins) + 1:
        change[..., twin], promo[..., twin] = change[..., twin - 1], promo[..., twin - 1]
    return change, promo


def _drift(weeks: int, products: int, rng: np.random.Generator) -> Floats:
    years = np.arange(weeks)[:, None] / 52
    season = np.sin(2 * np.pi * (years + rng.random() + rng.normal(0, 0.1, products)))
    walk = np.cumsum(rng.normal(0, 0.12, (weeks, products)), axis=0)
    return season + walk + (years - years.mean()) * rng.normal(0, 0.7, products)
