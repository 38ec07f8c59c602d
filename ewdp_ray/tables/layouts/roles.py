"""Which column plays which role."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from ewdp_ray.common.wording import fold, listing, quote, suggestion
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.raw_table import RawTable
from ewdp_ray.tables.layouts.stores import BY
from ewdp_ray.tables.read_options import ROLES, ReadOptions


@dataclass(frozen=True)
class ColumnRoles:
    """The positions in a table's header of its roles, its attributes, and the `parts` of joined keys."""

    roles: dict[str, int]
    attributes: dict[str, int]
    parts: frozenset[int] = frozenset()

    @property
    def positions(self) -> list[int]:
        """Every column that is in use, once."""
        return sorted({*self.roles.values(), *self.attributes.values()})


def key_parts(header: Sequence[str], name: str) -> list[int]:
    """The columns that a name such as "store,year" lists. None, if it is one column's name or not a list."""
    folded, parts = [fold(other) for other in header], [fold(part) for part in name.split(",")]
    is_list = len(parts) > 1 and name not in header and all(folded.count(part) == 1 for part in parts)
    return [folded.index(part) for part in parts] if is_list else []


def find_columns(
    table: RawTable, options: ReadOptions, roles: tuple[str, ...] = ROLES, optional: Collection[str] = ()
) -> ColumnRoles:
    """Match names whatever their case, spaces or punctuation. `--column` outranks a role's own name.

    For the `optional` roles `--column` may be meant for the other table, and then their own names serve.
    """
    folded = [fold(name) for name in table.header]

    def position_of(name: str) -> int | None:
        found = [at for at, other in enumerate(folded) if other == fold(name)]
        exact = [at for at in found if table.header[at] == name]
        if len(found) > 1 and not (len(exact) == 1 and name not in ROLES):
            raise InputError(
                f"{table.name} has {len(found)} columns that could be {quote(name)}: "
                f"{listing([table.header[at] for at in found])}. Rename or remove all but one."
            )
        return next(iter(exact or found), None)

    chosen: dict[str, int] = {}
    for role in sorted(roles, key=lambda role: role not in options.columns):
        position = position_of(options.columns.get(role, role))
        if position is None and role in optional:
            position = position_of(role)
        rival = next((other for other, at in chosen.items() if at == position), None)
        if rival is not None and role in options.columns:
            raise InputError(
                f"--column gives {quote(options.columns[role])} two roles, {rival} and {role}. Keep one."
            )
        if position is not None and rival is None:
            chosen[role] = position
    # Not a role like the others: its column may be the category too.
    if options.by is not None and (position := position_of(options.by)) is not None:
        chosen[BY] = position
    attributes = {name: at for name in options.attributes if (at := position_of(name)) is not None}
    joined = [table.header[at] for at in chosen.values() if "," in table.header[at]]
    stored = ["" if name in joined else name for name in table.header]
    return ColumnRoles(chosen, attributes, frozenset(at for name in joined for at in key_parts(stored, name)))


def no_such_column(table: RawTable, name: str, fix: str) -> InputError:
    """The error for a column that is needed and absent."""
    names = [column for column in table.header if column]
    if "," in name:
        name = next((part for part in name.split(",") if fold(part) not in map(fold, names)), name).strip()
    unclaimed = [column for column in names if fold(column) not in map(fold, ROLES)]
    # "beta" is near to "eta" in spelling only.
    hint = "" if name == "eta" else suggestion(name, unclaimed)
    return InputError(
        f"{table.name} has no column {quote(name)}.{hint} {fix} Its columns are {listing(names, 12)}."
    )


def as_text(cells: pl.Series, table: RawTable, position: int) -> pl.Series:
    """A column of ids or attributes as text. pandas turns whole numbers into floats if one is missing."""
    if cells.dtype == pl.String:
        return cells
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
        whole = cells.cast(pl.Int64, strict=False)
        return whole.cast(pl.String).zip_with((whole == cells).fill_null(False), cells.cast(pl.String))
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{table.name}, column {quote(table.header[position])} holds {cells.dtype}, "
            "where text or whole numbers belong."
        ) from None
