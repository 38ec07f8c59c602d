"""Every category's sales, estimated and tested on the workers, unless a stored run has the result already."""

import hashlib
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl

from ewdp_ray.demand.reasons import NOT_TESTED
from ewdp_ray.engine.sales_task import SalesSettings, SalesTask, Tables, analyse_sales, rows_as_table
from ewdp_ray.engine.session import Engine
from ewdp_ray.pipeline.sales_warnings import sales_warnings
from ewdp_ray.store.folder import Folder
from ewdp_ray.store.frames import schema_of
from ewdp_ray.store.inventory import Inventory
from ewdp_ray.tables.sales.matching import Matching
from ewdp_ray.tables.sales.sales import Sales

# In the order of writing: `sales` holds the digests, and so vouches for those before it.
_TESTS = ("unlisted", "tested", "evidence", "sales")


@dataclass(frozen=True, eq=False)
class SalesResults:
    """`tables` are sorted by category, and `understood` can be stored as JSON."""

    tables: Tables
    warnings: pl.DataFrame
    understood: dict[str, Any]

    @property
    def digest(self) -> str:
        """Stands for all the results. A category that has no task has rows only in `tested`."""
        parts = [
            self.tables["sales"]["digest"].to_list(),
            self.tables["tested"]["category", "product"].write_csv(),
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def work_on_sales(
    sales: Sales,
    matching: Matching,
    settings: SalesSettings,
    engine: Engine,
    stored_in: Iterable[Folder] = (),
) -> SalesResults:
    estimating = any(share.models.lists is None for share in matching.shares.values())
    names = ("elasticities",) * estimating + _TESTS
    stored = [tables for folder in stored_in if (tables := _stored(folder, names))]
    tasks = _Tasks(sales, matching, settings, stored)
    parts = list(engine.map(analyse_sales, tasks, start_workers=True))
    for tables, categories in zip(stored, tasks.taken, strict=True):
        parts.append(
            {name: rows.filter(pl.col("category").is_in(categories)) for name, rows in tables.items()}
        )
    for category, share in matching.shares.items():
        if not share.categories:
            rows = [
                {"product": product, "status": NOT_TESTED, "reason": reason, "missing": 0}
                for product, reason in share.models.roster.items()
            ]
            parts.append({"tested": rows_as_table("tested", category, rows, share.models)})
    tables = {name: _joined(name, parts) for name in names}
    return SalesResults(tables, sales_warnings(sales.notes, matching.notes, tables), sales.understood)


class _Tasks(Iterator[SalesTask]):
    """The largest first, each made only when its turn comes. `taken` has what each stored run spared."""

    def __init__(
        self, sales: Sales, matching: Matching, settings: SalesSettings, stored: list[Tables]
    ) -> None:
        self._sales, self._settings = sales, settings
        shares = [(name, share) for name, share in matching.shares.items() if share.categories]
        self._waiting = sorted(shares, key=lambda each: len(each[1].models.roster))
        self._places = {
            digest: at for at, tables in enumerate(stored) for digest in tables["sales"]["digest"]
        }
        self.taken: list[list[str]] = [[] for _ in stored]

    def __length_hint__(self) -> int:
        return len(self._waiting)

    def __next__(self) -> SalesTask:
        while self._waiting:
            name, share = self._waiting.pop()
            rows = self._sales.rows(share.categories, share.products)
            task = SalesTask.of(name, rows, share.models, self._settings)
            if task.digest not in self._places:
                return task
            self.taken[self._places[task.digest]].append(name)
        raise StopIteration


def _stored(folder: Folder, names: tuple[str, ...]) -> Tables | None:
    """A run's tables, finished or not, if all of them are there and intact."""
    if Inventory(folder).names >= {f"{name}.parquet" for name in names}:
        with suppress(FileNotFoundError, pl.exceptions.PolarsError):
            tables = {name: pl.read_parquet(io.BytesIO(folder.read(f"{name}.parquet"))) for name in names}
            if all(rows.schema == schema_of(name) for name, rows in tables.items()):
                return tables
    return None


def _joined(name: str, parts: list[Tables]) -> pl.DataFrame:
    rows = pl.concat([pl.DataFrame(schema=schema_of(name)), *(part[name] for part in parts if name in part)])
    return rows.sort("category", maintain_order=True)
