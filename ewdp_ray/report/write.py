"""Writing a finished run's pages, pictures, workbook and CSV files into its folder."""

from collections.abc import Callable, Iterable, Iterator

from markupsafe import Markup

from ewdp_ray.report.category import Drawn, Order, draw_category
from ewdp_ray.report.overview import overview
from ewdp_ray.report.spreadsheet import csv_bytes, workbook_bytes
from ewdp_ray.report.workbook import guide, shared_tables
from ewdp_ray.store.background import map_ahead
from ewdp_ray.store.names import CSV, REPORT, WORKBOOK
from ewdp_ray.store.run import Run, folder_of, result_of

Spread = Callable[[Callable[[Order], Drawn], Iterable[Order]], Iterator[Drawn]]

# MLflow shows a page without the files beside it, so the overview holds the categories too if it can.
_MOST_EMBEDDED_CHARACTERS = 3_500_000
_MOST_EMBEDDED = 25


def write_report(run: Run, spread: Spread = map) -> None:
    """`spread` is like `map`, and may draw on other machines. report.html comes last, once its links work."""
    folder = folder_of(run)

    def store(drawn: Drawn) -> Drawn:
        for name, content in drawn.files.items():
            folder.write(name, content)
        return drawn

    sections: dict[str, Markup] | None = {}
    for drawn in map_ahead(store, spread(draw_category, _orders(run))):
        if sections is not None:
            sections[drawn.name] = drawn.section
            if len(sections) > _MOST_EMBEDDED or sum(map(len, sections.values())) > _MOST_EMBEDDED_CHARACTERS:
                sections = None
    folder.write(WORKBOOK, workbook_bytes({**shared_tables(run), "guide": guide()}))
    folder.write(REPORT, overview(run, sections).encode())


def write_csv(run: Run) -> None:
    for name, table in shared_tables(run).items():
        folder_of(run).write(f"{CSV}/{name}.csv", csv_bytes(table))


def _orders(run: Run) -> Iterator[Order]:
    tables = [run.table("warnings"), run.excluded]
    parts = [table.partition_by("category", as_dict=True) for table in tables]

    def order(name: str) -> Order:
        rows = (part.get((name,), table.clear()) for part, table in zip(parts, tables, strict=True))
        return Order(result_of(run, name), *rows)

    return map_ahead(order, run.categories.filter(status="done")["category"])
