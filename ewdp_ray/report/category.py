"""One category's page and its key pictures. This runs on a worker, and touches no file."""

from typing import NamedTuple

import polars as pl
from markupsafe import Markup

from ewdp_ray.report import columns
from ewdp_ray.report.gallery import PICTURES
from ewdp_ray.report.listing import listing
from ewdp_ray.report.markup import render
from ewdp_ray.report.subject import Subject
from ewdp_ray.store.names import KEY_PICTURES, REPORT, report_files
from ewdp_ray.store.result import CategoryResult

MOST_ROWS = 1000


class Order(NamedTuple):
    """A category's stored result, with its rows of the run's tables that the result does not hold in full."""

    result: CategoryResult
    warnings: pl.DataFrame
    excluded: pl.DataFrame


class Drawn(NamedTuple):
    """`section` is the body of the page, for an overview that has room for it."""

    name: str
    section: Markup
    files: dict[str, bytes]


def draw_category(order: Order) -> Drawn:
    subject, name = Subject(order.result), order.result.name
    tables = subject.tables
    pictures = {title: make(subject) for title, make in PICTURES.items()}
    worklist = (columns.PRODUCT, *columns.WORKLIST, columns.CLUSTER, columns.MEMBERSHIP)
    clusters = tables["clusters"].sort("outlier", "cluster")
    section = render(
        "category.html",
        figures=subject.figures,
        pictures=pictures,
        warnings=order.warnings.filter(pl.col("kind") != "backtest").rows(named=True),
        backtest=tables["backtest"].row(0, named=True) if "backtest" in tables else None,
        look=tables["convergence"].row(-1, named=True),
        clusters=listing(clusters, columns.CLUSTERS, MOST_ROWS),
        parameters=listing(clusters.filter(outlier=False), columns.PARAMETERS),
        worklist=listing(tables["products"].sort("priority"), worklist, MOST_ROWS),
        penalties=listing(tables["penalties"], columns.PENALTIES),
        excluded=listing(order.excluded, columns.EXCLUDED, MOST_ROWS),
    )
    files = {
        f"{title}.svg": picture.svg(subject.heading) for title in KEY_PICTURES if (picture := pictures[title])
    }
    files[REPORT] = render(
        "category_page.html", name=name, section=section, epsilon=subject.figures["epsilon"]
    )
    return Drawn(name, section, {path: files[file].encode() for file, path in report_files(name).items()})
