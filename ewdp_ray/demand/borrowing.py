"""What the other stores know of the same pair of products.

A store's slope is the chain's, plus a real difference, plus noise. Part of the noise is shared, since the
stores have the same weeks, and no number of stores averages that away. The slope is moved towards the
chain's as far as the stores are seen to be alike.
"""

import numpy as np

from ewdp_ray.demand.design import Design
from ewdp_ray.demand.projection import ratio, squares
from ewdp_ray.demand.regression import Regression, newey_west
from ewdp_ray.demand.rows import Flags
from ewdp_ray.model.arrays import Floats

# Stores are taken to differ by at least this share of the chain's slope.
_LEAST_DIFFERENCE = 0.4
_STANDS_OUT = 2.0


def with_other_stores(design: Design, fit: Regression, informative: Flags) -> tuple[Floats, Floats]:
    """Each group's slopes and their variances. Only those that are `informative` lend or borrow."""
    if len(design.groups) == 1:
        return fit.slope, fit.variance
    weights = ratio(informative.astype(float), fit.variance)
    weights = ratio(weights, weights.sum(0))
    chain = (weights * fit.slope).sum(0)
    chain_variance = np.maximum(
        newey_west(np.einsum("gk,gtk->tk", weights, fit.influence)), _plain_variance(design, fit, weights)
    )
    noise = np.maximum(fit.variance - chain_variance, 0)
    gap = fit.slope - chain
    difference = np.maximum((weights * (gap**2 - noise)).sum(0), (_LEAST_DIFFERENCE * chain) ** 2)
    difference = np.maximum(difference, gap**2 / _STANDS_OUT - noise)
    kept = np.where(informative & (noise > 0), ratio(difference, difference + noise), 1)
    return chain + kept * gap, fit.variance - (1 - kept) * noise


def _plain_variance(design: Design, fit: Regression, weights: Floats) -> Floats:
    """Of the weighted mean of the slopes, if any two groups' errors in a week have the same correlation."""
    errors = (design.by_week(fit.residuals) * design.roots).sum(1)
    errors *= ratio(np.ones(1), np.sqrt(squares(errors[..., None])))
    present = (errors != 0) / np.sqrt(design.weeks)[:, None]
    products, pairs = ((each.sum(0) ** 2).sum() - (each**2).sum() for each in (errors, present))
    correlation = np.clip(products / pairs, 0, 1) if pairs > 1e-9 else 0.0
    prices = design.by_week(fit.apart).sum(1)
    scales = weights * np.sqrt(ratio(fit.variance, squares(prices)))
    together = squares(np.einsum("gk,gtk->tk", scales, prices))
    return (1 - correlation) * (weights**2 * fit.variance).sum(0) + correlation * together
