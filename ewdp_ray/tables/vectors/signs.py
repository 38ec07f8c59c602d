"""Refuses a table whose signs look reversed."""

import polars as pl

from ewdp_ray.errors import InputError
from ewdp_ray.tables.read_options import Signs

# Unconstrained regressions make nearly half of all cross elasticities negative, and a fifth of own ones
# positive, so only a clear majority is evidence.
_MOSTLY = 0.8
_FEWEST_CROSS = 3
_FEWEST_OWN = 2

MEANINGS = {
    "standard": "own elasticities are negative and substitutes' positive",
    "flipped": "own elasticities are positive and substitutes' negative",
    "magnitude": "both have the same sign, and only their sizes count",
}


def check_signs(products: pl.DataFrame, signs: Signs, name: str) -> None:
    """`products` is a ledger's, with `signs` already applied."""
    wrong_own, right_own, wrong_cross, right_cross = products.select(
        wrong_own=(pl.col("own") > 0).sum(),
        right_own=(pl.col("own") < 0).sum(),
        wrong_cross=pl.col("complements").sum(),
        right_cross=pl.col("positive").sum(),
    ).row(0)
    owns, crosses = wrong_own + right_own, wrong_cross + right_cross
    own_reversed = wrong_own >= _FEWEST_OWN and wrong_own > right_own
    cross_reversed = wrong_cross >= _FEWEST_CROSS and wrong_cross >= _MOSTLY * crosses
    if not (own_reversed or cross_reversed):
        return
    odd_own, odd_cross = ("negative", "positive") if signs == "flipped" else ("positive", "negative")
    found = [f"{wrong_own:,} of {owns:,} own elasticities are {odd_own}"] if own_reversed else []
    found.append(f"{wrong_cross:,} of {crosses:,} non-zero cross elasticities are {odd_cross}")
    if wrong_cross > right_cross and (own_reversed or not owns):
        likely = "standard" if signs == "flipped" else "flipped"
    else:
        likely = "magnitude"
    raise InputError(
        f"The signs in {name} look reversed: {', and '.join(found)}. With --signs {signs}, "
        f"{MEANINGS[signs]}. Give --signs {likely} if {MEANINGS[likely]}."
    )
