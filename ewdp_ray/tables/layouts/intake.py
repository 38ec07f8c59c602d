"""Decides each table's layout, and takes its rows in."""

from typing import Any

import polars as pl

from ewdp_ray.common.wording import fold, nearest, quote
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.opening import name_of, open_tables
from ewdp_ray.tables.formats.raw_table import UNUSED_SHOWN, RawTable
from ewdp_ray.tables.layouts.long import VALUE_ROLES, attribute_column, choose_long, long_rows
from ewdp_ray.tables.layouts.matrix import MATRIX, MATRIX_ROLES, matrix_rows
from ewdp_ray.tables.layouts.pair_rows import Pairs
from ewdp_ray.tables.layouts.roles import ColumnRoles, find_columns, no_such_column
from ewdp_ray.tables.layouts.stores import BY, StoresOfProducts, with_stores
from ewdp_ray.tables.read_options import ReadOptions

_NOTES_OF_A_KIND = 5


class Intake:
    """Reads a source, and its product table, into `pairs`. `facts` and `notes` say how."""

    def __init__(self, source: Any, options: ReadOptions, *, by_optional: bool = False) -> None:
        self.pairs = Pairs(name_of(source), [attribute_column(options, name) for name in options.attributes])
        self.facts: dict[str, Any] = {}
        self.notes: list[tuple[str, str]] = []
        self._options = options
        self._by_optional = by_optional
        self._stores = StoresOfProducts()
        self._first: tuple[RawTable, str, set[str]] | None = None
        # The product table is the small one: reading it first lets a wrong name be refused at once.
        self._elsewhere = ColumnRoles({}, {})
        self._described: list[tuple[RawTable, list[pl.DataFrame]]] = []
        if options.product_table is not None:
            self._read_product_table()
        with open_tables(source, options) as tables:
            for count, table in enumerate(tables, 1):
                self._read(table)
                self.facts["files"] = count
        self._add_product_table()

    def note(self, kind: str, message: str) -> None:
        """Add a warning about the whole source. A folder of like files could give thousands."""
        if sum(other == kind for other, _ in self.notes) < _NOTES_OF_A_KIND:
            self.notes.append((kind, message))

    def _read_product_table(self) -> None:
        options = self._options
        with open_tables(options.product_table, options, of_products=True) as tables:
            for table in tables:
                columns = find_columns(table, options, ("category", "product", "own_elasticity"))
                if "product" not in columns.roles:
                    wanted = options.columns.get("product", "product")
                    raise no_such_column(table, wanted, "Give the ids the same heading in both tables.")
                if "own_elasticity" not in columns.roles and not columns.attributes:
                    raise no_such_column(
                        table,
                        options.columns.get("own_elasticity", "own_elasticity"),
                        "A product table gives own elasticities, or columns named by --attribute.",
                    )
                self._elsewhere = columns
                self._described.append((table, list(long_rows(table, columns, options))))

    def _read(self, table: RawTable) -> None:
        options = self._options
        columns = find_columns(table, options)
        self._check_named(table, columns)
        if options.layout == "long" or (options.layout is None and _looks_long(columns, options)):
            layout, columns = choose_long(table, columns, options, "own_elasticity" in self._elsewhere.roles)
            batches = long_rows(table, columns, options)
            used = set(columns.positions)
            unused = [name for at, name in enumerate(table.header) if name and at not in used]
            table.facts["unused_columns"] = unused[:UNUSED_SHOWN]
        else:
            layout, columns = MATRIX, find_columns(table, options, MATRIX_ROLES)
            batches = matrix_rows(table, columns, options, "own_elasticity" in self._elsewhere.roles)
        self._check_like_first(table, layout, columns)
        if BY in columns.roles:
            watched = self._stores.watch(batches) if self._described else batches
            batches = (with_stores(batch, table, table.header[columns.roles[BY]]) for batch in watched)
        self.pairs.add(table.name, batches)
        self._note_unused(table, columns, layout)
        for note in table.notes:
            self.note(*note)
        if "layout" not in self.facts:
            sales, price = ("column", "row") if options.transpose else ("row", "column")
            orientation = f"a {sales}'s sales respond to a {price}'s price"
            names = {role: table.header[at] for role, at in columns.roles.items()}
            if layout != MATRIX:
                rival = quote(names["competitor"]) if "competitor" in names else "each candidate"
                orientation = f"the sales of {quote(names['product'])} respond to the price of {rival}"
            self.facts |= {"layout": layout, "orientation": orientation, "columns": names} | table.facts

    def _add_product_table(self) -> None:
        roles = self.facts["columns"]
        unmatched = [key for key in ("category", BY) if key not in roles]
        for table, batches in self._described:
            kept = [batch.drop(unmatched, strict=False) for batch in batches]
            if BY in roles:
                kept = [
                    with_stores(batch, table, roles[BY]) if BY in batch else self._stores.spread(batch)
                    for batch in kept
                ]
            self.pairs.add(table.name, kept, of_products=True)
            self.facts["product_table"] = name_of(self._options.product_table)
            for note in table.notes:
                self.note(*note)
        self._described.clear()

    def _check_named(self, table: RawTable, columns: ColumnRoles) -> None:
        """A flag that names a column must find it, in this table or in the product table."""
        for role, name in self._options.columns.items():
            if role not in columns.roles and not (role == "own_elasticity" and role in self._elsewhere.roles):
                # A matrix's row labels are found without a name, which is then the product table's.
                if role == "product" and self._elsewhere.roles and "competitor" not in columns.roles:
                    continue
                raise no_such_column(table, name, f"Correct --column {role}=NAME.")
        if self._options.by is not None and BY not in columns.roles and not self._by_optional:
            raise no_such_column(table, self._options.by, "Correct --by, or drop it if there is one model.")
        for name in self._options.attributes:
            if name not in columns.attributes and name not in self._elsewhere.attributes:
                raise no_such_column(
                    table, name, "Correct --attribute, or add a --product-table that has it."
                )

    def _check_like_first(self, table: RawTable, layout: str, columns: ColumnRoles) -> None:
        roles = set(columns.roles) - ({"product"} if layout == MATRIX else set())
        self._first = first, first_layout, first_roles = self._first or (table, layout, roles)
        if (layout, roles) != (first_layout, first_roles):
            raise InputError(
                f"{first.name} ({first_layout}: {', '.join(sorted(first_roles))}) and {table.name} "
                f"({layout}: {', '.join(sorted(roles))}) have different columns. "
                "Name only files that are parts of one table."
            )

    def _note_unused(self, table: RawTable, columns: ColumnRoles, layout: str) -> None:
        unused = table.facts["unused_columns"]
        for role, loss in (
            ("category", "all products are in one category"),
            ("competitor", "repeated pairs and self pairs cannot be found"),
        ):
            like = nearest(role, unused, 0.75) or next((n for n in unused if role[:-1] in fold(n)), None)
            if role not in columns.roles and like is not None and (layout, role) != (MATRIX, "competitor"):
                table.notes.append(
                    (
                        "unused_column",
                        f"There is no {role} column, so {loss}. If {quote(like)} is meant, "
                        f"give --column {role}=NAME.",
                    )
                )


def _looks_long(columns: ColumnRoles, options: ReadOptions) -> bool:
    """A lone "elasticity" or "competitor" in the first column is the corner of a matrix."""
    telling = [role for role in (*VALUE_ROLES, "competitor") if role in columns.roles]
    if len(telling) != 1 or "product" in columns.roles or telling[0] in options.columns:
        return bool(telling)
    keys = {columns.roles.get(key) for key in ("category", BY)}
    return not keys.issuperset(range(columns.roles[telling[0]]))
