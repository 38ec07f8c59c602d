"""Writing a finished run's pages, pictures, workbook and CSV files into its folder."""

from collections.abc import Callable, Iterable, Iterator

from markupsafe import Markup

from ewdp_ray.report.pages.category_page import CategoryPage, PageInputs, draw_category
from ewdp_ray.report.pages.overview import overview
from ewdp_ray.report.spreadsheet import csv_bytes, write_workbook
from ewdp_ray.report.workbook import guide, shared_tables
from ewdp_ray.store.background import map_ahead
from ewdp_ray.store.folder import scratch_folder
from ewdp_ray.store.inventory import Inventory
from ewdp_ray.store.names import CSV, REPORT, WORKBOOK, report_files
from ewdp_ray.store.run import Run, current, folder_of, result_of

Mapper = Callable[[Callable[[PageInputs], CategoryPage], Iterable[PageInputs]], Iterator[CategoryPage]]

# MLflow shows a page without the files beside it, so the overview holds the categories too if it can.
_MOST_EMBEDDED_CHARACTERS = 3_500_000
_MOST_EMBEDDED = 25


def write_report(run: Run, mapper: Mapper = map, previous: Run | None = None) -> None:
    """`mapper` is like `map`, and may draw on other machines. report.html comes last, once its links work."""
    run = current(run)
    folder, names = folder_of(run), run.categories.filter(status="done")["category"].to_list()
    Inventory(folder).reserve(
        [REPORT, WORKBOOK, *(path for name in names for path in report_files(name).values())]
    )
    embedding = len(names) <= _MOST_EMBEDDED
    copied = _copy_unchanged(previous, run) if previous and not embedding else set()

    def store(drawn: CategoryPage) -> tuple[str, Markup]:
        for name, content in drawn.files.items():
            folder.write(name, content)
        return drawn.name, drawn.section if embedding else Markup()

    orders = _orders(run, [name for name in names if name not in copied])
    sections = dict(map_ahead(store, mapper(draw_category, orders)))
    embedding = embedding and sum(map(len, sections.values())) <= _MOST_EMBEDDED_CHARACTERS
    _store_workbook(run)
    folder.write(REPORT, overview(run, sections if embedding else None).encode())


def write_csv(run: Run) -> None:
    files = {f"{CSV}/{name}.csv": table for name, table in shared_tables(current(run)).items()}
    Inventory(folder_of(run)).reserve(files)
    for name, table in files.items():
        folder_of(run).write(name, csv_bytes(table))


def _store_workbook(run: Run) -> None:
    """By way of a temporary file, as a workbook is larger than the tables that it shows."""
    tables = shared_tables(run)
    tables["guide"] = guide(tables)
    with scratch_folder() as scratch:
        with (scratch / WORKBOOK).open("wb") as file:
            write_workbook(tables, file)
        folder_of(run).write(WORKBOOK, scratch / WORKBOOK)


def _copy_unchanged(previous: Run, run: Run) -> set[str]:
    """Take over the pages of the categories that were carried over, and name them.

    Warnings about the table can differ though the vectors are the same, and a page shows them.
    """
    before, after = (each.table("warnings").rows_by_key("category") for each in (previous, run))

    def copy(category: str) -> str | None:
        try:
            files = {path: folder_of(previous).read(path) for path in report_files(category).values()}
        except FileNotFoundError:
            return None
        for path, content in files.items():
            folder_of(run).write(path, content)
        return category

    carried = run.categories.filter("carried_over")["category"]
    return set(
        filter(None, map_ahead(copy, [name for name in carried if before.get(name) == after.get(name)]))
    )


def _orders(run: Run, names: list[str]) -> Iterator[PageInputs]:
    tables = [run.table("warnings"), run.excluded]
    parts = [table.partition_by("category", as_dict=True) for table in tables]

    def order(name: str) -> PageInputs:
        rows = (part.get((name,), table.clear()) for part, table in zip(parts, tables, strict=True))
        return PageInputs(result_of(run, name), *rows)

    return map_ahead(order, names)
