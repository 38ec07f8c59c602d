"""Finds the header among the first rows of a text file or a worksheet."""

from collections.abc import Sequence

from ewdp_ray.common.wording import fold
from ewdp_ray.tables.read_options import ROLES, ReadOptions

SAMPLE_ROWS = 100

Rows = Sequence[Sequence[str]]


def roles_named(row: Sequence[str], options: ReadOptions) -> set[str]:
    """The roles whose columns a row names, were it the header."""
    cells = set(map(fold, row))
    return {role for role in ROLES if fold(options.columns.get(role, role)) in cells}


def find_header(rows: Rows, options: ReadOptions) -> int | None:
    """The position of the header, below any titles; None if every row is blank.

    It is the row that names most roles or, in a matrix, the first that is about as full as any.
    """
    filled = [sum(map(bool, map(str.strip, row))) for row in rows]
    widest = max(filled, default=0)
    if not widest:
        return None
    # A matrix's header may have a blank corner, and another blank above an index column.
    enough = widest - 2 if widest > 4 else max(widest - 1, min(widest, 2))
    first_full = next(
        at
        for at, row in enumerate(rows)
        if filled[at] >= enough or (filled[at] == widest - 1 > 0 and not row[0] and widest == len(row))
    )
    named = [len(roles_named(row, options)) for row in rows[: first_full + 20]]
    if max(named) >= 2:
        return named.index(max(named))
    return next((at for at, count in enumerate(named) if count and filled[at] >= enough), first_full)
