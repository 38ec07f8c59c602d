"""Joins each category's rows into the run's tables, in bounded memory."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import polars as pl

_BATCH_BYTES = 16 << 20
_BATCH_CATEGORIES = 100


def _schema(*, text: str = "", whole: str = "", real: str = "", flag: str = "") -> dict[str, pl.DataType]:
    kinds = ((text, pl.String()), (whole, pl.Int64()), (real, pl.Float64()), (flag, pl.Boolean()))
    return {name: dtype for names, dtype in kinds for name in names.split()}


_ATOM = " ".join(f"{name} {name}_low {name}_high" for name in ("alpha", "beta", "lam", "w"))
# These tables and columns exist even when no category was fitted.
_PROMISED = {
    "categories": _schema(text="category", whole="clusters", real="oc ac rhat ess", flag="converged"),
    "clusters": _schema(
        text="category", whole="cluster size", real=f"oc ac ac_pvalue {_ATOM}", flag="omitted"
    ),
    "products": _schema(
        text="category product", whole="cluster length", real="probability ac oc oc_low oc_high p_omitted"
    ),
    "excluded": _schema(text="category product reason"),
    "warnings": _schema(text="category kind message"),
    "convergence": _schema(text="category worst", whole="sweeps thin", real="rhat ess", flag="converged"),
}
_LEADING = "category status products excluded competitors clusters oc ac rhat ess converged".split()  # noqa: SIM905


class Assembly:
    """Collects rows, spilling them to files in `scratch` a batch at a time.

    `roster` has a row for every category, to which the fitted ones' "categories" rows are joined.
    """

    def __init__(self, roster: pl.DataFrame, tables: Mapping[str, pl.DataFrame], scratch: Path) -> None:
        self._roster = roster
        self._scratch = scratch
        self._batch: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
        self._spilled: defaultdict[str, list[Path]] = defaultdict(list)
        self._bytes = 0
        self.names = list(_PROMISED)
        self.add(tables)

    def add(self, tables: Mapping[str, pl.DataFrame]) -> None:
        for name, rows in tables.items():
            if name not in self.names:
                self.names.append(name)
            self._batch[name].append(rows)
            self._bytes += int(rows.estimated_size())
        if self._bytes > _BATCH_BYTES or len(self._batch.get("categories", ())) >= _BATCH_CATEGORIES:
            self._spill()

    def parquet(self, name: str) -> Path:
        """The whole table, as a temporary file."""
        parts = [pl.scan_ipc(path, glob=False) for path in self._spilled[name]]
        if self._batch[name]:
            parts.append(_stacked(self._batch[name]).lazy())
        table = pl.concat(parts or [pl.LazyFrame(schema=_PROMISED[name])], how="diagonal_relaxed")
        if name == "categories":
            fitted = table.drop(set(self._roster.columns) - {"category"}, strict=False)
            table = self._roster.lazy().join(fitted, on="category", how="left", maintain_order="left")
            table = table.select(*_LEADING, pl.exclude(_LEADING))
        path = self._scratch / f"{name}.parquet"
        # A column with no value in any category has no type, which few Parquet readers accept.
        table.cast({pl.Null: pl.String}).sink_parquet(path)
        return path

    def _spill(self) -> None:
        for name, frames in self._batch.items():
            path = self._scratch / f"{name}.{len(self._spilled[name])}.arrow"
            _stacked(frames).write_ipc(path, compression="lz4")
            self._spilled[name].append(path)
        self._batch.clear()
        self._bytes = 0


def _stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """An empty table's types are guesses, so it has a say only when no other has rows."""
    return pl.concat([frame for frame in frames if frame.height] or frames[:1], how="diagonal_relaxed")
