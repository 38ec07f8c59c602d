"""Which column plays which role."""

from collections.abc import Collection
from dataclasses import dataclass

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ROLES, ReadOptions
from ewdp_ray.tables.elasticities.layouts.stores import BY
from ewdp_ray.tables.formats.column_names import key_parts, position_of
from ewdp_ray.tables.formats.raw_table import RawTable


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


def find_columns(
    table: RawTable, options: ReadOptions, roles: tuple[str, ...] = ROLES, optional: Collection[str] = ()
) -> ColumnRoles:
    """Match names whatever their case, spaces or punctuation. `--column` outranks a role's own name.

    For the `optional` roles `--column` may be meant for the other table, and then their own names serve.
    """
    chosen: dict[str, int] = {}
    for role in sorted(roles, key=lambda role: role not in options.columns):
        position = position_of(table, options.columns.get(role, role))
        if position is None and role in optional:
            position = position_of(table, role)
        rival = next((other for other, at in chosen.items() if at == position), None)
        if rival is not None and role in options.columns:
            raise InputError(
                f"--column gives {quote(options.columns[role])} two roles, {rival} and {role}. Keep one."
            )
        if position is not None and rival is None:
            chosen[role] = position
    # Not a role like the others: its column may be the category too.
    if options.by is not None and (position := position_of(table, options.by)) is not None:
        chosen[BY] = position
    attributes = {name: at for name in options.attributes if (at := position_of(table, name)) is not None}
    joined = [table.header[at] for at in chosen.values() if "," in table.header[at]]
    stored = ["" if name in joined else name for name in table.header]
    return ColumnRoles(chosen, attributes, frozenset(at for name in joined for at in key_parts(stored, name)))
