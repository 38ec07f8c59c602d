"""Rounding dust: entries such as 1e-16, which a lasso solver leaves where it means zero.

Size alone cannot tell dust from a real entry, since logit demand and the model's own lower tail reach far
below 1e-16. But real entries come down to that size by degrees, and dust lies alone under a wide gap.
"""

import numpy as np
import polars as pl

from ewdp_ray.settings.reading import Dust

# What is left when doubles from 1e-4 to 1e3 cancel.
_SMALLEST, _LARGEST = 1e-20, 1e-12
_ORDINARY = 1e-6
# A regression puts about 1 entry in 100,000 between _LARGEST and _ORDINARY, and simulation 1 puts 1 in 200.
_SHARE_IN_GAP = 1 / 2000

_SIZE = pl.when("listed").then(pl.col("value").abs()).fill_null(0)


def without_dust(block: pl.DataFrame, dust: Dust) -> pl.DataFrame:
    """Rows of whole categories with their dust set to zero, and marked in a new column `dust`."""
    limit = _LARGEST if dust == "auto" else 0.0 if dust == "off" else dust
    is_dust = ((_SMALLEST if dust == "auto" else 0) < _SIZE) & (limit > _SIZE)
    sizes = np.abs(block["value"].to_numpy())
    if not ((sizes < limit) & (sizes > 0)).any():
        return block.with_columns(dust=False)
    if dust == "auto":
        is_dust &= _has_gap() & ~_is_negligible_in_logit()
    return block.with_columns(dust=is_dust, value=pl.when(is_dust).then(0.0).otherwise("value"))


def _has_gap() -> pl.Expr:
    in_gap = _SIZE.is_between(_LARGEST, _ORDINARY, closed="left").sum()
    return (in_gap < _SHARE_IN_GAP * (_SIZE >= _ORDINARY).sum()).over("category")


def _is_negligible_in_logit() -> pl.Expr:
    """In logit demand, a competitor with next to no share has a tiny entry for every other product."""
    tiny = ((_SIZE > 0) & (_SIZE < _LARGEST)).sum().over("category", "competitor")
    others = pl.col("product").n_unique().over("category") - 1
    has_zeros = (pl.col("listed") & (pl.col("value") == 0)).any().over("category")
    return pl.col("competitor").is_not_null() & (tiny >= others) & ~has_zeros
