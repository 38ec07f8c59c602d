"""Everything that is learnt from one category's sales."""

from concurrent.futures import ThreadPoolExecutor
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


def fit_category(
    series: SalesSeries, attributes: Attributes, cost: Floats, candidates: int, threads: int = 1
) -> CategoryFit:
    """`cost` is by series. The draws have a fixed seed, and no result depends on the number of `threads`."""
    each = max(1, threads // 2)
    with ThreadPoolExecutor(min(threads, 2)) as pool:
        tests = pool.submit(self_test.both_tests, series, attributes, candidates, each)
        market, settled, listed, rest = pool.submit(
            _fit_market, series, attributes, cost, candidates, each
        ).result()
        held_out, by_chance = tests.result()
    return CategoryFit(market, settled, held_out, listed, by_chance, rest)


def _fit_market(
    series: SalesSeries, attributes: Attributes, cost: Floats, candidates: int, threads: int
) -> tuple[Market, bool, tuple[float, float], Singles]:
    fit = self_test.fit_series(series, attributes, threads)
    model = fit.model(np.random.default_rng(0))
    model = replace(model, draws=unpacked(*packed(model.draws, model.mean), model.mean))
    listed, own, settled = self_test.listed_sizes(fit, candidates), fit.own, fit.posterior.settled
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
    return market, settled, listed, rest
