"""What not to trust in each category, in a few words."""

from typing import Any, NamedTuple

from ewdp_ray.common.warning_kinds import CAUTIONS, FAILED, GRAVEST_FIRST, MANY_EXCLUDED, SKIPPED, Caution
from ewdp_ray.store.run import Run

_MANY = 0.2
# The test against the sales uses no draw, so only this casts doubt on its finds.
THIN_SALES = CAUTIONS["sales_noise"]
NOISE = [CAUTIONS["noise"], THIN_SALES]
# These undermine every figure of a category, so they follow its name and its products wherever those appear.
GRAVE = [CAUTIONS["unconverged"], *NOISE]


class Indistinct(NamedTuple):
    """The listed entries that cannot be told from zero, of those judged. `basis` says how that is known."""

    entries: int
    judged: int
    basis: str


def cautions_of(run: Run) -> dict[str, list[Caution]]:
    """For every category, the gravest first."""
    found = {row["category"]: _of_figures(row) for row in run.categories.iter_rows(named=True)}
    if "demand" in run.tables:
        # A product with no list has its demand model all the same.
        found = {name: doubts - {MANY_EXCLUDED} for name, doubts in found.items()}
    for category, kind in run.table("warnings")["category", "kind"].iter_rows():
        if category is not None and kind in CAUTIONS:
            found.setdefault(category, set()).add(CAUTIONS[kind])
    return {category: sorted(doubts, key=gravity) for category, doubts in found.items()}


def gravity(caution: Caution) -> tuple[bool, int]:
    """A key that sorts the gravest first."""
    return caution not in (FAILED, *GRAVE), GRAVEST_FIRST.index(caution)


def _of_figures(row: dict[str, Any]) -> set[Caution]:
    if row["status"] != "done":
        return {FAILED if row["status"] == "failed" else SKIPPED}
    return {MANY_EXCLUDED} if row["excluded"] >= _MANY * (row["products"] + row["excluded"]) else set()


def indistinct_of(run: Run, category: str | None = None) -> Indistinct | None:
    """For a category or for the whole run, if the table says how precise its entries are."""
    whole = run.info["understood"].get("indistinct")
    if not whole:
        return None
    found = whole if category is None else whole["categories"].get(category)
    return Indistinct(found["indistinct"], found["entries"], whole["basis"]) if found else None
