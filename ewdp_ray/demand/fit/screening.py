"""Which pairs may depart from the pattern: those that the sales single out, and those most alike."""

from itertools import pairwise

import numpy as np

from ewdp_ray.demand.fit.own_pass import OwnFit
from ewdp_ray.demand.fit.rivals import Rivals
from ewdp_ray.demand.fit.weekly_split import detrend
from ewdp_ray.demand.panel.projection import ratio
from ewdp_ray.demand.panel.series import SalesSeries
from ewdp_ray.model.arrays import Ints

WATCHED = 24
_FOR_EVIDENCE, _FOR_COMPLEMENTS = 14, 2
CHOSEN_BY_EVIDENCE = _FOR_EVIDENCE + _FOR_COMPLEMENTS
_CELLS_AT_ONCE = 8_000_000


def watched_rivals(series: SalesSeries, own: OwnFit, rivals: Rivals, products: Ints, turn: int = 0) -> Ints:
    """(product, rival), the most evidence first. With `turn`, rivals are turned round in time."""
    count = len(series.products)
    evidence = _evidence(series, own, rivals, products, turn)
    watched = np.empty((len(products), min(WATCHED, count - 1)), np.int64)
    weights = rivals.likeness.weights * rivals.likeness.pull
    for at, (product, z) in enumerate(zip(products.tolist(), evidence, strict=True)):
        z[product] = 0
        order = (weights * (rivals.likeness.classes == rivals.likeness.classes[:, product, None])).sum(0)
        # A rival that shares no store with it has no evidence at all.
        order = order / order.max() - (z == 0)
        ranked = np.argsort(-z, kind="stable")
        ranked = ranked[(ranked != product) & (z[ranked] != 0)]
        chosen = np.r_[ranked[:_FOR_EVIDENCE], ranked[_FOR_EVIDENCE:][-_FOR_COMPLEMENTS:]]
        order[chosen], order[product] = 2 + np.arange(len(chosen), 0, -1), -np.inf
        watched[at] = np.argsort(-order, kind="stable")[: watched.shape[1]]
    return watched


def _evidence(series: SalesSeries, own: OwnFit, rivals: Rivals, products: Ints, turn: int) -> np.ndarray:
    """(product, rival): a rough z for each rival's price, from products of matrices that all pairs share."""
    count, weeks = len(series.products), len(series.weeks)
    score, size = np.zeros((2, len(products), count), np.float32)
    by_store = np.argsort(series.store, kind="stable")
    step = max(1, _CELLS_AT_ONCE // (count * weeks))
    edges = np.searchsorted(series.store[by_store], np.arange(0, len(series.stores) + step, step))
    for first, last in pairwise(edges):
        chosen = by_store[first:last]
        prices = np.roll(rivals.moves[0, chosen] + 0.5 * rivals.moves[1, chosen], turn, axis=1)
        detrend(prices[None], np.ones((len(chosen), weeks), np.float32), series.period)
        here, row = np.unique(series.product[chosen], return_inverse=True)
        stores, column = np.unique(series.store[chosen], return_inverse=True)
        grids = np.zeros((2, len(here), len(stores), weeks), np.float32)
        grids[0, row, column], grids[1, row, column] = prices, own.surprise[chosen]
        wanted = np.flatnonzero(np.isin(products, here))
        surprise = grids[1, np.searchsorted(here, products[wanted])]
        block = np.ix_(wanted, here)
        cells = len(stores) * weeks
        score[block] += surprise.reshape(-1, cells) @ grids[0].reshape(-1, cells).T
        size[block] += np.einsum("pst,pst->ps", surprise, surprise) @ np.einsum(
            "pst,pst->sp", grids[0], grids[0]
        )
    return ratio(score, np.sqrt(np.where(size > 1e-12, size / weeks, 0)))
