"""Keys that take several columns, and those that pandas and R leave without a heading."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from ewdp_ray.common.wording import PADDING, fold
from ewdp_ray.tables.formats.raw_table import RawTable, cell
from ewdp_ray.tables.layouts.roles import as_text, key_parts
from ewdp_ray.tables.read_options import ROLES, ReadOptions
from ewdp_ray.tables.regression.uncertainty import Measure, measure_of

_JOINT = " / "
_KEYS = ("category", "product", "competitor")
_STACKED_VALUES = ("0", "Freq")
_UNNAMED = re.compile(r"|Unnamed: \d+|level_\d|Var\d")


def with_joined_keys(table: RawTable, options: ReadOptions) -> RawTable:
    """The table with a last column "store,year" for each key that is given so. Its cells are "11 / 2020"."""
    names = dict.fromkeys([*(options.columns.get(role) for role in _KEYS), options.by])
    joined = {name: parts for name in names if name and (parts := key_parts(table.header, name))}
    if not joined:
        return table
    parts_of = dict(enumerate(joined.values(), len(table.header)))

    def read(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        stored = sorted({part for at in positions for part in parts_of.get(at, [at])})
        for batch in table.read(stored):
            keys = [_joined(batch, table, parts_of[at]).alias(cell(at)) for at in positions if at in parts_of]
            yield batch.with_columns(keys)

    return replace(table, header=[*table.header, *joined], read=read, constants=table.constants + len(joined))


def _joined(batch: pl.DataFrame, table: RawTable, parts: list[int]) -> pl.Expr:
    """A key is blank if any part is."""
    texts = [as_text(batch[cell(at)], table, at).str.strip_chars(PADDING).replace("", None) for at in parts]
    return pl.concat_str(map(pl.lit, texts), separator=_JOINT)


def with_stack_named(table: RawTable, options: ReadOptions) -> RawTable:
    """Give roles to the columns of a table that pandas' `stack` or `concat`, or R's `as.table`, has made.

    Its last two keys are the product and the competitor, and one before them is the category.
    """
    header = list(table.header)
    stored = header[: len(header) - table.constants]
    value = _value_column(stored)
    if value is None or not 2 <= value <= 4 or options.layout == "matrix":
        return table
    given = set(map(fold, options.columns.values()))
    # A lone blank heading is over the rows' numbers.
    first = int(value > 2 and not header[0] and bool(header[1]))
    for at, role in zip(range(value - 1, first - 1, -1), reversed(_KEYS), strict=False):
        is_free = role not in options.columns and role not in map(fold, header)
        if is_free and _UNNAMED.fullmatch(header[at]) and fold(header[at]) not in given:
            header[at] = role
    if not {fold(options.columns.get(role, role)) for role in _KEYS[1:]}.issubset(map(fold, header)):
        return table
    is_unnamed = header[value] in _STACKED_VALUES or header != table.header
    if is_unnamed and fold(header[value]) not in {*given, *map(fold, ROLES)}:
        header[value] = "elasticity"
    return replace(table, header=header)


def _value_column(header: list[str]) -> int | None:
    """The last column, or the last before those of standard errors and the like, if it may hold estimates."""
    for at in (at for at in reversed(range(len(header))) if header[at]):
        measure = Measure.ESTIMATE if header[at] in _STACKED_VALUES else measure_of(header[at])
        if measure == Measure.ESTIMATE or fold(header[at]) == "eta":
            return at
        if measure is None:
            break
    return None
