"""The left side of a product's regression, and each week's weight. Arrays are (group, store, week).

It is log units. Zero has no log, and leaving zeros out would shrink every elasticity, so a series with
zeros takes the working response of a count regression, log(m) + (units - m) / m, where m is the mean that
its level, price and controls predict. Weighted least squares on that is one more Newton step of the count
regression, so that everything after is the same for both kinds.
"""

import numpy as np

from ewdp_ray.demand.panel.projection import ratio
from ewdp_ray.model.arrays import Floats

_NEWTON_STEPS = 8
# Keeps the count fit finite where a control is on only in unsold weeks.
_RIDGE = 0.1


def response(units: Floats, predictors: Floats) -> tuple[Floats, Floats]:
    """`predictors` has one more axis, for the own log price and the controls. A week left out weighs 0."""
    counted = ~np.isnan(units)
    values, weights = np.log(np.where(units > 0, units, 1)), counted.astype(float)
    if (has_zeros := (units == 0).any((1, 2))).any():
        values[has_zeros], weights[has_zeros] = _working_response(units[has_zeros], predictors[has_zeros])
    return values, weights * ratio(counted.sum((1, 2)), weights.sum((1, 2)))[:, None, None]


def _working_response(units: Floats, predictors: Floats) -> tuple[Floats, Floats]:
    """The variance of the units is m + excess m^2, as in a negative binomial."""
    counted = ~np.isnan(units)
    units = np.nan_to_num(units)
    predictors = _centred(predictors, counted.astype(float))
    spread = np.sqrt(ratio(_total(counted[..., None] * predictors**2), _total(counted)[..., None]))
    predictors = predictors * ratio(np.ones(1), np.where(spread > 1e-6, spread, 0))
    slopes = np.zeros((len(units), 1, predictors.shape[-1], 1))
    excess = np.zeros((len(units), 1, 1))
    for step in range(_NEWTON_STEPS + 1):
        lift = np.exp((predictors @ slopes)[..., 0]) * counted
        mean = lift * ratio(units.sum(2, keepdims=True), lift.sum(2, keepdims=True))
        weights = mean / (1 + excess * mean)
        errors = ratio(units - mean, mean)
        if step == _NEWTON_STEPS:
            break
        centred = _centred(predictors, weights)
        weighted = (centred * weights[..., None]).mT
        curvature = (weighted @ centred).sum(1, keepdims=True) + _RIDGE * np.eye(slopes.shape[2])
        gradient = (weighted @ errors[..., None]).sum(1, keepdims=True) - _RIDGE * slopes
        change = np.linalg.solve(curvature, gradient)
        slopes += change / np.maximum(1, np.abs(centred @ change).max((1, 2, 3), keepdims=True) / 2)
        scaled = weights**2
        excess = np.maximum(0, ratio(_total(scaled * errors**2 - ratio(scaled, mean)), _total(scaled)))
    return np.log(np.where(mean > 0, mean, 1)) + errors, weights


def _centred(predictors: Floats, weights: Floats) -> Floats:
    return predictors - ratio(weights[:, :, None] @ predictors, weights.sum(2)[..., None, None])


def _total(values: Floats) -> Floats:
    return values.sum((1, 2), keepdims=True)
