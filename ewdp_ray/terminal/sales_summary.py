"""What the terminal says of an estimate, and of the competitors that models lack."""

from collections.abc import Iterator, Mapping

import polars as pl

from ewdp_ray.common.wording import counted, listing
from ewdp_ray.demand.reasons import MEANINGS, NOT_TESTED, NOTHING_FOUND
from ewdp_ray.report.worklist import missing_competitors
from ewdp_ray.store.manifest import Origin, origin_of
from ewdp_ray.store.run import Run
from ewdp_ray.terminal.console import MOST_ROWS, say, say_rest, show_table

_MOST_FINDS = 10


def show_missing(run: Run) -> None:
    """The named worklist, and what could not be tested."""
    tested, settings = run.table("tested"), run.info["config"]
    lacking, total = run.table("sales").select("with_missing", "tested").sum().row(0)
    say(f"The sales show a missing competitor in {lacking:,} of {counted(total, 'model')} tested.", "bold")
    finds = missing_competitors(run.table("unlisted"))
    if finds.height:
        several = tested["category"].n_unique() > 1
        rows = [
            (
                row["product"],
                *[row["category"]] * several,
                row["competitor"] + (f" (or {row['twins']})" if row["twins"] else ""),
                f"{row['eta']:.2f} ({row['eta_low']:.2f} to {row['eta_high']:.2f})",
                f"{row['z']:.1f}",
            )
            for row in finds.head(_MOST_FINDS).iter_rows(named=True)
        ]
        show_table(("The model of", *["In"] * several, "Lacks", "Strength", "z"), rows)
        say_rest(finds.height - len(rows), "unlisted.parquet")
        say(
            "Strength is the cross elasticity over the size of the own one, and z the evidence. "
            f"Up to {100 * settings['fdr']:g}% of all the finds may be false.",
            "dim",
        )
    if (limit := tested.filter(status=NOTHING_FOUND).select(pl.median("detectable")).item()) is not None:
        say(f"Where nothing was found, a competitor weaker than about {limit:.2g} could have escaped.", "dim")
    for line in left_out_lines(tested, examples=0):
        say(f"Not tested: {line}")
    if origin_of(run.info) is Origin.sales:
        say("These models were estimated from the same sales, so few finds are to be expected.", "dim")
        say()
        _show_estimated(run.table("sales"))


def show_estimate(tables: Mapping[str, pl.DataFrame], *, all_products: bool) -> None:
    _show_estimated(tables["sales"])
    for line in left_out_lines(tables["tested"]):
        say(f"No estimate for {line}")
    if tables["tested"].height and not all_products:
        say("--all-products adds each of them to the file, with its reason.", "dim")


def left_out_lines(tested: pl.DataFrame, examples: int = 5) -> Iterator[str]:
    """A line for each reason, the commonest first."""
    groups = tested.filter(status=NOT_TESTED).group_by("reason").agg("product", pl.len())
    for reason, products, count in groups.sort("len", "reason", descending=[True, False]).iter_rows():
        named = f" {listing(products, examples)}." if examples else ""
        yield f"{counted(count, 'product')}, {reason}: {MEANINGS[reason]}.{named}"


def _show_estimated(summary: pl.DataFrame) -> None:
    estimated, products = summary.select("estimated", "products").sum().row(0)
    say(f"Estimated {estimated:,} of {counted(products, 'product')} from the sales.", "bold")
    shown = summary.sort("estimated", descending=True, maintain_order=True).head(MOST_ROWS)
    verdicts = {True: "MOSTLY NOISE", False: "above chance", None: "nothing estimated"}
    figures = ("category", "products", "estimated", "stores", "weeks", "listed", "placebo")
    show_table(
        ("Category", "Products", "Estimated", "Stores", "Weeks", "Listed", "Placebo", "Its lists are"),
        [(*map(row.get, figures), verdicts[row["noise"]]) for row in shown.iter_rows(named=True)],
        styles=[None if noise is False else "yellow" for noise in shown["noise"]],
    )
    say_rest(summary.height - shown.height, "smaller categories")
    say("Listed: competitors for each product. Placebo: the same, with prices from the wrong weeks.", "dim")
