"""What the terminal says of the changes between two runs."""

from typing import Any

import polars as pl

from ewdp_ray.common.wording import counted, plain
from ewdp_ray.terminal.console import MOST_ROWS, say, say_rest, show_table

_MOST_PRODUCTS = 10


def headline(categories: pl.DataFrame) -> str:
    """The changes in a sentence or two."""
    kinds = dict(categories["change"].value_counts().iter_rows())
    others = "".join(f", {kinds[kind]:,} {kind}" for kind in ("new", "gone", "not compared") if kind in kinds)
    came, went, moved, flagged = categories.select("came", "went", "moved", "newly_flagged").sum().row(0)
    sales = ""
    if "newly_missing" in categories.columns and categories["newly_missing"].is_not_null().any():
        new, gone = categories.select("newly_missing", "no_longer_missing").sum().row(0)
        sales = f" Missing competitors: {new:,} new, {gone:,} no longer."
    if "shifts" in categories.columns and categories["shifts"].is_not_null().any():
        sales += f" {counted(int(categories['shifts'].sum()), 'elasticity')} moved beyond the error."
        flips = categories.filter(pl.col("verdict_before") != pl.col("verdict_after"))
        for name, old, now in flips.head(3)["category", "verdict_before", "verdict_after"].rows():
            sales += f" The verdict on {plain(name)} went from {old} to {now}."
    return (
        f"{counted(kinds.get('changed', 0), 'category')} changed, "
        f"{kinds.get('unchanged', 0):,} unchanged{others}. "
        f"{counted(came, 'product')} came, {went:,} went, {moved:,} moved; {flagged:,} newly flagged.{sales}"
    )


def show_changes(categories: pl.DataFrame, products: pl.DataFrame) -> None:
    """The categories that changed or cannot be trusted, and the newly flagged products."""
    say(headline(categories), "bold")
    notable = categories.filter((pl.col("change") != "unchanged") | ~pl.col("converged"))
    ranked = notable.sort("newly_flagged", "moved", descending=True, nulls_last=True, maintain_order=True)
    rows = [
        (
            row["category"] + _mark(row),
            *(row[name] for name in ("came", "went", "moved", "newly_flagged")),
            None if row["ari"] is None else f"{row['ari']:.2f}",
            _shift(row, "oc"),
            _shift(row, "ac"),
        )
        for row in ranked.head(MOST_ROWS).iter_rows(named=True)
    ]
    if rows:
        show_table(("Category", "Came", "Went", "Moved", "New flags", "ARI", "OC", "AC"), rows)
        say_rest(notable.height - len(rows), "the table file")
        say("* beyond its 95% margin. ARI is 1 if the products in both runs are grouped alike.", "dim")
    flagged = products.filter("newly_flagged").sort("p_omitted_after", descending=True, maintain_order=True)
    if flagged.height:
        say()
        shown = flagged.head(_MOST_PRODUCTS).select(
            "product", "category", "p_omitted_before", "p_omitted_after"
        )
        header = ("Product", "Category", "Chance before", "Chance after")
        show_table(header, shown.iter_rows(), title="Newly flagged: the list stops early")
        say_rest(flagged.height - shown.height, "the table file")


def show_missing_changes(missing: pl.DataFrame) -> None:
    """The strongest of the competitors that only one of the runs finds missing."""
    words = {"new": "newly missing", "listed": "now listed", "not found": "no longer found"}
    if missing.height:
        ranked = missing.sort(pl.col("change") == "new", "z", descending=True, maintain_order=True)
        shown = ranked.head(_MOST_PRODUCTS).select(
            "product", "competitor", pl.col("change").replace(words), "eta"
        )
        say()
        show_table(
            ("Product", "Competitor", "Change", "Strength"), shown.iter_rows(), title="Missing competitors"
        )
        say_rest(missing.height - shown.height, "the table file")


def show_shifts(shifts: pl.DataFrame) -> None:
    if shifts.height:
        say()
        shown = shifts.head(_MOST_PRODUCTS).select(
            "product", pl.col("figure").str.replace("_", " "), "before", "after", "at_stake"
        )
        show_table(
            ("Product", "Figure", "Before", "After", "At stake"), shown.iter_rows(), title="Beyond the error"
        )
        say_rest(shifts.height - shown.height, "the table file")


def _mark(row: dict[str, Any]) -> str:
    marks = [row["change"]] if row["change"] not in ("changed", "unchanged") else []
    marks += ["UNCONVERGED"] * (row["converged"] is False)
    return f" ({', '.join(marks)})" if marks else ""


def _shift(row: dict[str, Any], name: str) -> str | None:
    if row[f"{name}_changed"] is None:
        return None
    return f"{row[f'{name}_before']:.3g} to {row[f'{name}_after']:.3g}{'*' if row[f'{name}_changed'] else ''}"
