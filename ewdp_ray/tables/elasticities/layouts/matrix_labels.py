"""Matches a matrix's row labels with its column labels."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from ewdp_ray.common.wording import fold
from ewdp_ray.tables.elasticities.regression.affixes import Affixes, cuts, is_clean


class Match(NamedTuple):
    """The product id behind each label, and the (prefix, suffix) that was cut from each side.

    `respelt` has the (row, column) labels that agree only apart from case, punctuation or leading zeros.
    """

    rows: dict[str, str]
    columns: dict[str, str]
    row_affixes: Affixes = ("", "")
    column_affixes: Affixes = ("", "")
    respelt: Sequence[tuple[str, str]] = ()

    def row_id(self, label: str) -> str:
        """The id behind a row's label, even if it took no part in the matching."""
        prefix, suffix = self.row_affixes
        return self.rows.get(label) or label.removeprefix(prefix).removesuffix(suffix) or label

    @property
    def shared(self) -> int:
        """How many products have both a row and a column."""
        return len(set(self.rows.values()) & set(self.columns.values()))


def match_labels(rows: Sequence[str], columns: Sequence[str]) -> Match:
    """Cut the least from the labels that makes the most of them agree."""
    rows, columns = list(dict.fromkeys(rows)), list(dict.fromkeys(columns))
    if not rows or not columns:
        return Match({row: row for row in rows}, {column: column for column in columns})
    row_cuts, column_cuts = cuts(rows), cuts(columns)
    row_sets = {affixes: set(ids.values()) for affixes, ids in row_cuts.items()}
    column_sets = {affixes: set(ids.values()) for affixes, ids in column_cuts.items()}
    clean_rows = {affixes for affixes, ids in row_sets.items() if is_clean(list(ids), affixes)}
    clean_columns = {affixes for affixes, ids in column_sets.items() if is_clean(list(ids), affixes)}

    def merit(cut: tuple[Affixes, Affixes]) -> tuple[int, bool, int]:
        shared = len(row_sets[cut[0]] & column_sets[cut[1]])
        return shared, cut[0] in clean_rows and cut[1] in clean_columns, -len("".join(cut[0] + cut[1]))

    row_affixes, column_affixes = max(product(row_cuts, column_cuts), key=merit)
    cut = _respelt(Match(row_cuts[row_affixes], column_cuts[column_affixes], row_affixes, column_affixes))
    # R's "X007" has a prefix only where an id starts with a digit, and is better read as a respelling.
    whole = _respelt(Match(row_cuts["", ""], column_cuts["", ""]))
    return whole if whole.shared > cut.shared else cut


def is_counter(labels: Sequence[str]) -> bool:
    """Whether labels only number things in order, as "0, 1, 2" and "V1, V2, V3" do."""
    first = re.fullmatch(r"(\D*)([01])(\D*)", labels[0]) if labels else None
    return first is not None and all(
        label == f"{first[1]}{number}{first[3]}" for number, label in enumerate(labels, int(first[2]))
    )


def _respelt(match: Match) -> Match:
    """Pair what is left over where only one row and one column have the same letters and digits."""
    shared = set(match.rows.values()) & set(match.columns.values())
    columns, respelt = dict(match.columns), []
    for spelling in (_letters, lambda text: _letters(text).lstrip("0")):
        rows = {label: spelling(name) for label, name in match.rows.items() if name not in shared}
        spare = {label: spelling(name) for label, name in columns.items() if name not in shared}
        row_counts, column_counts = Counter(rows.values()), Counter(spare.values())
        row_of = {key: label for label, key in rows.items() if row_counts[key] == column_counts[key] == 1}
        for label, key in spare.items():
            if key in row_of:
                columns[label] = match.rows[row_of[key]]
                shared.add(columns[label])
                respelt.append((row_of[key], label))
    return match._replace(columns=columns, respelt=respelt)


def _letters(text: str) -> str:
    return fold(re.sub(r"^X(?=\d)|(?<=\d)\.0$", "", text))
