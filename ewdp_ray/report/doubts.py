"""What not to trust in each category, in a few words."""

from typing import Any, NamedTuple

from ewdp_ray.store.run import Run


class Doubt(NamedTuple):
    """`level` is bad if there are no answers to rely on, and warn if they need care."""

    words: str
    level: str
    meaning: str


FAILED = Doubt("failed", "bad", "There are no results.")
UNCONVERGED = Doubt("unconverged", "bad", "The figures are rough: sample for longer.")
SKIPPED = Doubt("skipped", "warn", "Too few products can be modelled.")
MANY_EXCLUDED = Doubt("many excluded", "warn", "A fifth or more of the products are not modelled.")
_PRIOR = Doubt("prior at odds", "warn", "The prior may be shaping the clusters.")
_OF_WARNINGS = {
    "near_zero_own": Doubt("inflated", "warn", "Own elasticities near zero blow up some products' figures."),
    "poor_fit": Doubt("poor fit", "warn", "The model does not reproduce the data, so read OC with care."),
    "backtest": Doubt("backtest failed", "warn", "Entries hidden as a test were predicted badly."),
    "one_chain": Doubt("one chain", "warn", "A chain that is stuck would go unseen."),
    "prior_tail": _PRIOR,
    "scale": _PRIOR,
}
ORDER = (FAILED, UNCONVERGED, *dict.fromkeys(_OF_WARNINGS.values()), MANY_EXCLUDED, SKIPPED)
_MANY = 0.2


def doubts_of(run: Run) -> dict[str, list[Doubt]]:
    """For every category, the gravest first."""
    found = {row["category"]: _of_figures(row) for row in run.categories.iter_rows(named=True)}
    for category, kind in run.table("warnings")["category", "kind"].iter_rows():
        if category in found and kind in _OF_WARNINGS:
            found[category].add(_OF_WARNINGS[kind])
    return {category: sorted(doubts, key=ORDER.index) for category, doubts in found.items()}


def _of_figures(row: dict[str, Any]) -> set[Doubt]:
    if row["status"] != "done":
        return {FAILED if row["status"] == "failed" else SKIPPED}
    many = row["excluded"] >= _MANY * (row["products"] + row["excluded"])
    return {doubt for doubt, holds in ((UNCONVERGED, not row["converged"]), (MANY_EXCLUDED, many)) if holds}
