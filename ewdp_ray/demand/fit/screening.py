"""From one product's regressions to its lasso problems: the candidates, and their sums of products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ewdp_ray.demand.panel.design import LEAST_SHARE, Design
from ewdp_ray.demand.panel.least_squares import CLEAR_OWN, LARGEST_OWN, LEAST_FREE_WEEKS, regress
from ewdp_ray.demand.panel.projection import ratio, squares
from ewdp_ray.demand.panel.rows import Flags
from ewdp_ray.model.arrays import Floats, Ints

FOLDS = 5
# Makes the solution unique where prices are identical: they then share the effect equally.
_RIDGE = 1e-5


class Problems(NamedTuple):
    """A lasso for each model. Prices are multiplied by `scale`, which gives them a length of 1.

    `error` is the standard error of `score`, and `eta_error` the same as a strength. `elsewhere` is the
    score that the other stores would lead one to expect, or NaN if none has the pair.
    """

    candidates: Ints
    scale: Floats
    gram: Floats
    score: Floats
    error: Floats
    eta_error: Floats
    elsewhere: Floats

    def rows(self, chosen: Flags) -> "Problems":
        return Problems._make(values[chosen] for values in self)


class Fold(NamedTuple):
    """`gram` and `score` are those of the weeks that `training` has not seen, in units of the noise."""

    training: Problems
    gram: Floats
    score: Floats


def stacked(parts: Sequence[Problems]) -> Problems:
    return Problems(*map(np.concatenate, zip(*parts, strict=True)))


class CandidateScreen:
    """A product's model with no competitor, and what each price would add to it.

    `reasons` says for each group why it cannot be estimated, or is empty. Results are for the `good` ones.
    """

    def __init__(self, design: Design, count: int) -> None:
        self._design, self._count = design, count
        own = np.zeros(design.priced.shape, bool)
        own[:, design.product] = True
        self._fit = fit = regress(design, own)
        varies = design.varies(fit.size) & fit.moves_often
        self._open = varies & (fit.size > LEAST_SHARE * design.spread) & ~own
        self.reasons = np.select(
            [
                ~varies[:, design.product],
                fit.free_weeks < LEAST_FREE_WEEKS,
                fit.t[:, design.product] > -CLEAR_OWN,
                fit.slope[:, design.product] < -LARGEST_OWN,
                ~self._open.any(1),
            ],
            ["fixed_price", "long_list", "own_unclear", "own_too_large", "no_candidates"],
            "",
        )
        self.good: Flags = self.reasons == ""
        self.own = fit.slope[self.good, design.product]
        self.own_error = np.sqrt(fit.variance[self.good, design.product])

    def whole(self) -> Problems:
        """The problems on all the weeks."""
        return self._problems(self._fit.slope * self._fit.size, self._fit.size)

    def omitted_bias(self, candidates: Ints) -> Floats:
        """What a cross elasticity of 1 takes off the own elasticity."""
        design = self._design
        shared = (design.prices[:, None, :, design.product] @ design.prices)[:, 0]
        omitted_bias = ratio(shared, self._fit.size[:, design.product, None])
        return np.take_along_axis(omitted_bias[self.good], candidates, 1)

    def folds(self) -> list[Fold]:
        """One for each block of weeks, the same in every store. Its training has not seen the block."""
        design, fit = self._design, self._fit
        counted = (design.roots > 0).any((0, 1))
        block = (counted.cumsum() - counted) * FOLDS // counted.sum()
        noise = ratio(squares(fit.residuals[..., None]), design.weeks[:, None])[self.good]
        folds = []
        for fold in range(FOLDS):
            prices, units = self._held_out(block == fold)
            score = fit.slope * fit.size - (units[:, None] @ prices)[:, 0]
            whole = self._problems(score, fit.size - squares(prices))
            gram, score = self._sums(prices, units, whole.candidates, whole.scale)
            training = whole._replace(gram=whole.gram - gram, score=whole.score - score)
            folds.append(Fold(training, ratio(gram, noise[..., None]), ratio(score, noise)))
        return folds

    def _held_out(self, weeks: Flags) -> tuple[Floats, Floats]:
        """Rows of prices and units, whose sums of products are all that these weeks add to the others'.

        The weeks' own rows would not do. Drift, controls and own price were fitted to all the weeks, which
        makes the noise in these echo that in the rest, and pure noise would seem to predict.
        """
        design, fit = self._design, self._fit
        own = design.prices[..., design.product, None].astype(float)
        shared = np.concatenate(
            [design.controls, own * ratio(np.ones(1), np.sqrt(squares(own)))[:, None]], -1
        )
        parts = (shared, fit.residuals[..., None], fit.partialled)
        rows = np.concatenate([design.by_week(part)[:, :, weeks] for part in parts], axis=-1)
        rows = _with_refitting(design.drift[:, :, weeks], rows).reshape(len(rows), -1, rows.shape[-1])
        rows = _with_refitting(rows[..., : shared.shape[-1]], rows[..., shared.shape[-1] :])
        return rows[..., 1:], rows[..., 0]

    def _problems(self, score: Floats, size: Floats) -> Problems:
        """Candidates are chosen and scaled by `score` and `size`. The sums are those of all the weeks."""
        design, fit, good = self._design, self._fit, self.good
        is_open = self._open & (size > 0.05 * fit.size)
        size = np.where(is_open, size, 0)
        error = np.sqrt(fit.null_variance * fit.size)
        evidence = np.where(is_open, ratio(score, np.sqrt(size) * error), -1e300)
        evidence[:, design.product] = -np.inf
        candidates = np.sort(np.argsort(-evidence[good], axis=1, kind="stable")[:, : self._count], axis=1)
        at = np.flatnonzero(good)[:, None], candidates
        scale = ratio(is_open.astype(float), np.sqrt(size))[at]
        gram, scaled_score = self._sums(fit.partialled, fit.residuals, candidates, scale)
        error = np.where(scale > 0, error[at], 1)

        weights = ratio(is_open.astype(float), fit.null_variance)
        weighted = weights * ratio(score, size)
        others = is_open & (is_open.sum(0) > 1)
        elsewhere = np.where(others, ratio(weighted.sum(0) - weighted, weights.sum(0) - weights), np.nan)
        eta_error = error * scale / -self.own[:, None]
        gram += _RIDGE * np.eye(self._count)
        return Problems(
            candidates, scale, gram, scaled_score, error, eta_error, (elsewhere * size)[at] * scale
        )

    def _sums(self, prices: NDArray, units: Floats, candidates: Ints, scale: Floats) -> tuple[Floats, Floats]:
        columns = prices.mT[np.flatnonzero(self.good)[:, None], candidates] * scale[..., None]
        return columns @ columns.mT, (columns @ units[self.good, :, None])[..., 0]


def _with_refitting(basis: Floats, rows: Floats) -> Floats:
    """Held-out rows, and one more for each column of an orthonormal basis, of which `basis` is their part.

    Dropping rows R from a regression on Q takes R'(I - QQ')^-1 R from the residuals' sums of products. By
    Woodbury's identity that is R'R plus R'Q (I - Q'Q)^-1 Q'R, and the second term's root is the added rows.
    """
    left = (1 + _RIDGE) * np.eye(basis.shape[-1]) - basis.mT @ basis
    return np.concatenate([rows, np.linalg.inv(np.linalg.cholesky(left)) @ (basis.mT @ rows)], axis=-2)
