"""One product's columns, less each store's level and drift, split into the chain's weeks and the rest.

Stores share their shocks, so the week's mean over the stores is one noisy observation. How stores differ
within a week is free of that shock, and is weighed apart. Arrays are (column, store, week).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ewdp_ray.demand.panel.projection import drift_basis, ratio
from ewdp_ray.demand.panel.series import Singles
from ewdp_ray.model.arrays import Floats

# A short series barely has some of the cosines. This much ridge, relative to its weight, drops those.
_RIDGE = 1e-4


class WeeklySplit(NamedTuple):
    """`between` is (column, week). `within` is (column, store, week), times the roots of the weights.

    `weight` is each week's total, and the rest are the degrees of freedom of the two parts.
    """

    between: Floats
    within: Singles
    weight: Floats
    free_weeks: float
    free_rows: float


@lru_cache(maxsize=8)
def _waves(weeks: int, period: str) -> tuple[Floats, Floats]:
    """The level and the cosines, and each week's products of them."""
    waves = np.c_[np.ones(weeks), drift_basis(weeks, period)]
    return waves, (waves[:, :, None] * waves[:, None]).reshape(weeks, -1)


def detrend(columns: NDArray, weights: NDArray, period: str) -> Floats:
    """Take each store's level and drift out, in place. Gives the degrees of freedom that each one used."""
    stores, weeks = weights.shape
    waves, products = _waves(weeks, period)
    count, basis = waves.shape[1], waves.astype(columns.dtype)
    flat = columns.reshape(-1, weeks)
    if (weights == weights[:, :1]).all():
        flat -= (flat @ basis) @ (basis.T / weeks)
        return count * (weights[:, 0] > 0).astype(float)
    grams = (weights @ products).reshape(stores, count, count)
    ridge = (_RIDGE * grams[:, :1, :1] + 1e-12) * np.diag(np.r_[1e-3, np.ones(count - 1)])
    inverse = np.linalg.inv(grams + ridge)
    sums = ((columns * weights).reshape(-1, weeks) @ basis).reshape(-1, stores, count)
    slopes = (sums.swapaxes(0, 1) @ inverse).swapaxes(0, 1).astype(columns.dtype)
    flat -= slopes.reshape(-1, count) @ basis.T
    return np.einsum("sab,sab->s", inverse, grams)


def split_weeks(columns: Singles, weights: Singles, period: str) -> WeeklySplit:
    """`columns` becomes `within`."""
    used = detrend(columns, weights, period)
    weight = weights.sum(0, dtype=float)
    between = np.einsum("dst,st->dt", columns, ratio(weights, weight).astype(np.float32))
    columns -= between[:, None]
    if (weights != 1).any():
        columns *= np.sqrt(weights)
    free_weeks = max(np.count_nonzero(weight) - used.max(), 0)
    free_rows = max(np.count_nonzero(weights) - used.sum() - free_weeks, 0)
    return WeeklySplit(between.astype(float), columns, weight, free_weeks, free_rows)
