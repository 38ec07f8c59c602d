"""Refuses a table whose signs look reversed, or that holds shares in place of elasticities."""

from enum import IntEnum

import polars as pl

from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import Signs

# Unconstrained regressions make nearly half of all cross elasticities negative, and a fifth of own ones
# positive, so only a clear majority is evidence.
_MOSTLY = 0.8
_FEWEST_CROSS = 3
_FEWEST_OWN = 2
_ROUNDING = 0.025

MEANINGS = {
    "standard": "own elasticities are negative and substitutes' positive",
    "flipped": "own elasticities are positive and substitutes' negative",
    "magnitude": "both have the same sign, and only their sizes count",
}


class Shares(IntEnum):
    """How like diversion ratios a table's values are. Those are shares of a product's lost sales."""

    UNLIKE = 0
    FRACTIONS = 1
    ADD_UP = 2


def as_shares(block: pl.DataFrame) -> Shares:
    """Judge rows with their own elasticities in place, and their signs as the table has them."""
    if any((block[name] < 0).any() for name in ("own", "value")):
        return Shares.UNLIKE
    own, crosses = pl.col("own").max().fill_null(0), pl.col("value").filter("listed")
    rows = block.group_by("key").agg(total=own + crosses.sum(), largest=pl.max_horizontal(own, crosses.max()))
    add_up = any(((rows["total"] / whole - 1).abs() < _ROUNDING).all() for whole in (1, 100))
    if add_up and len(rows) >= _FEWEST_CROSS:
        return Shares.ADD_UP
    return Shares.FRACTIONS if (rows["largest"] <= 1).all() else Shares.UNLIKE


def check_not_shares(shares: Shares, signs: Signs, name: str) -> None:
    """Read as sizes, diversion ratios would be divided by their diagonal: the diversion to no product."""
    if shares == Shares.ADD_UP:
        raise InputError(
            f"{name} holds diversion ratios or shares, not elasticities: no value is negative, and each "
            "product's add up to a whole. No flag converts them. Export the elasticities."
        )
    if shares == Shares.FRACTIONS and signs != "magnitude":
        raise InputError(
            f"Every value in {name} lies between 0 and 1, own elasticities too, so it may hold diversion "
            "ratios or shares. No flag converts those: export the elasticities. If the values are the sizes "
            "of elasticities, put a minus before each own elasticity."
        )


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
