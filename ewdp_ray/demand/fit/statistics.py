"""All that the fit needs of one product's sales: sums of squares and products of its columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ewdp_ray.demand.fit.own_pass import OwnFit, noise_of
from ewdp_ray.demand.fit.rivals import Rivals
from ewdp_ray.demand.fit.weekly_split import WeeklySplit, detrend, split_weeks
from ewdp_ray.demand.model import ABSENT_KINDS, Terms, aftermath
from ewdp_ray.demand.panel.projection import ratio
from ewdp_ray.demand.panel.series import SalesSeries, Singles
from ewdp_ray.model.arrays import Floats, Ints

# A week that misses by more standard deviations than this weighs less.
_ODD_WEEK = 2.5
# Errors within this many weeks of each other may be related.
_BLOCK = 4
_LEADING_RIVALS = 4
# The prior spread of a coefficient in the rough fits that only measure the noise.
_ROUGH_OWN, _ROUGH_RIVAL = 3.0, 0.5


@dataclass(frozen=True)
class Columns:
    """Where each kind of column lies. The left side is the last, and the own terms are as in `Terms`."""

    terms: Terms
    watched: int

    @property
    def pattern(self) -> slice:
        return slice(self.terms.own, self.terms.own + 2 * self.terms.kinds + ABSENT_KINDS + 1)

    @property
    def prices(self) -> slice:
        return slice(self.pattern.stop, self.pattern.stop + self.watched)

    @property
    def promotions(self) -> slice:
        """Empty if the sales have no controls."""
        return slice(self.prices.stop, self.prices.stop + self.watched * bool(self.terms.controls))

    @property
    def count(self) -> int:
        return self.promotions.stop + 1


class Statistics(NamedTuple):
    """`within` is in units of its noise, and `between` in units of a first guess at its own.

    `scores` is (block of weeks, column) for the own terms and the pattern, and measures errors that products
    share. `own_doubt` is the variance that each own term has beyond what the noise implies, and `pair_doubt`
    the same for each watched rival, as a share of it.
    A stack of them has one more axis.
    """

    between: Floats
    within: Floats
    free_weeks: Floats
    scores: Floats
    own_doubt: Floats
    pair_doubt: Floats


def columns_of(
    series: SalesSeries, own: OwnFit, rivals: Rivals, layout: Columns, product: int, watched: Ints
) -> Singles:
    """(column, store, week)."""
    part, terms, weeks = series.of(product), layout.terms, len(series.weeks)
    columns = np.empty((layout.count, part.stop - part.start, weeks), np.float32)
    columns[0], columns[1 : terms.dip] = series.log_price[part], series.controls[:, part]
    columns[terms.dip] = aftermath(rivals.lift[part], series.period)
    columns[terms.drift] = columns[0] * (np.sqrt(2) * np.cos(np.pi * (np.arange(weeks) + 0.5) / weeks))
    rivals.pattern(series, part, columns[layout.pattern])
    places = series.find(watched[:, None], series.store[part])
    np.take(rivals.moves[0], places, 0, columns[layout.prices], "wrap")
    if terms.controls:
        np.take(rivals.moves[1], places, 0, columns[layout.promotions], "wrap")
    columns[-1] = own.values[part]
    return columns


def statistics_of(
    columns: Singles, weights: Singles, lift: Singles, layout: Columns, period: str, distrust: float
) -> Statistics:
    split, terms = split_weeks(columns, weights, period), layout.terms
    spread = np.full(layout.count - 1, _ROUGH_RIVAL)
    spread[: terms.own] = _ROUGH_OWN
    gram, row_noise, row_scores = _within(split, spread, slice(layout.pattern.stop), distrust)
    size = ratio(np.einsum("st,st->t", np.maximum(lift, 0) ** 2, weights), split.weight)
    between, residuals = _between(split, layout, spread, gram, row_noise, size, period)
    scores = _by_block(between[:-1] * residuals) + row_scores
    pair_doubt = np.maximum(
        ratio((scores**2).sum(0), (between[:-1] ** 2).sum(1) + np.diag(gram)[:-1])[layout.prices] - 1, 0
    )
    scores = scores[:, : layout.pattern.stop]
    weekly = between @ between.T

    own = slice(terms.own)
    whole = weekly + gram
    inverse = np.linalg.inv(whole[own, own] + np.diag(spread[own] ** -2))
    influence = scores[:, own] @ inverse
    doubt = np.maximum((influence**2).sum(0) - np.diag(inverse @ whole[own, own] @ inverse), 0)
    scores[:, layout.pattern] -= influence @ whole[own, layout.pattern]
    return Statistics(weekly, gram, np.array(split.free_weeks), scores, doubt, pair_doubt)


def _within(split: WeeklySplit, spread: Floats, own: slice, distrust: float) -> tuple[Floats, float, Floats]:
    """Stores in a price zone share their errors too. The scores of whole weeks show by how much.

    With a `distrust` of 1, a difference between stores counts for no more than in plain least squares.
    """
    count, weeks = split.between.shape
    if split.free_rows < count:
        return np.zeros((count, count)), 0.0, _by_block(np.zeros((count - 1, weeks)))
    flat = split.within.reshape(count, -1)
    gram = (flat @ flat.T).astype(float)
    inverse = np.linalg.inv(gram[:-1, :-1] + np.diag(noise_of(gram[-1, -1], split.free_rows) / spread**2))
    left = np.r_[-inverse @ gram[:-1, -1], 1]
    used = float((inverse * gram[:-1, :-1]).sum())
    residuals = (left.astype(np.float32) @ flat).reshape(-1, weeks)
    noise = noise_of(float(np.square(residuals).sum()), split.free_rows - used)
    scores = _by_block(np.einsum("dst,st->dt", split.within[:-1], residuals).astype(float))
    sizes = np.diag(gram)[:-1]
    moving = sizes > 1e-4 * max(sizes.max(), 1e-6)
    sharing = (
        max(float(((scores**2).sum(0)[moving] / sizes[moving]).mean()) / noise, 1) if moving.any() else 1
    )
    if distrust:
        weekly = (split.between * split.weight) @ split.between.T
        missed = weekly[-1, -1] - weekly[-1, own] @ np.linalg.solve(
            weekly[own, own] + np.diag(noise / spread[own] ** 2), weekly[own, -1]
        )
        sharing = max(sharing, distrust * noise_of(missed, split.free_weeks) / noise)
    return gram / (noise * sharing), noise, scores / (noise * sharing)


def _between(
    split: WeeklySplit,
    layout: Columns,
    spread: Floats,
    within: Floats,
    row_noise: float,
    size: Floats,
    period: str,
) -> tuple[Floats, Floats]:
    """The weekly columns and a rough fit's residuals, in units of each week's noise.

    A week is noisier with few stores, or with a large promotion of the product's own.
    """
    leading = np.arange(min(_LEADING_RIVALS, layout.watched))
    used = np.r_[: layout.pattern.stop, layout.prices.start + leading]
    counted = split.weight > 0
    if split.free_weeks < 1:
        return np.zeros_like(split.between), np.zeros(len(counted))
    sampling = ratio(np.array(row_noise), split.weight) if row_noise else np.zeros(len(counted))
    shape = np.ones(len(counted)) if row_noise else ratio(split.weight[counted].mean(), split.weight)
    weights = ratio(
        split.weight,
        split.weight.mean() * np.array(noise_of((split.between[-1] ** 2 * counted).sum(), split.free_weeks)),
    )
    for turn in range(3):
        columns = split.between.copy()
        detrend(columns[:, None], weights[None], period)
        chosen = columns[used] * weights
        gram = chosen @ columns[used].T
        inverse = np.linalg.inv(gram + within[np.ix_(used, used)] + np.diag(spread[used] ** -2))
        residuals = columns[-1] - inverse @ (chosen @ columns[-1] + within[used, -1]) @ columns[used]
        free = max(split.free_weeks - float((inverse * gram).sum()), 1)
        squares = residuals**2 * counted * counted.sum() / free
        if turn == 2:
            break
        noise = noise_of(squares.sum() * free / counted.sum(), free)
        variance = sampling + shape * max(noise - sampling[counted].mean(), 0.05 * noise)
        variance *= 1 + _growth(ratio(squares, variance)[counted], size[counted]) * size
        variance *= noise_of(ratio(squares, variance).sum() * noise * free / counted.sum(), free) / noise
        weights = ratio(counted.astype(float), np.maximum(variance, squares / _ODD_WEEK**2))
    roots = np.sqrt(weights)
    return columns * roots, residuals * roots * np.sqrt(counted.sum() / free)


def _growth(squares: Floats, size: Floats) -> float:
    """How much the variance grows with the square of the lift: the likeliest of a few rates."""
    rates = np.array([0, 0.5, 1, 2, 4, 8])
    variances = 1 + rates[:, None] * size
    misfit = (
        len(size) * np.log((squares / variances).mean(1) + 1e-12) + np.log(variances).sum(1) + 2 * (rates > 0)
    )
    return float(rates[misfit.argmin()])


def _by_block(weekly: Floats) -> Floats:
    return np.add.reduceat(weekly, np.arange(0, weekly.shape[1], _BLOCK), axis=1).T
