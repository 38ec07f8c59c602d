"""Writing a finished run's pages, pictures, workbook and CSV files into its folder."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl
from markupsafe import Markup

from ewdp_ray.report.category_rows import digests, rows_by_category, table_or_empty
from ewdp_ray.report.pages.category_page import CategoryPage, PageInputs, PageSettings, draw_category
from ewdp_ray.report.pages.cautions import cautions_of, indistinct_of
from ewdp_ray.report.pages.overview import overview
from ewdp_ray.report.pages.planner import MOST_MODELS, MOST_PRODUCTS
from ewdp_ray.report.spreadsheet import csv_bytes, write_workbook
from ewdp_ray.report.workbook import shared_tables, sheets
from ewdp_ray.report.worklist import false_share, is_by_store
from ewdp_ray.store.background import map_ahead
from ewdp_ray.store.folder import scratch_folder
from ewdp_ray.store.inventory import Inventory
from ewdp_ray.store.names import CSV, REPORT, WORKBOOK, report_files
from ewdp_ray.store.run import Run, current, demand_of, folder_of, result_of

Mapper = Callable[[Callable[[PageInputs], CategoryPage], Iterable[PageInputs]], Iterator[CategoryPage]]

# MLflow shows a page without the files beside it, so the overview holds the categories too if it can.
_MOST_EMBEDDED_BYTES = 3_500_000
_MOST_EMBEDDED = 25


def write_report(run: Run, mapper: Mapper = map, previous: Run | None = None) -> None:
    """`mapper` is like `map`, and may draw on other machines. report.html comes last, once its links work."""
    run = current(run)
    folder, files = folder_of(run), _files_by_category(run)
    Inventory(folder).reserve([REPORT, WORKBOOK, *(path for paths in files.values() for path in paths)])
    embedding = len(files) <= _MOST_EMBEDDED

    def store(drawn: CategoryPage) -> tuple[str, Markup]:
        for name, content in drawn.files.items():
            folder.write(name, content)
        return drawn.name, drawn.section if embedding else Markup()

    # The workbook is made while this thread waits for storage and for the workers.
    with ThreadPoolExecutor(1) as thread:
        workbook = thread.submit(_store_workbook, run)
        copied = _copy_unchanged(previous, run) if previous and not embedding else set()
        inputs = _page_inputs(run, [name for name in files if name not in copied])
        sections = dict(map_ahead(store, mapper(draw_category, inputs)))
        workbook.result()
    embedding = embedding and sum(len(each.encode()) for each in sections.values()) <= _MOST_EMBEDDED_BYTES
    folder.write(REPORT, overview(run, files, sections if embedding else None).encode())


def write_csv(run: Run) -> None:
    files = {f"{CSV}/{name}.csv": table for name, table in shared_tables(current(run)).items()}
    Inventory(folder_of(run)).reserve(files)
    for name, table in files.items():
        folder_of(run).write(name, csv_bytes(table))


def _store_workbook(run: Run) -> None:
    """By way of a temporary file, as a workbook is larger than the tables that it shows."""
    with scratch_folder() as scratch:
        with (scratch / WORKBOOK).open("wb") as file:
            write_workbook(sheets(run), file)
        folder_of(run).write(WORKBOOK, scratch / WORKBOOK)


def _files_by_category(run: Run) -> dict[str, list[str]]:
    """A category has a page if it was fitted or its sales were modelled. Only a fit has key pictures."""
    tested = table_or_empty(run, "sales").filter((pl.col("tested") > 0) | pl.col("verdict").is_not_null())[
        "category"
    ]
    files = {name: [report_files(name)[REPORT]] for name in tested}
    files |= {name: list(report_files(name).values()) for name in _fitted(run)}
    return dict(sorted(files.items()))


def _fitted(run: Run) -> set[str]:
    return set(run.categories.filter(status="done")["category"])


def _page_inputs(run: Run, names: list[str]) -> Iterator[PageInputs]:
    fitted, settings = _fitted(run), _page_settings(run, names)
    results = map_ahead(lambda name: result_of(run, name) if name in fitted else None, names)
    for name, result, rows in zip(names, results, rows_by_category(run, names), strict=True):
        small = (
            0 < rows["demand"].height <= MOST_MODELS and rows["demand"]["item"].n_unique() <= MOST_PRODUCTS
        )
        yield PageInputs(name, result, rows, settings[name], demand_of(run, name) if small else None)


def _page_settings(run: Run, names: list[str]) -> dict[str, PageSettings]:
    cautions, common = cautions_of(run), (run.info["config"]["epsilon"], false_share(run), is_by_store(run))
    return {name: PageSettings(*common, cautions.get(name, []), indistinct_of(run, name)) for name in names}


def _copy_unchanged(previous: Run, run: Run) -> set[str]:
    """Take over the pages of the categories that were carried over, and name them.

    Competitors' ids, the sales and the warnings can differ though the draws are the same.
    """
    carried = run.categories.filter("carried_over")["category"].to_list()
    if previous.info["format_version"] != run.info["format_version"] or not carried:
        return set()
    before, after = _fingerprints(previous, carried), _fingerprints(run, carried)

    def copy(category: str) -> str | None:
        try:
            files = {path: folder_of(previous).read(path) for path in report_files(category).values()}
        except FileNotFoundError:
            return None
        for path, content in files.items():
            folder_of(run).write(path, content)
        return category

    same = [name for name in carried if before[name] == after[name]]
    return set(filter(None, map_ahead(copy, same)))


def _fingerprints(run: Run, names: list[str]) -> dict[str, tuple[dict[str, int], PageSettings]]:
    rows, settings = digests(run), _page_settings(run, names)
    return {name: (rows[name], settings[name]) for name in names}
