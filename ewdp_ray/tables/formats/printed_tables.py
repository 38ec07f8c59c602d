"""Tables whose columns are lined up with spaces, as R, pandas, stargazer and esttab print them.

Names may hold spaces and cells may be blank, so a column is whatever lies between two gutters: stretches
that are blank in the header and in every row.
"""

import re
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.estimates import is_footnote, looks_estimate
from ewdp_ray.tables.formats.header import are_model_numbers, filled_forward, joined_levels

Line = tuple[int, str]
Row = tuple[int, list[str]]

_RULE = re.compile(r"[-=_+\s]*")
_FRACTION = re.compile(r"[.,][0-9]")
_HEADER_LINES = 4


@dataclass
class _Column:
    start: int
    end: int
    heading: str
    cells: list[str]

    @property
    def is_numeric(self) -> bool:
        filled = [text for text in self.cells if text]
        return 2 * sum(looks_estimate(text.split()[0]) for text in filled) > len(filled)


def aligned_rows(lines: list[str], name: str) -> list[Row] | None:
    """The header, the rows and any footnotes, with their line numbers. None if it is no such table."""
    numbered = [(at, line.rstrip().removesuffix("\\").rstrip()) for at, line in enumerate(lines, 1)]
    notes = [(at, [line.strip()]) for at, line in numbered if is_footnote(line)]
    rest = [(at, line) for at, line in numbered if not _RULE.fullmatch(line) and not is_footnote(line)]
    table: list[Row] = []
    while any(_has_estimates(line) for _, line in rest):
        panel, rest = _panel(rest)
        if panel is None:
            return None
        table = _side_by_side(table, panel, name) if table else panel
    if not table:
        return None
    _check_whole(lines, table, name)
    width = len(table[0][1])
    return table + [(at, cells + [""] * (width - 1)) for at, cells in notes]


def _has_estimates(line: str) -> bool:
    """Whether a line ends in cells of a table, one of which is no whole number: a header's ids may be."""
    tokens = line.split()
    is_cell = [looks_estimate(token) for token in tokens]
    ends_well = any(is_cell[-2:]) or "  " in line.strip()
    return ends_well and any(cell and _FRACTION.search(t) for t, cell in zip(tokens, is_cell, strict=True))


def _panel(lines: list[Line]) -> tuple[list[Row] | None, list[Line]]:
    """The first table among the lines, and the lines below it. A wide matrix is printed as several."""
    first = next(at for at, (_, line) in enumerate(lines) if _has_estimates(line))
    cells = sum(map(looks_estimate, lines[first][1].split()[1:]))
    above = [
        at
        for at in range(max(0, first - _HEADER_LINES), first)
        if not are_model_numbers(lines[at][1].split()) and not _is_subheading(lines[at][1])
    ]
    if not above:
        return None, []
    # The header reaches as far to the right as the rows do. pandas puts its index's names on a line below.
    reach = len(lines[first][1]) - len(lines[first][1].split()[-1]) - 2
    wide = [at for at in above if len(lines[at][1]) >= reach and 2 * len(lines[at][1].split()) >= cells]
    top = wide[-1] if wide else above[-1]
    last = next((at for at in range(first + 1, len(lines)) if _starts_panel(lines, at, first)), len(lines))
    body = [(at, line) for at, line in lines[first:last] if _is_row(line)]
    index = next((lines[at][1] for at in above if at > top), "")
    columns = _columns(lines[top][1], index, [line for _, line in body])
    if len(columns) < 2 or not any(column.is_numeric for column in columns):
        return None, []
    if _name_two_levels(columns, lines[top - 1][1] if top else "") and not index:
        columns[0].heading = ""  # It named a level of the columns.
    _fill_outer_labels(columns)
    rows = [(number, [column.cells[at] for column in columns]) for at, (number, _) in enumerate(body)]
    return [(lines[top][0], [column.heading for column in columns]), *rows], lines[last:]


def _name_two_levels(columns: list[_Column], upper: str) -> bool:
    """Where headings repeat, pandas has an upper level, with each name over the first of its columns."""
    numeric = [column for column in columns if column.is_numeric and column.heading]
    lower = [column.heading for column in numeric]
    if len(set(lower)) < len(lower):
        ends = [max(0, numeric[0].start - 1), *(column.end for column in numeric)]
        spans = filled_forward([upper[start:end].strip() for start, end in pairwise(ends)])
        for column, name in zip(numeric, joined_levels(spans, lower), strict=True):
            column.heading = name
    return len(set(lower)) < len(lower)


def _fill_outer_labels(columns: list[_Column]) -> None:
    """pandas prints an outer label of its index once, for all the inner ones that follow."""
    labels = list(takewhile(lambda column: not column.is_numeric, columns))
    if len(labels) > 1 and all(labels[-1].cells):
        for column in labels[:-1]:
            column.cells = filled_forward(column.cells)


def _is_subheading(line: str) -> bool:
    """esttab, Stata and R's tibbles may say below each column's name what its cells hold."""
    return all(re.fullmatch(r"b(?:/\w+)*|OLS|IV|<\w+>", token) for token in line.split())


def _is_row(line: str) -> bool:
    return "  " in line.strip() or any(map(looks_estimate, line.split())) or line.split()[-1] in ("NA", "NaN")


def _starts_panel(lines: list[Line], at: int, first: int) -> bool:
    """Whether a line is a header over the first row's label again."""
    label = re.split(r"\s{2,}|\s(?=[-.\d])", lines[first][1].strip())[0]
    if _has_estimates(lines[at][1]) or lines[at][1].strip().startswith(("(", "[")):
        return False
    below = [line for _, line in lines[at + 1 : at + 3] if _has_estimates(line)]
    return bool(below) and below[0].strip().startswith(label + " ")


def _columns(header: str, index: str, body: list[str]) -> list[_Column]:
    lines = [header, index, *body]
    used = np.zeros(max(map(len, lines)) + 2, dtype=bool)
    for line in lines:
        used[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le"), "<u4") != ord(" ")
    edges = np.flatnonzero(used[1:] != used[:-1]).tolist()

    def column(start: int, end: int) -> _Column:
        heading = index[start:end].strip() or header[start:end].strip()
        return _Column(start, end, heading, [line[start:end].strip() for line in body])

    columns = [column(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]
    at = 0
    while at < len(columns):
        if (other := _joins(columns, at)) is None:
            at += 1
        else:
            at = min(at, other)
            columns[at : at + 2] = [column(columns[at].start, columns[at + 1].end)]
    return columns


def _joins(columns: list[_Column], at: int) -> int | None:
    """The neighbour that a column is only a part of: a word of its heading or its names, or its stars."""
    this = columns[at]
    gaps = [np.inf, *(b.start - a.end for a, b in pairwise(columns[max(0, at - 1) : at + 2])), np.inf]
    left, right = gaps[1:3] if at else (np.inf, gaps[1])
    if not any(this.cells) and min(left, right) == 1:
        return at + 1 if right == 1 else at - 1
    if this.heading:
        return None
    if right == 1:
        after = columns[at + 1]
        is_outer_label = at == 0 and this.cells[0] and not all(this.cells) and all(after.cells)
        if is_outer_label and not after.is_numeric and not after.heading:
            return None
        if not after.heading or (not after.is_numeric and not this.is_numeric and not all(this.cells)):
            return at + 1
    before = columns[at - 1]
    is_inner_label = at == 1 and all(this.cells) and not all(before.cells) and not this.is_numeric
    return at - 1 if left == 1 and not is_inner_label else None


def _side_by_side(table: list[Row], panel: list[Row], name: str) -> list[Row]:
    if [cells[0] for _, cells in table[1:]] != [cells[0] for _, cells in panel[1:]]:
        raise InputError(
            f"{name}, row {panel[0][0]:,} starts a second table, whose rows are not those of the first. "
            "Give each table a file of its own."
        )
    return [(number, cells + more[1:]) for (number, cells), (_, more) in zip(table, panel, strict=True)]


def _check_whole(lines: list[str], table: list[Row], name: str) -> None:
    if any(line.startswith("symmetric ") for line in lines[:10]):
        raise InputError(f"{name} has half of a symmetric matrix. List it again with Stata's option nohalf.")
    omits = any(re.match(r"\s*\[ reached |# .* more (?:rows|variables)", line) for line in lines)
    if omits or any("..." in cells for _, cells in table):
        raise InputError(f"{name} was printed with rows or columns left out. Export the table as CSV.")
