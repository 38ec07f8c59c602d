"""report.html: the answers across all categories."""

from collections.abc import Mapping
from typing import Any

import polars as pl
from markupsafe import Markup

from ewdp_ray.common.warning_kinds import GRAVEST_FIRST, UNCONVERGED, Caution
from ewdp_ray.report.pages import page_columns
from ewdp_ray.report.pages.category_page import MOST_ROWS
from ewdp_ray.report.pages.cautions import cautions_of
from ewdp_ray.report.pages.listing import Listing, PageColumn, badge, listing, safe
from ewdp_ray.report.pages.templates import render
from ewdp_ray.report.worklist import likeliest_omissions
from ewdp_ray.store.names import REPORT, file_stem, report_files
from ewdp_ray.store.run import Run

_NAMED = 3
# Even with the longest names, these keep the page to a few megabytes.
_MOST_CATEGORIES = 3000
_MOST_EXPOSED = 200
_MOST_WARNINGS = 2000


class _Links:
    """Categories' names, as links to their sections in this page or to their own pages."""

    def __init__(self, run: Run, doubts: Mapping[str, list[Caution]], embedded: bool) -> None:
        self._done = set(run.categories.filter(status="done")["category"])
        self._doubts = doubts
        self._embedded = embedded
        self.column = PageColumn("Category", "category", self.marked, "name")
        self.compared = self.column._replace(fields="category converged")

    def bare(self, name: str) -> Markup:
        if name not in self._done:
            return safe(name)
        target = f"#{file_stem(name)}" if self._embedded else report_files(name)[REPORT]
        return Markup('<a href="{}">{}</a>').format(target, safe(name))

    def marked(self, name: str, converged: bool = True) -> Markup:
        """Marked if it is unconverged here, or by `converged` in a run that it is compared with."""
        unconverged = converged is False or UNCONVERGED in self._doubts.get(name, ())
        return Markup(" ").join(
            [self.bare(name), *[badge(UNCONVERGED.words, UNCONVERGED.level)] * unconverged]
        )

    def cautions(self, name: str, most: int | None = None) -> Markup:
        return Markup(" ").join(badge(doubt.words, doubt.level) for doubt in self._doubts[name][:most])


def overview(run: Run, sections: Mapping[str, Markup] | None) -> str:
    """`sections` has the body of every fitted category's page, if they are to be in this one too."""
    doubts = cautions_of(run)
    links = _Links(run, doubts, embedded=sections is not None)
    done = run.categories.filter(status="done")
    failures = run.categories.filter(status="failed").select("category", message="cause")
    warnings = pl.concat([failures, run.table("warnings")["category", "message"]])
    return render(
        "overview.html",
        info=run.info,
        name="/".join(run.path.split("/")[-2 if run.info["variant"] else -1 :]),
        links=links,
        fitted=done.height,
        total=run.categories.height,
        modelled=run.products.height,
        excluded=run.excluded.height,
        answers=_answers(run, done, links) if done.height else None,
        changes=_changes(run, links) if "changes" in run.tables else None,
        sensitivity=_sensitivity(run, links) if "sensitivity" in run.tables else None,
        doubts=[
            (doubt, names) for doubt in GRAVEST_FIRST if (names := [c for c in doubts if doubt in doubts[c]])
        ],
        warnings=listing(
            "warnings",
            warnings,
            (links.column, PageColumn("Warning", "message", kind="words")),
            _MOST_WARNINGS,
        ),
        sections=[(file_stem(name), name, section) for name, section in (sections or {}).items()],
    )


def _answers(run: Run, done: pl.DataFrame, links: _Links) -> dict[str, Any]:
    flagged = likeliest_omissions(run.products)
    exposed = run.products.top_k(_MOST_EXPOSED, by="ac").sort("ac", "product", descending=[True, False])
    by_flags = run.categories.sort("flagged", descending=True, nulls_last=True, maintain_order=True)
    name = PageColumn("Category", "category", links.bare, "name")
    cautions = PageColumn("Cautions", "category", links.cautions, "badges")
    return {
        "flagged": flagged.height,
        "most_flagged": by_flags.filter(pl.col("flagged") > 0).head(_NAMED).rows(named=True),
        "first_flagged": flagged.head(_NAMED).rows(named=True),
        "ac": run.products["ac"].mean(),
        "most_exposed": done.sort("ac", descending=True, maintain_order=True).head(_NAMED).rows(named=True),
        "first_exposed": exposed.head(_NAMED).rows(named=True),
        "categories": listing(
            "categories", by_flags, (name, *page_columns.CATEGORIES, cautions), _MOST_CATEGORIES
        ),
        "worklist": listing(
            "products", flagged, (page_columns.PRODUCT, links.column, *page_columns.WORKLIST), MOST_ROWS
        ),
        "exposed": listing("products", exposed, (page_columns.PRODUCT, links.column, *page_columns.EXPOSURE)),
    }


def _changes(run: Run, links: _Links) -> dict[str, Any]:
    changes = run.table("changes")
    changed = changes.filter(pl.col("change") != "unchanged").sort(
        "newly_flagged", "moved", descending=True, nulls_last=True, maintain_order=True
    )
    flagged = run.table("product_changes").filter("newly_flagged")
    flagged = flagged.sort("p_omitted_after", descending=True, maintain_order=True)
    return {
        **changes.select(pl.col("came", "went", "moved", "oc_changed", "ac_changed").sum()).row(
            0, named=True
        ),
        "names": changed["category"].to_list(),
        "unchanged": changes.height - changed.height,
        "categories": listing("changes", changed, (links.compared, *page_columns.CHANGES), _MOST_CATEGORIES),
        "flagged": listing(
            "product_changes",
            flagged,
            (page_columns.PRODUCT, links.column, *page_columns.NEWLY_FLAGGED),
            MOST_ROWS,
        ),
    }


def _sensitivity(run: Run, links: _Links) -> Listing:
    table = run.table("sensitivity").sort("ari", maintain_order=True)
    return listing("sensitivity", table, (links.compared, *page_columns.SENSITIVITY), MOST_ROWS)
