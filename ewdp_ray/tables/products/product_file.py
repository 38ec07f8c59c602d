"""The product table beside sales: what it says of each product."""

from collections.abc import Mapping

import polars as pl

from ewdp_ray.common.wording import PADDING, counted, listing, quote
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions, SalesOptions
from ewdp_ray.tables.formats.column_names import as_text, no_such_column, position_of, required_position
from ewdp_ray.tables.formats.opening import name_of, open_tables
from ewdp_ray.tables.formats.raw_table import cell


def product_attributes(
    members: pl.DataFrame, wanted: list[str], options: SalesOptions, columns: Mapping[str, str]
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The `wanted` attributes as `Sales` holds them, and notes. `columns` names the table's keys."""
    parts = []
    with open_tables(options.product_table, ReadOptions(columns=dict(columns)), of_products=True) as tables:
        for table in tables:
            found = {
                "product": required_position(table, columns.get("product", "product"), "--column product=")
            }
            for key, name in (("category", columns.get("category", "category")), ("group", options.by)):
                if name and (at := position_of(table, name)) is not None:
                    found[key] = at
            for number, name in enumerate(wanted):
                if (at := position_of(table, name)) is None:
                    raise no_such_column(table, name, "Correct --attribute.")
                found[str(number)] = at
            for batch in table.read(sorted(set(found.values()))):
                texts = {
                    key: as_text(batch[cell(at)], table, at).str.strip_chars(PADDING)
                    for key, at in found.items()
                }
                parts.append(pl.DataFrame(texts))
    rows, name = pl.concat(parts), name_of(options.product_table)
    keys = [
        key
        for key in ("category", "product", "group")
        if key in rows and members[key].is_in(rows[key].implode()).any()
    ]
    described, attributes = members.join(rows, keys or ["product"]), {}
    for number, attribute in enumerate(wanted):
        values = (
            described.select("category", "model", value=str(number))
            .filter(pl.col("value") != "")
            .unique()
            .sort(pl.all())
        )
        if len(clash := values.filter(pl.struct("category", "model").is_duplicated())):
            raise InputError(
                f"{name} gives {quote(clash['model'][0])} more than one {quote(attribute)}: "
                f"{listing(clash['value'].head(2).to_list())}. Keep one."
            )
        attributes[attribute] = values
    spare = rows.join(members, keys or ["product"], "anti").height
    return attributes, [f"{counted(spare, 'row')} of {name} matched no product of the sales."] * bool(spare)
