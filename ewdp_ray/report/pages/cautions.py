"""What not to trust in each category, in a few words."""

from typing import Any

from ewdp_ray.common.warning_kinds import CAUTIONS, FAILED, GRAVEST_FIRST, MANY_EXCLUDED, SKIPPED, Caution
from ewdp_ray.store.run import Run

_MANY = 0.2


def cautions_of(run: Run) -> dict[str, list[Caution]]:
    """For every category, the gravest first."""
    found = {row["category"]: _of_figures(row) for row in run.categories.iter_rows(named=True)}
    for category, kind in run.table("warnings")["category", "kind"].iter_rows():
        if category in found and kind in CAUTIONS:
            found[category].add(CAUTIONS[kind])
    return {category: sorted(doubts, key=GRAVEST_FIRST.index) for category, doubts in found.items()}


def _of_figures(row: dict[str, Any]) -> set[Caution]:
    if row["status"] != "done":
        return {FAILED if row["status"] == "failed" else SKIPPED}
    return {MANY_EXCLUDED} if row["excluded"] >= _MANY * (row["products"] + row["excluded"]) else set()
