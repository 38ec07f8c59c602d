import polars as pl

from benchmarks.sales.series import Series
from tests.demand.support import weekly


def shop():
    """Own elasticities are -2. 0000 loses to 0001 and 0002 by 1.0 and 0.6. 0007 has one price. Costs are
    1."""
    units, price, promo = weekly(stores=6, shocks=0.01, drift=0.0, dip=0.1, promotion_weight=0.7)
    units[..., 7] = units[..., 7] * (price[..., 7] / 3) ** 2
    price[..., 7] = 3.0
    return Series(units, price, promo).frame().with_columns(cost=pl.lit(1.0))
