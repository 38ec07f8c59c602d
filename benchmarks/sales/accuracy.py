"""How near the estimates come to planted truth, and how well they forecast."""

import numpy as np

from benchmarks.sales.series import Series, etas, lasso_by_product, ours, planted
from ewdp_ray.model.arrays import Floats

HELD_OUT_WEEKS = 20


def eta_errors(series: Series, rng: np.random.Generator, *, alike: bool) -> tuple[float, float, float]:
    """The root mean square error of ours, LassoCV's and all zeros, over the models that both estimate."""
    series, truth = planted(series, rng, alike=alike)
    fits = ours(series), lasso_by_product(series)
    both = np.all([np.diagonal(fit, axis1=1, axis2=2) < 0 for fit in fits], axis=0)
    pairs = both[..., None] & ~np.eye(series.shape[1], dtype=bool)
    first, second, third = (np.sqrt(((eta - truth)[pairs] ** 2).mean()) for eta in (*map(etas, fits), 0))
    return first, second, third


def forecast_errors(series: Series) -> tuple[float, float, float]:
    """The mean square error of log units in the last weeks: ours, LassoCV's, and own price alone."""
    past = series.part(weeks=slice(-HELD_OUT_WEEKS))
    alone = np.zeros((*series.shape, series.shape[1]))
    for store, product, units, fixed, _ in past.regressions():
        alone[store, product, product] = np.linalg.lstsq(fixed, units)[0][0]
    estimate = ours(past)
    estimate = np.where(estimate.any(2, keepdims=True), estimate, alone)
    first, second, third = (_forecast_error(series, fit) for fit in (estimate, lasso_by_product(past), alone))
    return first, second, third


def _forecast_error(series: Series, elasticities: Floats) -> float:
    """Given the elasticities, each model's level and controls are fitted to the earlier weeks."""
    left, errors = series.log_units - series.log_price @ elasticities.mT, []
    is_past = np.arange(left.shape[1]) < left.shape[1] - HELD_OUT_WEEKS
    for store, product in np.ndindex(series.shape):
        units, terms = (
            left[store, :, product],
            np.c_[np.ones(len(is_past)), series.controls[store, :, product]],
        )
        seen = is_past & ~np.isnan(units)
        errors.append((units - terms @ np.linalg.lstsq(terms[seen], units[seen])[0])[~is_past])
    return float(np.nanmean(np.square(errors)))
