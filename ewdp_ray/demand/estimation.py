"""Sparse cross elasticities for every product of a category, with one penalty for them all.

The penalty is in standard errors, so it means the same for every product, and hundreds of models choose it
together, by how well they predict blocks of weeks that they have not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ewdp_ray.demand.design import LEAST_SHARE, Design, design_of
from ewdp_ray.demand.lasso import solve_lasso, solve_on
from ewdp_ray.demand.panel import Panel
from ewdp_ray.demand.projection import ratio, squares
from ewdp_ray.demand.regression import CLEAR_OWN, regress
from ewdp_ray.model.arrays import Floats, Ints

CANDIDATES = 20
FOLDS = 5
PENALTIES = (6.0, 4.5, 3.6, 3.0, 2.5, 2.1, 1.75, 1.45, 1.2, 0.95, 0.7, 0.45)
# The share of the lasso's shrinkage that is undone, once it has chosen the competitors.
RELAXATIONS = (0.0, 0.5, 1.0)
# More models than these add time, and nothing to the choice of the penalty or to the placebo.
_TUNING_MODELS, _TUNING_PRODUCTS = 500, 20
# Makes the solution unique where prices are identical: they then share the effect equally.
_RIDGE = 1e-6
# Far from a half or a quarter of any whole number of years, at which promotions may repeat.
_PLACEBO_TURN = 0.382


class Problems(NamedTuple):
    """A lasso for each model. Prices are scaled to unit length, by `scale`, and `error` is a score's."""

    candidates: Ints
    scale: Floats
    gram: Floats
    score: Floats
    error: Floats

    def solve(self, penalty: float, relaxation: float, start: Floats | None = None) -> Floats:
        shrunk = solve_lasso(
            self.gram, self.score - penalty * self.error, None if start is None else start > 0
        )
        return _relaxed(shrunk, solve_on(self.gram, self.score, shrunk > 0), relaxation)


class _Models(NamedTuple):
    """One product's. `own` is the elasticity with no competitor, and each one added takes `pull` off it."""

    groups: Ints
    own: Floats
    own_error: Floats
    pull: Floats
    whole: Problems


@dataclass(frozen=True, eq=False)
class Estimate:
    """A row for each model. `reasons` has the ids of the rest. `listed` and `placebo` are mean lengths."""

    group: Ints
    product: Ints
    own: Floats
    candidates: Ints
    cross: Floats
    reasons: dict[str, str]
    penalty: float | None = None
    listed: float | None = None
    placebo: float | None = None

    @property
    def is_noise(self) -> bool | None:
        return None if self.listed is None or self.placebo is None else 2 * self.placebo >= self.listed


def estimate_panel(panel: Panel, candidates: int | None = None) -> Estimate:
    count = max(0, min(candidates or CANDIDATES, len(panel.products) - 1))
    reasons = dict(panel.reasons)
    products = np.flatnonzero(panel.usable.any(0))
    wanted = max(_TUNING_PRODUCTS, len(products) * _TUNING_MODELS // max(panel.usable.sum(), 1))
    tuning = set(products[np.linspace(0, len(products) - 1, min(wanted, len(products))).astype(int)].tolist())
    fitted: dict[int, _Models] = {}
    folds: list[tuple[Problems, Problems]] = []
    placebos: list[Problems] = []
    # Those that tune come first, so that others can stand in if few of them can be modelled.
    for product in sorted(products.tolist(), key=lambda product: product not in tuning):
        design = design_of(panel, product, np.flatnonzero(panel.usable[:, product]))
        screen = _Screen(design, count)
        for group, reason in zip(design.groups, screen.reasons, strict=True):
            if reason:
                reasons[panel.id_of(group, product)] = str(reason)
        if (good := screen.reasons == "").any():
            fitted[product] = screen.models(good)
            if len(placebos) < len(tuning):
                folds += [(_rows(train, good), _rows(test, good)) for train, test in screen.folds()]
                shifted = design_of(panel, product, design.groups, round(_PLACEBO_TURN * len(panel.weeks)))
                placebos.append(_rows(_Screen(shifted, count).whole(), good))
    if not fitted:
        none = np.zeros(0, np.int64)
        return Estimate(
            none, none, np.zeros(0), np.zeros((0, count), np.int64), np.zeros((0, count)), reasons
        )

    penalty, relaxation = _choose(*map(_stacked, zip(*folds, strict=True)))
    tuned = _stacked([models.whole for models in list(fitted.values())[: len(placebos)]])
    real, turned = ((each.solve(penalty, relaxation) > 0).sum() for each in (tuned, _stacked(placebos)))
    owner = np.concatenate([np.full(len(models.groups), at) for at, models in fitted.items()])
    group, own, own_error, pull = (np.concatenate([each[at] for each in fitted.values()]) for at in range(4))
    whole = _stacked([models.whole for models in fitted.values()])
    cross = whole.solve(penalty, relaxation) * whole.scale
    own = own - (pull * cross).sum(1)
    clear = own <= -CLEAR_OWN * own_error
    reasons |= {panel.id_of(*at): "own_unclear" for at in zip(group[~clear], owner[~clear], strict=True)}
    listed = float((cross[clear] > 0).sum(1).mean()) if clear.any() else None
    placebo = None if listed is None else float(listed * turned / real if real else turned / len(tuned.score))
    kept = group[clear], owner[clear], own[clear], whole.candidates[clear], cross[clear]
    return Estimate(*kept, reasons, penalty, listed, placebo)


class _Screen:
    """A product's model with no competitor, and what each price would add to it."""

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

    def whole(self) -> Problems:
        fit = self._fit
        return self._problems(fit.slope * fit.size, fit.size, np.ones(fit.residuals.shape, bool))[0]

    def models(self, good: np.ndarray) -> _Models:
        design, fit, whole = self._design, self._fit, self.whole()
        own = design.prices[..., design.product]
        pull = ratio((own[:, None] @ design.prices)[:, 0], fit.size[:, design.product, None])
        return _Models(
            design.groups[good],
            fit.slope[good, design.product],
            np.sqrt(fit.variance[good, design.product]),
            np.take_along_axis(pull, whole.candidates, 1)[good],
            _rows(whole, good),
        )

    def folds(self) -> list[tuple[Problems, Problems]]:
        """For each block of weeks, the problems without it and in it. Candidates are chosen without it."""
        design, fit = self._design, self._fit
        counted = (design.roots > 0).any(1)
        block = (counted.cumsum(1) - counted) * FOLDS // design.weeks[:, None]
        apart = design.by_week(fit.apart)
        scores = np.einsum("gstk,gst->gtk", apart, design.by_week(fit.residuals))
        sizes = np.einsum("gstk,gstk->gtk", apart, apart)
        found = []
        for fold in range(FOLDS):
            seen = block != fold
            score, size = ((seen[:, None] @ weekly)[:, 0] for weekly in (scores, sizes))
            found.append(self._problems(score, size, np.tile(seen, design.roots.shape[1])))
        return found

    def _problems(self, score: Floats, size: Floats, seen: np.ndarray) -> tuple[Problems, Problems]:
        """The problems on the rows that are `seen`, and on the rest."""
        design, fit = self._design, self._fit
        is_open = self._open & (size > 0.01 * fit.size)
        error = np.sqrt(fit.null_variance * fit.size)
        evidence = np.where(is_open, ratio(score, np.sqrt(size) * error), -1e300)
        evidence[:, design.product] = -np.inf
        candidates = np.sort(np.argsort(-evidence, axis=1, kind="stable")[:, : self._count], axis=1)
        group = np.arange(len(score))[:, None]
        scale = ratio(is_open.astype(float), np.sqrt(size))[group, candidates]
        columns = fit.apart.mT[group, candidates] * scale[..., None]
        error = np.where(scale > 0, error[group, candidates], 1)

        def on(rows: np.ndarray, weight: Floats) -> Problems:
            part = columns * (rows * weight)[:, None]
            gram = part @ columns.mT + _RIDGE * np.eye(self._count)
            return Problems(candidates, scale, gram, (part @ fit.residuals[..., None])[..., 0], error)

        # Each model's errors of prediction count in units of its own noise.
        noise = np.maximum(squares(fit.residuals[..., None]), 1e-300)
        training = on(seen, np.ones(1))
        return training, training if seen.all() else on(~seen, design.weeks[:, None] / noise)


def _choose(training: Problems, held_out: Problems) -> tuple[float, float]:
    """The penalty and relaxation under which the squared error in the unseen weeks is least."""
    losses = {}
    shrunk = np.zeros(training.score.shape)
    for penalty in PENALTIES:
        shrunk = solve_lasso(training.gram, training.score - penalty * training.error, shrunk > 0)
        free = solve_on(training.gram, training.score, shrunk > 0)
        for relaxation in RELAXATIONS:
            slopes = _relaxed(shrunk, free, relaxation)
            fitted = (held_out.gram @ slopes[..., None])[..., 0]
            losses[penalty, relaxation] = (slopes * (fitted - 2 * held_out.score)).sum()
    return min(losses, key=lambda choice: losses[choice])


def _relaxed(shrunk: Floats, free: Floats, relaxation: float) -> Floats:
    return np.maximum(shrunk + relaxation * (free - shrunk), 0)


def _rows(problems: Problems, chosen: np.ndarray) -> Problems:
    return Problems(*(values[chosen] for values in problems))


def _stacked(parts: Sequence[Problems]) -> Problems:
    return Problems(*map(np.concatenate, zip(*parts, strict=True)))
