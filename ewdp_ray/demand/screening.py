"""From one product's regressions to its lasso problems: the candidates, and their sums of products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ewdp_ray.demand.design import LEAST_SHARE, Design
from ewdp_ray.demand.projection import ratio, squares
from ewdp_ray.demand.regression import regress, weekly_sums
from ewdp_ray.demand.rows import Flags
from ewdp_ray.model.arrays import Floats, Ints

FOLDS = 5
# Makes the solution unique where prices are identical: they then share the effect equally.
_RIDGE = 1e-6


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
        return Problems(*(values[chosen] for values in self))


class Fold(NamedTuple):
    """`gram` and `score` are those of the weeks that `training` has not seen, in units of the noise."""

    training: Problems
    gram: Floats
    score: Floats


def stacked(parts: Sequence[Problems]) -> Problems:
    return Problems(*map(np.concatenate, zip(*parts, strict=True)))


class Screen:
    """A product's model with no competitor, and what each price would add to it.

    `reasons` says for each group why it cannot be estimated, or is empty. Results are for the `good` ones.
    """

    def __init__(self, design: Design, count: int) -> None:
        self._design, self._count = design, count
        own = np.zeros(design.priced.shape, bool)
        own[:, design.product] = True
        self._fit = fit = regress(design, own)
        varies = design.varies(fit.size)
        self._open = varies & (fit.size > LEAST_SHARE * design.spread) & ~own
        self.reasons = np.select(
            [~varies[:, design.product], ~fit.has_clear_own(design.product), ~self._open.any(1)],
            ["fixed_price", "own_unclear", "no_candidates"],
            "",
        )
        self.good: Flags = self.reasons == ""
        self.own = fit.slope[self.good, design.product]
        self.own_error = np.sqrt(fit.variance[self.good, design.product])

    def whole(self) -> Problems:
        """The problems on all the weeks."""
        fit = self._fit
        return self._problems(fit.slope * fit.size, fit.size, np.ones(fit.residuals.shape[1], bool))[0]

    def pull(self, candidates: Ints) -> Floats:
        """What a cross elasticity of 1 takes off the own elasticity."""
        design = self._design
        shared = (design.prices[:, None, :, design.product] @ design.prices)[:, 0]
        pull = ratio(shared, self._fit.size[:, design.product, None])
        return np.take_along_axis(pull[self.good], candidates, 1)

    def folds(self) -> list[Fold]:
        """One for each block of weeks, the same in every store. Candidates are chosen without the block."""
        design, fit = self._design, self._fit
        counted = (design.roots > 0).any((0, 1))
        block = (counted.cumsum() - counted) * FOLDS // counted.sum()
        scores = weekly_sums(design, fit.apart, design.by_week(fit.residuals))
        noise = ratio(squares(fit.residuals[..., None]), design.weeks[:, None])[self.good]
        folds = []
        for fold in range(FOLDS):
            seen = block != fold
            rows = np.tile(seen, design.roots.shape[1])
            training, columns = self._problems(scores[:, seen].sum(1), fit.weekly_size[:, seen].sum(1), rows)
            gram, score = self._sums(columns, ~rows)
            folds.append(Fold(training, ratio(gram, noise[..., None]), ratio(score, noise)))
        return folds

    def _problems(self, score: Floats, size: Floats, rows: Flags) -> tuple[Problems, Floats]:
        """The problems on these rows, and the candidates' scaled prices on all of them."""
        design, fit, good = self._design, self._fit, self.good
        is_open = self._open & (size > 0.01 * fit.size)
        error = np.sqrt(fit.null_variance * fit.size)
        evidence = np.where(is_open, ratio(score, np.sqrt(size) * error), -1e300)
        evidence[:, design.product] = -np.inf
        candidates = np.sort(np.argsort(-evidence[good], axis=1, kind="stable")[:, : self._count], axis=1)
        at = np.flatnonzero(good)[:, None], candidates
        scale = ratio(is_open.astype(float), np.sqrt(size))[at]
        columns = fit.apart.mT[at] * scale[..., None]
        gram, scaled_score = self._sums(columns, rows)
        error = np.where(scale > 0, error[at], 1)

        weights = ratio(is_open.astype(float), fit.null_variance)
        weighted = weights * ratio(score, size)
        others = is_open & (is_open.sum(0) > 1)
        elsewhere = np.where(others, ratio(weighted.sum(0) - weighted, weights.sum(0) - weights), np.nan)
        eta_error = error * scale / -self.own[:, None]
        gram += _RIDGE * np.eye(self._count)
        problems = Problems(
            candidates, scale, gram, scaled_score, error, eta_error, (elsewhere * size)[at] * scale
        )
        return problems, columns

    def _sums(self, columns: Floats, rows: Flags) -> tuple[Floats, Floats]:
        part = columns if rows.all() else columns[..., rows]
        return part @ part.mT, (part @ self._fit.residuals[self.good][:, rows, None])[..., 0]
