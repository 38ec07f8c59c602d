"""One category's page and its key pictures. This runs on a worker, and touches no file."""

from typing import NamedTuple

import polars as pl
from markupsafe import Markup

from ewdp_ray.report.figures.category_view import CategoryView
from ewdp_ray.report.figures.gallery import PICTURES
from ewdp_ray.report.pages import page_columns
from ewdp_ray.report.pages.listing import listing
from ewdp_ray.report.pages.templates import render
from ewdp_ray.store.names import KEY_PICTURES, REPORT, report_files
from ewdp_ray.store.result import CategoryResult

MOST_ROWS = 1000


class PageInputs(NamedTuple):
    """A category's stored result, with its rows of the run's tables that the result does not hold in full."""

    result: CategoryResult
    warnings: pl.DataFrame
    excluded: pl.DataFrame


class CategoryPage(NamedTuple):
    """`section` is the body of the page, for an overview that has room for it."""

    name: str
    section: Markup
    files: dict[str, bytes]


def draw_category(order: PageInputs) -> CategoryPage:
    view, name = CategoryView(order.result), order.result.name
    tables = view.tables
    pictures = {title: make(view) for title, make in PICTURES.items()}
    worklist = (page_columns.PRODUCT, *page_columns.WORKLIST, page_columns.CLUSTER, page_columns.MEMBERSHIP)
    clusters = tables["clusters"].sort("outlier", "cluster")
    section = render(
        "category.html",
        figures=view.figures,
        pictures=pictures,
        warnings=order.warnings.filter(pl.col("kind") != "backtest").rows(named=True),
        backtest=tables["backtest"].row(0, named=True) if "backtest" in tables else None,
        convergence=tables["convergence"].row(-1, named=True),
        clusters=listing("clusters", clusters, page_columns.CLUSTERS, MOST_ROWS),
        parameters=listing("clusters", clusters.filter(outlier=False), page_columns.PARAMETERS),
        worklist=listing("products", tables["products"].sort("priority"), worklist, MOST_ROWS),
        penalties=listing("penalties", tables["penalties"], page_columns.PENALTIES),
        excluded=listing("excluded", order.excluded, page_columns.EXCLUDED, MOST_ROWS),
    )
    files = {
        f"{title}.svg": picture.svg(view.heading) for title in KEY_PICTURES if (picture := pictures[title])
    }
    files[REPORT] = render("category_page.html", name=name, section=section, epsilon=view.figures["epsilon"])
    return CategoryPage(
        name, section, {path: files[file].encode() for file, path in report_files(name).items()}
    )
