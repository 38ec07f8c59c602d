"""A run that is under way, as the parts of its record that each piece of news adds."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from ewdp_ray.store.frames import Tables, schema_of
from ewdp_ray.store.manifest import MANIFEST, origin_of, read_manifest
from ewdp_ray.store.names import REPORT, WORKBOOK, report_files, result_file
from ewdp_ray.store.result import CategoryResult
from ewdp_ray.store.run import Run
from ewdp_ray.tracking.messages import Begun, CategoryStored, FileWritten, News, TablesWritten
from ewdp_ray.tracking.tracked_run import TrackedRun
from ewdp_ray.tracking.translation import children_of, opening_record, record_of

_OF_A_RESULT = ("categories", "clusters", "products", "warnings", "convergence", "backtest")


class LiveRun:
    """Every value and file that it gives is the one that the finished run's record will have."""

    def __init__(self, begun: Begun) -> None:
        self._begun = begun
        self._folder = begun.folder
        self._info = read_manifest(begun.folder) or {}
        self._parent = opening_record(self._info, begun.folder.location)
        self._names = begun.roster["category"].to_list()
        self._of_sales = {
            name: pl.read_parquet(io.BytesIO(self._folder.read(f"{name}.parquet")))
            for name in ("sales", "unlisted") * origin_of(self._info).has_sales
        }
        self._owners: dict[str, tuple[TrackedRun, str]] = {}

    def part(self, news: Sequence[News]) -> TrackedRun:
        """The parent, with the children and files that the news is of. It is all of one kind."""
        if isinstance(news[0], TablesWritten):
            return self._with_tables()
        if stored := [each.category for each in news if isinstance(each, CategoryStored)]:
            children = children_of(self._parent, self._info, self._tables_of(stored), self._names)
        else:
            children = self._with_pages([each.name for each in news if isinstance(each, FileWritten)])
        return replace(self._parent, children=children)

    def _tables_of(self, categories: list[str]) -> Tables:
        """The rows that the run's tables will have for these categories."""
        results = [
            self._begun.complete(
                name, CategoryResult(self._folder.read(result_file(name))).frames(_OF_A_RESULT)
            )
            for name in categories
        ]
        wanted = pl.col("category").is_in(categories)
        results.insert(0, {"warnings": self._begun.warnings.filter(wanted)})
        tables = {
            name: pl.concat(
                [pl.DataFrame(schema=schema_of(name)), *(rows[name] for rows in results if name in rows)],
                how="diagonal",
            )
            for name in _OF_A_RESULT
        }
        roster = self._begun.roster.with_columns(status=pl.lit("done"))
        tables["categories"] = tables["categories"].update(roster, on="category")
        return tables | {name: table.filter(wanted) for name, table in self._of_sales.items()}

    def _with_tables(self) -> TrackedRun:
        """All but the files that are still to be written."""
        record = record_of(Run(self._folder, read_manifest(self._folder) or {}))
        children = []
        for name, child in zip(self._names, record.children, strict=True):
            pages = report_files(name)
            children.append(replace(child, files={k: v for k, v in child.files.items() if k not in pages}))
            self._owners |= {path: (children[-1], artifact) for artifact, path in pages.items()}
        files = {k: v for k, v in record.files.items() if k not in (MANIFEST, REPORT, WORKBOOK)}
        self._parent = replace(record, children=[], files={})
        return replace(record, children=children, files=files)

    def _with_pages(self, paths: list[str]) -> list[TrackedRun]:
        children: dict[str, TrackedRun] = {}
        for path in filter(self._owners.__contains__, paths):
            child, artifact = self._owners[path]
            files = children.setdefault(child.key, replace(child, files={})).files
            files[artifact] = partial(self._folder.read, path)
        return list(children.values())
