"""Sparse cross elasticities for every product of a category, and a placebo that says if they are noise."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ewdp_ray.demand.fit.penalty_choice import Shrinkage, choose_shrinkage
from ewdp_ray.demand.fit.screening import CandidateScreen, Fold, Problems, stacked
from ewdp_ray.demand.panel.design import design_of
from ewdp_ray.demand.panel.least_squares import CLEAR_OWN
from ewdp_ray.demand.panel.sales_grid import Panel
from ewdp_ray.model.arrays import Floats, Ints

CANDIDATES = 20
# The shrinkage and the placebo rest on a sample of products: at least the first number of them, and more
# while they have fewer series, each a product in a store, than the second.
_SAMPLED_PRODUCTS, _SAMPLED_SERIES = 20, 1000
_MODELS_OF_A_PRODUCT = 25
# Far from a half or a quarter of any whole number of years, at which promotions may repeat.
_PLACEBO_TURN = 0.382


class _Models(NamedTuple):
    """`own` is the elasticity with no competitor, and each one added takes `omitted_bias` off it."""

    group: Ints
    product: Ints
    own: Floats
    own_error: Floats
    omitted_bias: Floats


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
    is_noise: bool | None = None


@dataclass
class _Sample:
    """Some products' problems, from which to choose the shrinkage."""

    folds: list[list[Fold]] = field(default_factory=list)
    wholes: list[Problems] = field(default_factory=list)

    def add(self, screen: CandidateScreen, whole: Problems) -> None:
        """Of a product with many models, an even spread is kept."""
        count = len(whole.score)
        kept = np.arange(count) % math.ceil(count / _MODELS_OF_A_PRODUCT) == 0
        self.wholes.append(whole.rows(kept))
        self.folds.append(
            [Fold(each.rows(kept), gram[kept], score[kept]) for each, gram, score in screen.folds()]
        )

    def mean_length(self, shrinkage: Shrinkage) -> float:
        return float((shrinkage.solve(stacked(self.wholes)) > 0).sum(1).mean())


def estimate_panel(panel: Panel, candidates: int | None = None) -> Estimate:
    count = max(0, min(candidates or CANDIDATES, len(panel.products) - 1))
    reasons = dict(panel.reasons)
    models: list[_Models] = []
    problems: list[Problems] = []
    real, turned = _Sample(), _Sample()
    order, sampled = _sample_first(panel)
    for product in order:
        design = design_of(panel, product, np.flatnonzero(panel.usable[:, product]))
        screen = CandidateScreen(design, count)
        for group, reason in zip(design.groups[~screen.good], screen.reasons[~screen.good], strict=True):
            reasons[panel.id_of(group, product)] = str(reason)
        if not (groups := design.groups[screen.good]).size:
            continue
        problems.append(whole := screen.whole())
        owner = np.full(len(groups), product)
        models.append(
            _Models(groups, owner, screen.own, screen.own_error, screen.omitted_bias(whole.candidates))
        )
        if len(models) <= sampled:
            real.add(screen, whole)
            placebo = CandidateScreen(
                design_of(panel, product, groups, round(_PLACEBO_TURN * len(panel.weeks))), count
            )
            if placebo.good.any():
                turned.add(placebo, placebo.whole())
    if not models:
        none = np.zeros(0, np.int64)
        return Estimate(
            none, none, np.zeros(0), np.zeros((0, count), np.int64), np.zeros((0, count)), reasons
        )

    shrinkage, predicts = choose_shrinkage(real.folds, len(panel.products))
    fitted, whole = _Models(*map(np.concatenate, zip(*models, strict=True))), stacked(problems)
    cross = shrinkage.solve(whole) * whole.scale
    own = fitted.own - (fitted.omitted_bias * cross).sum(1)
    clear = own <= -CLEAR_OWN * fitted.own_error
    for group, product in zip(fitted.group[~clear], fitted.product[~clear], strict=True):
        reasons[panel.id_of(group, product)] = "own_unclear"
    kept = fitted.group[clear], fitted.product[clear], own[clear], whole.candidates[clear], cross[clear]
    if not clear.any():
        return Estimate(*kept, reasons)
    listed = float((cross[clear] > 0).sum(1).mean())
    by_chance = (
        turned.mean_length(choose_shrinkage(turned.folds, len(panel.products))[0]) if turned.folds else 0.0
    )
    return Estimate(
        *kept, reasons, shrinkage.penalty, listed, by_chance, 2 * by_chance >= listed or not predicts
    )


def _sample_first(panel: Panel) -> tuple[list[int], int]:
    """The products, led by an even sample of them, and its size. The rest stand in for any that fail."""
    products = np.flatnonzero(panel.usable.any(0))
    series = max(int(panel.usable.sum()) * panel.units.shape[1], 1)
    size = min(len(products), max(_SAMPLED_PRODUCTS, len(products) * _SAMPLED_SERIES // series))
    sample = products[np.linspace(0, len(products) - 1, size).astype(int)]
    return [*sample.tolist(), *np.setdiff1d(products, sample).tolist()], size
