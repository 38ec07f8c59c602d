"""A first fit of each product to its own price and controls. It says how hard each one pulls as a rival."""

from dataclasses import dataclass

import numpy as np

from ewdp_ray.demand.fit.priors import CONTROL, OWN
from ewdp_ray.demand.fit.weekly_split import split_weeks
from ewdp_ray.demand.panel.projection import ratio
from ewdp_ray.demand.panel.response import response
from ewdp_ray.demand.panel.series import SalesSeries, Singles
from ewdp_ray.model.arrays import Floats

# The noise in log units that a series with hardly any weeks is taken to have, and its weight in weeks.
USUAL_NOISE, USUAL_NOISE_WEEKS = 0.25, 0.5
# As a rival, a product is taken to respond to its price at least this much.
_LEAST_PULL = 0.5
_MOST_DISTRUST = 1.5


@dataclass(frozen=True, eq=False)
class OwnFit:
    """`values` and `weights` are each series' left side. `surprise` is what this fit leaves of it, in
    standard errors, weighed so that its sum with a price is that price's score.

    `slopes` is (product, own price and controls), and `spans` has each control's range. `distrust` rises
    from 0 as stores that differ within a week tell another story than the weeks do, as when an advertisement
    reaches the stores that do not cut the price.
    """

    values: Singles
    weights: Singles
    surprise: Singles
    slopes: Floats
    spans: Floats
    distrust: float

    @property
    def pull(self) -> Floats:
        return np.maximum(-self.slopes[:, 0], _LEAST_PULL)


def fit_own(
    series: SalesSeries,
) -> OwnFit:
    products = np.arange(len(series.products))
    values, weights, surprise = np.zeros((3, *series.units.shape), np.float32)
    spans = np.array([np.ptp(control) or 1.0 for control in series.controls], float)
    centre = np.r_[OWN.centre, CONTROL.centre / spans]
    spread = np.r_[OWN.spread, CONTROL.spread / spans]
    grams, scores = (
        np.zeros((len(products), len(centre), len(centre))),
        np.zeros((len(products), len(centre))),
    )
    clashes = np.zeros((len(products), 2))
    for at, product in enumerate(products.tolist()):
        part = series.of(product)
        terms = np.concatenate([series.log_price[None, part], series.controls[:, part]])
        values[part], weights[part] = response(series.units[part], terms)
        columns = np.concatenate([values[None, part], terms])
        grams[at], scores[at], surprise[part], clashes[at] = _regress(
            columns, weights[part], series.period, centre, spread
        )
    # Those with few price changes borrow from the rest.
    precision = np.diag(1 / np.r_[OWN.differences, CONTROL.differences / spans] ** 2)
    inverse = np.linalg.inv(grams + precision)
    shared = (precision - precision @ inverse @ precision).sum(0) + np.diag(spread**-2)
    usual = np.linalg.solve(
        shared, (precision @ inverse @ scores[..., None]).sum(0)[:, 0] + centre / spread**2
    )
    slopes = (inverse @ (scores + precision @ usual)[..., None])[..., 0]
    clash, free = clashes.sum(0)
    beyond_chance = (clash - 2 * np.sqrt(2 * free)) / max(free, 1) - 1
    return OwnFit(
        values, weights, surprise, slopes, spans, _MOST_DISTRUST * float(np.clip(beyond_chance, 0, 1))
    )


def _regress(
    columns: Singles, weights: Singles, period: str, centre: Floats, spread: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    split = split_weeks(columns, weights, period)
    within = split.within.reshape(len(columns), -1)
    week_weight = ratio(split.weight, split.weight.max(keepdims=True))
    grams = (split.between * week_weight) @ split.between.T, (within @ within.T).astype(float)
    frees = split.free_weeks, split.free_rows
    noises = [(gram[0, 0] + USUAL_NOISE**2) / (free + 1) for gram, free in zip(grams, frees, strict=True)]
    for _ in range(2):
        gram = grams[0] / noises[0] + grams[1] / noises[1]
        slopes = np.linalg.solve(gram[1:, 1:] + np.diag(spread**-2), gram[0, 1:] + centre / spread**2)
        left = np.r_[1, -slopes]
        noises = [
            noise_of(left @ each @ left, free - len(slopes)) for each, free in zip(grams, frees, strict=True)
        ]
    weekly = left @ split.between * week_weight * ratio(np.ones(1), split.weight) / noises[0]
    rest = (left.astype(np.float32) @ within).reshape(weights.shape)
    surprise = weights * weekly + np.sqrt(weights) * rest / noises[1]
    return gram[1:, 1:], gram[0, 1:], surprise, _clash(grams[0] / noises[0], grams[1] / noises[1], spread)


def _clash(between: Floats, within: Floats, spread: Floats) -> Floats:
    """Hausman's statistic for the two parts' slopes, and its mean if they agree."""
    ridge = np.diag((10 * spread) ** -2)
    inverses = [np.linalg.inv(each[1:, 1:] + ridge) for each in (between, within)]
    gap = inverses[0] @ between[0, 1:] - inverses[1] @ within[0, 1:]
    precision = np.linalg.inv(inverses[0] + inverses[1])
    free = np.trace(precision @ np.linalg.inv(precision + ridge * 100))
    return np.array([min(gap @ precision @ gap, 10 * free), free])


def noise_of(squares: float, free: float) -> float:
    """A variance from a sum of squares, which stays finite and above 0 however few the weeks."""
    free = max(free, 0)
    assumed = USUAL_NOISE_WEEKS / (1 + free / 4) ** 2
    return (max(squares, 0) + assumed * USUAL_NOISE**2) / (free + assumed)
