"""The long layouts, and the product table, as rows of pairs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from ewdp_ray.common.wording import PADDING, quote
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables.elasticities.layouts.roles import ColumnRoles
from ewdp_ray.tables.elasticities.layouts.stores import BY
from ewdp_ray.tables.elasticities.regression.long_measures import LongMeasures
from ewdp_ray.tables.formats.column_names import as_text, no_such_column
from ewdp_ray.tables.formats.estimates import read_estimates
from ewdp_ray.tables.formats.numbers import NumberReader
from ewdp_ray.tables.formats.raw_table import RawTable, cell

VALUE_ROLES = ("cross_elasticity", "elasticity", "eta")
RELATIVE, RAW, SELF_PAIRS = "long, relative", "long, raw", "long, self pairs"


def choose_long(
    table: RawTable, columns: ColumnRoles, options: ReadOptions, own_elsewhere: bool
) -> tuple[str, ColumnRoles]:
    """The long layout that a table's columns make, and just the columns that it needs."""
    roles = dict(columns.roles)
    if "product" not in roles:
        raise no_such_column(
            table, "product", "Name the ids with --column product=NAME, or give --layout matrix."
        )
    offered = [role for role in VALUE_ROLES if role in roles]
    if not offered:
        raise no_such_column(
            table,
            "cross_elasticity" if "own_elasticity" in roles else "eta",
            "Name a regression's estimates with --column elasticity=NAME. Only values that have been divided "
            "by the own elasticity are eta.",
        )
    has_own = "own_elasticity" in roles or own_elsewhere
    named = [role for role in offered if role in options.columns]
    value = named[0] if named else "eta" if "eta" in roles and not has_own else offered[0]
    for unused in set(offered) - {value}:
        if not named:
            message = (
                f"{table.name} has both {quote(table.header[roles[value]])}, which was used, and "
                f"{quote(table.header[roles[unused]])}, which was not. Choose with --column ROLE=NAME."
            )
            table.notes.append(("two_value_columns", message))
        del roles[unused]
    layout = RELATIVE if value == "eta" else RAW if has_own else SELF_PAIRS
    if layout == SELF_PAIRS and "competitor" not in roles:
        raise no_such_column(
            table,
            "competitor" if value == "elasticity" else "own_elasticity",
            "Own elasticities come from an own_elasticity column, or from the rows where product and "
            "competitor agree: name either with --column ROLE=NAME.",
        )
    if options.transpose:
        if layout != SELF_PAIRS:
            raise InputError(
                f"--transpose is for a matrix or for self pairs, and {table.name} is neither. "
                "To swap its ids, give --column product=NAME --column competitor=NAME."
            )
        roles["product"], roles["competitor"] = roles["competitor"], roles["product"]
    return layout, replace(columns, roles=roles)


def long_rows(table: RawTable, columns: ColumnRoles, options: ReadOptions) -> Iterator[pl.DataFrame]:
    """Batches for `Pairs.add`. A table with no value column gives rows that only describe products."""
    roles, numbers = columns.roles, NumberReader()
    texts = {role: at for role, at in roles.items() if role in ("category", "product", "competitor", BY)}
    texts |= {attribute_column(options, name): at for name, at in columns.attributes.items()}
    values = {
        "value" if role in VALUE_ROLES else "own": at for role, at in roles.items() if role not in texts
    }
    measures, is_ours = None, {"own_basis", "cross_basis"} <= set(table.header)
    table.facts.update({"own_estimate": True} if is_ours else {})
    if "value" in values:
        keys = sorted({at for role, at in roles.items() if role in texts})
        spare = [at for at in range(len(table.header)) if at not in {*columns.positions, *columns.parts}]
        measures = LongMeasures(table, values["value"], keys, roles.get("competitor"), spare)
    stored = table.read(sorted({*columns.positions, *(measures.positions if measures else ())}))
    compared = sorted({roles["product"], *values.values()})
    batches = (without_repeated_header(batch, table, compared) for batch in stored)
    for batch in measures.folded(batches) if measures else batches:
        rows = {"row": batch["row"]}
        rows |= {name: as_text(batch[cell(at)], table, at) for name, at in texts.items()}
        for name, at in values.items():
            estimates = read_estimates(numbers, batch[cell(at)], partial(_place, table, batch["row"], at))
            rows[name] = estimates.numbers
            if measures and name == "value":
                # Our own lists are cut by size on purpose, so a range that holds 0 is no fault in them.
                if (verdicts := measures.indistinct(batch, estimates)) is not None and not is_ours:
                    rows["indistinct"] = verdicts
                if measures.errors is not None:
                    rows["error"] = measures.errors
        if is_ours and table.facts.get("format") == "text":
            rows |= {name: rows[name].str.replace(r"^'('*[=+\-@\t\r])", "${1}") for name in texts}
        yield pl.DataFrame(rows)
    table.facts.update(measures.facts() if measures else {})
    if numbers.decimal_comma:
        table.facts["decimal_mark"] = "comma"


def attribute_column(options: ReadOptions, name: str) -> str:
    """What an attribute is called inside the reader, where its own name could clash with ours."""
    return f"attribute_{list(options.attributes).index(name)}"


def without_repeated_header(batch: pl.DataFrame, table: RawTable, positions: list[int]) -> pl.DataFrame:
    """Files that were joined end to end have their header again in the middle."""
    positions = [at for at in positions if at < len(table.header) - table.constants]
    if len(positions) < 2 or any(batch[cell(at)].dtype != pl.String for at in positions):
        return batch
    # Only a first cell is likely to be padded, by the byte-order mark of its file.
    if not (batch[cell(positions[-1])].str.ends_with(table.header[positions[-1]])).any():
        return batch
    same = [pl.col(cell(at)).fill_null("").str.strip_chars(PADDING) == table.header[at] for at in positions]
    return batch.filter(~pl.all_horizontal(same))


def _place(table: RawTable, rows: pl.Series, position: int, at: int) -> str:
    row = f", row {rows[at]:,}" if len(rows) else ""
    return f"{table.name}{row}, column {quote(table.header[position])}"
