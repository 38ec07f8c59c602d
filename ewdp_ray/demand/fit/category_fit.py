"""Everything that is learnt from one category's sales."""

from dataclasses import dataclass, replace

import numpy as np

from ewdp_ray.demand.effects import Effects
from ewdp_ray.demand.fit import self_test
from ewdp_ray.demand.fit.group_fit import fit_groups
from ewdp_ray.demand.fit.rivals import Attributes
from ewdp_ray.demand.model import aftermath, packed, unpacked
from ewdp_ray.demand.panel.series import SalesSeries, Singles
from ewdp_ray.demand.shelf import Market, history, shelf_of
from ewdp_ray.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class CategoryFit:
    """`listed` and `placebo` are each a mean length of list and a mean summed strength, of pooled stores.

    `others` is the effect on each past week's log units of all but the product's own discount and controls.
    """

    market: Market
    settled: bool
    held_out: self_test.HeldOut | None
    listed: tuple[float, float]
    placebo: tuple[float, float]
    others: Singles


def fit_category(series: SalesSeries, attributes: Attributes, cost: Floats, candidates: int) -> CategoryFit:
    """`cost` is by series. The draws have a fixed seed, so the same sales give the same ranges."""
    fit = self_test.fit_series(series, attributes)
    model = fit.model(np.random.default_rng(0))
    model = replace(model, draws=unpacked(*packed(model.draws, model.mean), model.mean))
    listed, own, settled = self_test.listed_sizes(fit, candidates), fit.own, fit.posterior.settled
    held_out, sample = None, self_test.sampled_stores(series)
    if weeks := self_test.held_out_weeks(series):
        early = self_test.fit_series(sample.during(slice(-weeks)), attributes)
        held_out = self_test.on_last_weeks(series, early)
        fit = fit if sample is series else early
    by_chance = self_test.placebo(fit, candidates)
    del fit

    effects, past = Effects(model, series.product, series.store, series.model), history(series)
    rest = effects.rivals(past._replace(absent=np.zeros_like(past.absent[:, :1])))
    rest += effects.coefficient(model.terms.dip) * aftermath(effects.lift(past), series.period)
    by_group = None
    if len(series.groups) > 1:
        left = own.values - rest - effects.coefficient(0) * past.price - effects.promotions(past)
        by_group = fit_groups(series, own, effects, past, left)
        effects = replace(effects, groups=by_group)
    rest += effects.coefficient(0) * (past.price - past.discount)
    shelf = shelf_of(series, rest + effects.coefficient(0) * past.discount + effects.promotions(past), cost)
    ranges = [
        (rests, rests + each.min(), rests + each.max())
        for rests, each in zip(series.resting, series.controls, strict=True)
    ]
    market = Market(
        *(series.products, series.stores, series.groups, series.group_of_store, series.period),
        *(series.control_names, np.reshape(ranges, (-1, 3)), model, shelf, by_group),
    )
    return CategoryFit(market, settled, held_out, listed, by_chance, rest)
