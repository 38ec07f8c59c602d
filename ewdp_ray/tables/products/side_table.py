"""A file that describes products or stores, and how its ids are found among those of the sales."""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from ewdp_ray.common.wording import PADDING, listing, quote
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables.formats.column_names import as_text, with_joined_columns
from ewdp_ray.tables.formats.opening import open_tables
from ewdp_ray.tables.formats.raw_table import RawTable, cell


def read_side_table(
    source: Any, choose: Callable[[RawTable], dict[str, int]], joined: Sequence[str], options: ReadOptions
) -> pl.DataFrame:
    """The columns that `choose` picks, as text with nulls for blanks.

    `joined` may name keys such as "a,b".
    """
    parts = []
    with open_tables(source, options, of_products=True) as tables:
        for table in tables:
            found = choose(table := with_joined_columns(table, joined))
            parts.append(pl.DataFrame(schema=dict.fromkeys(found, pl.String)))
            for batch in table.read(sorted(set(found.values()))):
                texts = {key: as_text(batch[cell(at)], table, at) for key, at in found.items()}
                parts.append(pl.DataFrame(texts).select(pl.all().str.strip_chars(PADDING).replace("", None)))
    return pl.concat(parts, how="diagonal")


def spelt_as(ids: pl.Series, known: Sequence[str]) -> pl.Series:
    """Barcodes lose their leading zeros, or gain ".0", on the way through a spreadsheet."""

    def bare(texts: pl.Series) -> pl.Series:
        return texts.str.replace(r"^0*(\d+?)(?:\.0+)?$", "${1}")

    names = pl.Series(known, dtype=pl.String)
    names = names.filter(~names.is_in(ids.implode()))
    single = bare(names).is_unique()
    respelt = bare(ids).replace_strict(
        bare(names).filter(single), names.filter(single), default=None, return_dtype=pl.String
    )
    return ids.zip_with(ids.is_in(list(known)).fill_null(True), respelt.fill_null(ids))


def one_value_each(rows: pl.DataFrame, keys: list[str], column: str, what: str, file: str) -> pl.DataFrame:
    """The keys with their `value`. Some of their rows may leave it blank."""
    values = rows.select(*keys, value=column).drop_nulls("value").unique().sort(pl.all())
    if len(clash := values.filter(pl.struct(keys).is_duplicated())):
        raise InputError(
            f"{file} gives {quote(clash[keys[-1]][0])} more than one {quote(what)}: "
            f"{listing(clash['value'].head(2).to_list())}. It must be the same in all of its rows. Keep one."
        )
    return values
