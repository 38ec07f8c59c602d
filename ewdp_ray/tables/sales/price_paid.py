"""Which columns give what was paid for one unit, judged by their values. Each step may change the roles."""

import re

import polars as pl

from ewdp_ray.common.wording import fold
from ewdp_ray.tables.formats import usual_headings as usual
from ewdp_ray.tables.sales.column_evidence import FEWEST_ROWS, Evidence, centred

_UNITS, _PRICE, _OTHER = pl.col("units"), pl.col("price"), pl.col("other")
# Each role of a discount, and what is done with it.
DISCOUNTS = {
    "discount": "taken off each line's total",
    "unit_discount": "taken off each price",
    "percent_off": "taken off each price as a percentage",
    "share_off": "taken off each price as a share",
}


def settle_price(evidence: Evidence) -> None:
    roles = evidence.roles
    if not evidence.has_enough:
        return
    if "price" in roles and _follows_units(evidence, roles["price"]):
        roles["revenue"] = at = roles.pop("price")
        evidence.notes.append(
            f"{evidence.name(at)} rises in step with the units, so it is read as each line's total, and not "
            "as the price of one. --sales-column revenue=NAME says so without this warning."
        )
    elif "revenue" in roles and "price" not in roles:
        _doubt_revenue(evidence)
    if "price" in roles:
        _find_bundle(evidence)
    for step in (_find_takings, _find_lower_price):
        if "price" in roles and "price" not in evidence.named and not roles.keys() & {"bundle", "discount"}:
            step(evidence)
    _find_discount(evidence)
    if "cost" in roles and _follows_units(evidence, roles["cost"]):
        roles["line_cost"] = roles.pop("cost")


def _moments(evidence: Evidence, at: int) -> tuple[float, float, float]:
    """Mean products of log units and a column's log, within each series: together, and each with itself."""
    rows = evidence.rows(at).filter(_OTHER > 0).select(centred(_UNITS.log()), centred(_OTHER.log()))
    if len(rows) < FEWEST_ROWS:
        return 0.0, 0.0, 0.0
    means = rows.select(a=(_UNITS * _OTHER).mean(), b=(_UNITS**2).mean(), c=(_OTHER**2).mean())
    return means.row(0)


def _follows_units(evidence: Evidence, at: int) -> bool:
    """A price falls as units rise. A line's total rises with them."""
    together, of_units, of_other = _moments(evidence, at)
    return together > 0.3 * of_units > 0 and together**2 > 0.6 * of_units * of_other


def _doubt_revenue(evidence: Evidence) -> None:
    together, of_units, of_other = _moments(evidence, at := evidence.roles["revenue"])
    if of_units > 0.02 and together <= 0 and of_other < 0.5 * of_units:
        evidence.notes.append(
            f"{evidence.name(at)} is read as revenue, but does not rise with the units. If it is the price "
            "of one unit, give --sales-column price=NAME."
        )


def _find_bundle(evidence: Evidence) -> None:
    sample = evidence.sample
    for at in evidence.spare() if "bundle" not in evidence.roles else ():
        is_named = usual.BUNDLE.fullmatch(fold(sample.table.header[at]))
        if (is_named and (sample.numbers(at) == 1).sum() == len(sample)) or evidence.is_bundle(at):
            evidence.roles["bundle"] = at
            evidence.notes.append(f"Each price is divided by {evidence.name(at)}, the size of its bundle.")
            return


def _find_takings(evidence: Evidence) -> None:
    """A column that is often units times price, and otherwise less, is what was really paid."""
    headed = usual.headed_like(evidence.sample.table.header, "revenue", evidence.used)
    for at in [*headed, *(at for at in evidence.spare() if at not in headed)]:
        if len(rows := evidence.rows(at).filter(_OTHER > 0)) < 0.5 * len(evidence.sample):
            continue
        rounding = 0.51 if (rows["other"] % 1 == 0).all() else 0.011
        gap = rows["other"] - rows["units"] * rows["price"]
        slack = rounding + rows["units"] * (0.0051 + 0.005 * rows["price"])
        agree, lower = (gap.abs() <= slack).to_numpy().mean(), (gap < -slack).to_numpy().mean()
        if agree > 0.98 and at in headed:
            return
        spread = (rows["other"] / rows["units"] / rows["price"]).log().to_numpy().std()
        if (agree > 0.3 and lower > 0.02 and agree + lower > 0.9) or (
            at in headed and lower > 0.5 and spread > 0.05 and rounding < 0.5
        ):
            evidence.notes.append(
                f"{evidence.name(at)} is below units times {evidence.name(evidence.roles.pop('price'))} in "
                f"{lower:.0%} of the first rows, so prices are taken from that revenue. To keep the listed "
                "ones, give --sales-column price=NAME."
            )
            evidence.roles["revenue"] = at
            return


def _find_lower_price(evidence: Evidence) -> None:
    """A column that equals the price, but for rows in which it is lower and more was sold.

    One that is blank in place of equal could be a discount or a flag, so its heading must say price.
    """
    for at in evidence.spare():
        if not evidence.sample.is_numeric(at):
            continue
        rows = evidence.rows(evidence.sample.numbers(at).fill_null(0))
        may_be_blank = "price" in fold(evidence.sample.table.header[at])
        share = pl.when((_OTHER == 0) & may_be_blank).then(1).otherwise(_OTHER / _PRICE)
        odd, lower, sells, listed_sells = rows.select(
            a=(~share.is_between(0.2, 1.005)).mean(),
            b=(share < 0.995).mean(),
            c=pl.corr(centred(share.clip(0.2).log()), centred(_UNITS.log())).fill_nan(0),
            d=pl.corr(centred(_PRICE.log()), centred(_UNITS.log())).fill_nan(0),
        ).row(0)
        if len(rows) < FEWEST_ROWS or odd > 0.02 or lower < 0.02:
            continue
        # A cost is always lower too, but then the price moves the units at least as much.
        if sells < -0.25 if lower < 0.9 else sells < -0.5 and listed_sells > -0.1:
            evidence.roles["paid"] = at
            evidence.notes.append(
                f"{evidence.name(at)} is below {evidence.name(evidence.roles['price'])} in {lower:.0%} of "
                "the first rows, which sold more, so it is taken as the price paid. To keep the listed ones, "
                "give --sales-column price=NAME."
            )
            return


def _find_discount(evidence: Evidence) -> None:
    roles, header = evidence.roles, evidence.sample.table.header
    is_gross = "price" in roles or ("revenue" in roles and "gross" in fold(header[roles["revenue"]]))
    for at in evidence.spare() if is_gross and not roles.keys() & {"discount", "paid"} else ():
        if not usual.DISCOUNT.fullmatch(fold(header[at])) or _is_taken_off_already(evidence, at):
            continue
        if role := _kind_of_discount(evidence, at):
            roles[role] = at
            evidence.notes.append(f"{evidence.name(at)} is {DISCOUNTS[role]}, to give the price paid.")
            return
        evidence.notes.append(
            f"{evidence.name(at)} looks like a discount, and is not used, so prices may not be those paid. "
            "If it is the money off a line, give --sales-column discount=NAME. Otherwise export the revenue."
        )


def _is_taken_off_already(evidence: Evidence, at: int) -> bool:
    """Prices are then lower wherever there is a discount."""
    rows = evidence.rows((evidence.sample.numbers(at).fill_null(0) != 0).cast(pl.Float64))
    return (rows.select(pl.corr(centred(_OTHER), centred(_PRICE.log())).fill_nan(0)).item() or 0) < -0.35


def _kind_of_discount(evidence: Evidence, at: int) -> str | None:
    """A percentage, or an amount off each unit, does not grow with the units."""
    heading, rows = evidence.sample.table.header[at].lower(), evidence.rows(at).filter(_OTHER != 0)
    sizes = rows["other"].abs()
    if not evidence.sample.is_numeric(at) or "price" in heading or (len(rows) > 5 and (sizes == 1).all()):
        return None
    if re.search("%|pct|perc|rate", heading):
        return "share_off" if (sizes <= 1).all() else "percent_off" if (sizes <= 100).all() else None
    if re.search("unit|each|item(?!.*line)", heading) and "line" not in heading:
        return "unit_discount" if (sizes <= rows["price"]).all() else None
    if "price" not in evidence.roles or "line" in heading:
        return "discount"
    grows = rows.select(pl.corr(_OTHER.abs().log(), (_UNITS * _PRICE).log())).item() if len(rows) > 5 else 0
    if (sizes <= 1.001 * rows["units"] * rows["price"]).all() and grows > 0.5 and (sizes > 1).any():
        return "discount"
    # Money comes in whole cents, and rates in steps of 5% or in many decimals.
    is_rate = ((sizes * 20 - (sizes * 20).round()).abs() < 1e-6).all() or (sizes != sizes.round(2)).any()
    return "share_off" if len(rows) > 5 and (sizes < 1).all() and is_rate else None
