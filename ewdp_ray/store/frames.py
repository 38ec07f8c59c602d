"""Frames with exactly the columns and types that `schema.py` gives a table."""

from collections.abc import Mapping

import polars as pl
from numpy.typing import NDArray

from ewdp_ray.schema import FLAG, REAL, SHARE, TABLES, TEXT, WHOLE

Tables = dict[str, pl.DataFrame]

_TYPES = {TEXT: pl.String, WHOLE: pl.Int64, REAL: pl.Float64, SHARE: pl.Float64, FLAG: pl.Boolean}


def schema_of(table: str) -> pl.Schema:
    kinds = {name: _TYPES[column.kind] for name, column in TABLES[table].by_name.items()}
    return pl.Schema({"category": pl.String} | kinds)


def frame_of(table: str, category: str, columns: Mapping[str, NDArray]) -> pl.DataFrame:
    """One category's rows. A column that the schema lacks is a KeyError."""
    schema = schema_of(table)
    frame = pl.DataFrame(
        [
            pl.Series(name, values.tolist() if schema[name] == pl.String else values, schema[name])
            for name, values in columns.items()
        ]
    )
    return frame.insert_column(0, pl.Series("category", [category] * frame.height, pl.String))
