"""The left side of a product's regression, and each week's weight. Arrays are (store, week).

It is log units. Zero has no log, and leaving zeros out would shrink every elasticity, so a series with
zeros takes the working response of a count regression, log(m) + (units - m) / m, where m is the mean that
its level, price and controls predict. Weighted least squares on that is one more Newton step of the count
regression, so that everything after is the same for both kinds.
"""

import numpy as np
from numpy.typing import NDArray

from ewdp_ray.demand.panel.projection import ratio
from ewdp_ray.model.arrays import Floats

_MOST_STEPS, _SMALL_STEP = 8, 0.01
# Keeps the count fit finite where a control is on only in unsold weeks.
_RIDGE = 0.1


def response(units: NDArray, terms: NDArray) -> tuple[NDArray, NDArray]:
    """`terms` has the own log price and the controls along its first axis. A week left out weighs 0."""
    sold, thin = units > 0, (units == 0).any(1)
    values, weights = np.log(np.where(sold, units, 1)), sold.astype(np.float32)
    if thin.any():
        values[thin], found, excess = _working_response(
            units[thin].astype(float), terms[:, thin].astype(float)
        )
        full = units[~thin][sold[~thin]]
        weights[thin] = (
            found * (excess + 1 / full.mean())
            if full.size
            else found / max(found[found > 0].sum() / max(np.count_nonzero(found), 1), 1e-300)
        )
    return values, weights


def _working_response(units: Floats, terms: Floats) -> tuple[Floats, Floats, float]:
    """The variance of the units is m + excess m^2, as in a negative binomial."""
    counted = ~np.isnan(units)
    units = np.nan_to_num(units)
    terms = _centred(terms, counted.astype(float))
    spread = np.sqrt((counted * terms**2).sum((1, 2), keepdims=True) / counted.sum())
    terms = terms * ratio(np.ones(1), np.where(spread > 1e-6, spread, 0))
    slopes, excess, moved = np.zeros(len(terms)), 0.0, np.inf
    for step in range(_MOST_STEPS + 1):
        lift = np.exp(np.tensordot(slopes, terms, 1)) * counted
        mean = lift * ratio(units.sum(1), lift.sum(1))[:, None]
        weights, errors = mean / (1 + excess * mean), ratio(units - mean, mean)
        if step == _MOST_STEPS or (step > 1 and moved < _SMALL_STEP):
            break
        centred = _centred(terms, weights).reshape(len(terms), -1)
        weighted = centred * weights.ravel()
        change = np.linalg.solve(
            weighted @ centred.T + _RIDGE * np.eye(len(terms)), weighted @ errors.ravel() - _RIDGE * slopes
        )
        moved = np.abs(change @ centred).max()
        slopes += change / max(1, moved / 2)
        scaled = weights**2
        excess = max(0.0, float((scaled * errors**2 - ratio(scaled, mean)).sum() / max(scaled.sum(), 1e-300)))
    return np.log(np.where(mean > 0, mean, 1)) + errors, weights, excess


def _centred(terms: Floats, weights: Floats) -> Floats:
    return terms - ratio(np.einsum("dst,st->ds", terms, weights), weights.sum(1))[..., None]
