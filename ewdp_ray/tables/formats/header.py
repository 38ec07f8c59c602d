"""Finds the header among the first rows of a text file or a worksheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ewdp_ray.common.wording import fold, tidy
from ewdp_ray.settings.reading import ROLES, ReadOptions
from ewdp_ray.tables.formats.estimates import looks_estimate

SAMPLE_ROWS = 100
_SECOND_ROWS = {"b/se": "standard errors", "b/t": "t statistics", "b/z": "z statistics", "b/p": "p-values"}
_VALUE_NAMES = {"0", "elasticity", "crosselasticity", "eta", "value", "estimate", "coef"}

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    """The columns' names, and the position of the last row that gives them.

    `above` is what is written once over all the columns of a matrix, such as "Price of".
    """

    names: list[str]
    last: int
    above: str = ""


def roles_named(row: Sequence[str], options: ReadOptions) -> set[str]:
    """The roles whose columns a row names, were it the header."""
    cells = set(map(fold, row))
    given = {role: options.columns.get(role, role) for role in ROLES}
    return {
        role
        for role, name in given.items()
        if fold(name) in cells or cells.issuperset(map(fold, name.split(",")))
    }


def find_header(rows: Rows, options: ReadOptions) -> int | None:
    """The position of the header, below any titles; None if every row is blank.

    It is the row that names most roles or, in a matrix, the first that is about as full as any.
    """
    filled = [sum(map(bool, map(str.strip, row))) for row in rows]
    widest = max(filled, default=0)
    if not widest:
        return None
    first = next(at for at, count in enumerate(filled) if count)
    if _heads_a_stack(rows[first], rows[first + 1 :], widest):
        return first
    # A matrix's header may have a blank corner, and another blank above an index column.
    enough = widest - 2 if widest > 4 else max(widest - 1, min(widest, 2))
    first_full = next(
        at
        for at, row in enumerate(rows)
        if filled[at] >= enough or (filled[at] == widest - 1 > 0 and not row[0] and widest == len(row))
    )
    before = next((at for at in reversed(range(first_full)) if filled[at]), None)
    if before is not None and _heads_pairs(rows[before], rows[first_full]):
        return before
    named = [len(roles_named(row, options)) for row in rows[: first_full + 20]]
    if max(named) >= 2:
        return named.index(max(named))
    return next((at for at, count in enumerate(named) if count and filled[at] >= enough), first_full)


def _heads_pairs(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether each heading stands over two columns of numbers: an estimate, and its standard error."""
    cells = [text.strip() for text in row] + [""] * (len(below) - len(row))
    alternates = len(cells) > 4 and all(cells[1::2]) and not any(cells[2::2])
    return alternates and _is_level(cells[1::2]) and not _is_level([text.strip() for text in below[1:]])


def _heads_a_stack(row: Sequence[str], below: Rows, width: int) -> bool:
    """pandas heads a stacked matrix ",,0", which could pass for a title."""
    if not 2 < width <= len(row) or any(map(str.strip, [*row[: width - 1], *row[width:]])):
        return False
    values = [cells[width - 1] for cells in below if len(cells) >= width and cells[width - 1].strip()]
    return fold(row[width - 1]) in _VALUE_NAMES and all(map(looks_estimate, values[:1]))


def read_header(rows: Rows, position: int) -> Header:
    """The header that `find_header` found, with any rows next to it that are part of it."""
    width = max(map(len, rows[max(0, position - 2) : position + 3]))

    def row(at: int) -> list[str]:
        cells = [tidy(text) for text in rows[at]] if 0 <= at < len(rows) else []
        return cells + [""] * (width - len(cells))

    def next_filled(at: int) -> int:
        return at + 1 if any(row(at + 1)) else at + 2

    if are_model_numbers(row(position)[1:]) and _is_level(row(next_filled(position))[1:]):
        position = next_filled(position)
    for top in (position, position - 1, position - 2):
        if (header := _two_levels(row(top), row(top + 1), row(top + 2), top)) is not None:
            return header
    over, under = row(position - 1), row(position + 1)
    titles = [text for text in over if text]
    above = titles[0] if len(titles) == 1 and not over[0] else ""
    names = [tidy(name) for name in rows[position]]
    if re.fullmatch(r"(?i)dep(?:endent|\.)? var(?:iables?|\.)?:", names[0]):
        above, names[0] = names[0], ""
    is_rule = ":" in "".join(under) and all(re.fullmatch(r"(?::?-{2,}:?)?", text) for text in under)
    is_subheading = not under[0] and (are_model_numbers(under[1:]) or bool(_second_rows(under)))
    return Header(names, position + (is_rule or is_subheading), above)


def text_above(rows: Rows, header: Header) -> str:
    """All that is written down to the header's last row, in which "b/se" stands for a footnote."""
    lines = [" ".join(row[:50]) for row in rows[: header.last]]
    return " ".join([*lines, _second_rows(rows[header.last])])


def _second_rows(cells: Sequence[str]) -> str:
    """Stata's estout says "b/se" under each model if every estimate has its standard error below it."""
    said = {tidy(text) for text in cells} - {""}
    return f"{_SECOND_ROWS[said.pop()]} in second row" if len(said) == 1 and said <= set(_SECOND_ROWS) else ""


def are_model_numbers(cells: Sequence[str]) -> bool:
    """Whether cells are the "(1)", "(2)" with which packages head the regressions of a table."""
    filled = [text for text in cells if text]
    numbers = {text for text in filled if re.fullmatch(r"\(\d{1,3}\)|[Mm]odel \d{1,3}", text)}
    return 2 * len(numbers) > len(filled)


def joined_levels(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """One name for each column of a two-level header: the lower, with the upper if that is needed."""
    counts = Counter(lower)
    return [
        f"{high} {low}".strip() if counts[low] > 1 or not low else low
        for high, low in zip(upper, lower, strict=True)
    ]


def filled_forward(cells: Sequence[str]) -> list[str]:
    """Each blank as the last text before it."""
    filled: list[str] = []
    for text in cells:
        filled.append(text or "".join(filled[-1:]))
    return filled


def _is_level(cells: Sequence[str]) -> bool:
    """Whether cells are names. Ids may be whole numbers, but a row of estimates has others too."""
    return any(cells) and all(text.isdecimal() or not looks_estimate(text) for text in cells)


def _two_levels(upper: list[str], lower: list[str], below: list[str], top: int) -> Header | None:
    """Each name of an upper level stands over several columns, repeated or else merged."""
    width = max((at + 1 for at, text in enumerate(lower) if text), default=0)
    start = next((at for at in range(1, width) if upper[at] and lower[at]), width)
    if width - start < 2 or not all(lower[start:width]) or not _is_level(lower[start:width]):
        return None
    spans = filled_forward(upper[start:width])
    pairs = set(zip(spans, lower[start:width], strict=True))
    if min(Counter(spans).values()) < 2 or len(pairs) < len(spans) or not _is_level(spans):
        return None
    # pandas gives the index's names a row of their own, and puts the levels' names where the corner would be.
    has_index_names = not any(below[start:]) and below[0] not in lower[start:]
    is_repeated = all(upper[start:width])
    if not ((has_index_names and any(below)) or is_repeated or len(set(lower[start:width])) < len(spans)):
        return None
    above = spans[0] if len(set(spans)) == 1 else ""
    corner = [low or high for high, low in zip(upper[:start], lower[:start], strict=True)]
    if has_index_names or (is_repeated and start == 1 and fold(corner[0]) != "product"):
        above, corner = (
            max(lower[:start]) or max(upper[:start]) or above,
            below[:start] if has_index_names else [""] * start,
        )
    names = corner + joined_levels(spans, lower[start:width]) + [""] * (len(lower) - width)
    return Header(names, top + 1 + has_index_names, above)
