"""Screens the terms of a matrix: its columns or, if it is transposed, its rows."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from ewdp_ray.common.wording import listing
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables.elasticities.layouts.grid import Grid, not_a_matrix
from ewdp_ray.tables.elasticities.layouts.matrix_labels import Match, match_labels
from ewdp_ray.tables.elasticities.regression.affixes import NONE, find_marks, unquoted, without
from ewdp_ray.tables.elasticities.regression.ignoring import Patterns, flag_to_keep
from ewdp_ray.tables.elasticities.regression.standard_errors import Measure, loosely, measure_of
from ewdp_ray.tables.elasticities.regression.term_screening import Screen, judge_names, screen
from ewdp_ray.tables.elasticities.regression.vocabulary import SUSPECT, Kind, is_price_affix, kind_of
from ewdp_ray.tables.formats.numbers import MISSING
from ewdp_ray.tables.formats.raw_table import cell

_SAMPLED_PRODUCTS = 1000
_NOT_WORDS = r"[0-9#]|(?i:^\W*inf)"
_KEY_OR_ATTRIBUTE = (
    " A column that tells stacked matrices apart is named by --column category=NAME, and one that describes "
    "products by --attribute."
)


class GridTerms(NamedTuple):
    """How what is left of a matrix matches by label, if it has labels.

    `own` are the terms that give each product's own elasticity, and `ignored` the products that do not
    compete. Both are ids as `match` has them.
    """

    match: Match | None
    set_aside: dict[str, Kind]
    own: frozenset[str] = frozenset()
    ignored: frozenset[str] = frozenset()


def screen_grid(grid: Grid, options: ReadOptions, patterns: Patterns, has_own: bool) -> GridTerms:
    """Take the lines that are no competitors out of `grid`, or refuse if there is doubt."""
    if grid.labels is None or grid.headless:
        return GridTerms(None, _drop_unlabelled(grid, patterns))
    sides = _Sides(grid, options.transpose)
    if not sides.products or not sides.terms:
        raise InputError(f"{grid.table.name} has no row with both a label and numbers. Fill in the labels.")
    match = sides.match()
    if not patterns and match.shared == len(match.rows) == len(match.columns):
        return GridTerms(match, {})
    estimates = [
        name for name in grid.headings[:20] if len(name) > 2 and measure_of(name) == Measure.ESTIMATE
    ]
    if estimates and not match.shared and options.layout is None:
        raise not_a_matrix(grid.table, f"{listing(estimates)} is no product")
    set_aside = sides.drop_words(match) | sides.drop_ignored(match, patterns)
    match = sides.match() if set_aside else match
    result = _judged(sides, match, patterns, needs_own=not has_own)
    if not result.marks.of_price:
        _check_products(sides, match, patterns, has_own)
    # Rows and columns that have nothing in common may yet be paired by position, and then all are products.
    if result.marks.matched or match.shared or has_own:
        terms = _texts(sides.terms)
        result.refuse_doubtful(
            grid.table.name, sides.term_noun, terms, "" if options.transpose else _KEY_OR_ATTRIBUTE
        )
    match = _matched(sides, result)
    if income := sides.drop_income(match):
        set_aside |= income
        match = _matched(sides, result)
    if not match.rows:
        raise InputError(
            f"{grid.table.name} has no rows left without {listing([*set_aside, *result.set_aside])}."
        )
    ids = sides.of_terms(match)
    return GridTerms(
        match,
        set_aside | result.set_aside,
        frozenset(ids[label] for label in result.own),
        frozenset(ids[label] for label in result.set_aside if label in ids),
    )


def _drop_unlabelled(grid: Grid, patterns: Patterns) -> dict[str, Kind]:
    """Without row labels, only a matrix that is wider than a square can have columns that are no products."""
    headings = _texts(grid.headings)
    found = dict.fromkeys(sorted(patterns.ignored(headings)), Kind.IGNORED)
    if len(headings) - len(found) > len(grid.cells):
        kinds = judge_names(headings.filter(~headings.is_in(list(patterns.kept(headings)))), _texts([]))
        found = {name: kind for name, kind in kinds.items() if kind != Kind.CONTROL} | found
    grid.drop_lines(found, rows=False)
    return found


class _Sides:
    """A grid's rows and columns, as products and terms."""

    def __init__(self, grid: Grid, transpose: bool) -> None:
        self.grid, self.transpose = grid, transpose
        self.product_noun, self.term_noun = ("column", "row") if transpose else ("row", "column")

    @property
    def products(self) -> list[str]:
        return self._labels(rows=not self.transpose)

    @property
    def terms(self) -> list[str]:
        return self._labels(rows=self.transpose)

    def of_products(self, match: Match) -> dict[str, str]:
        return match.columns if self.transpose else match.rows

    def of_terms(self, match: Match) -> dict[str, str]:
        return match.rows if self.transpose else match.columns

    def match(self) -> Match:
        return match_labels(self._labels(rows=True), self.grid.headings)

    def cells(self) -> pl.DataFrame:
        """`product`, `term` and `text` for the first products."""
        grid = self.grid
        rows = len(grid.cells) if self.transpose else min(len(grid.cells), _SAMPLED_PRODUCTS)
        entries = grid.entries[: _SAMPLED_PRODUCTS if self.transpose else None]
        column, row = np.divmod(np.arange(rows * len(entries)), rows)
        labels = [_texts(grid.labels or []).gather(row), _texts(grid.headings).gather(column)]
        texts = pl.concat([grid.cells[cell(at)].head(rows).cast(pl.String).alias("") for at in entries])
        return pl.DataFrame(
            [*(labels[::-1] if self.transpose else labels), texts], ["product", "term", "text"]
        )

    def drop_words(self, match: Match) -> dict[str, Kind]:
        """Tables of regressions end in rows such as "Store effects: Yes, Yes"."""
        grid, found = self.grid, {}
        if not self.transpose or grid.labels is None or grid.cells[cell(grid.entries[0])].dtype != pl.String:
            return {}
        products = set(match.columns.values())
        for row in (
            grid.cells[cell(grid.entries[0])].str.contains(_NOT_WORDS).not_().fill_null(True).arg_true()
        ):
            texts = [str(grid.cells[cell(at)][row] or "").strip() for at in grid.entries]
            is_words = not any(re.search(_NOT_WORDS, text) for text in texts)
            is_said = any(text.lower() not in MISSING for text in texts)
            if is_words and is_said and match.rows.get(grid.labels[row]) not in {None, *products}:
                found[grid.labels[row]] = Kind.WORDS
        grid.drop_lines(found, rows=True)
        return found

    def drop_income(self, match: Match) -> dict[str, Kind]:
        """Papers put expenditure elasticities beside the matrix or below it, whichever way round it is."""
        lone = _texts(self.lone_products(match))
        found = [label for label in lone.filter(lone.str.contains(SUSPECT)) if kind_of(label) == Kind.INCOME]
        if found and 2 * len(lone) < len(self.products):
            self.grid.drop_lines(found, rows=not self.transpose)
            self.grid.table.notes.append(
                (
                    "orientation",
                    f"{self.grid.table.name} has {listing(found)} among its {self.product_noun}s. If those "
                    f"are a regression's terms, {'drop' if self.transpose else 'give'} --transpose.",
                )
            )
            return dict.fromkeys(found, Kind.INCOME)
        return {}

    def lone_products(self, match: Match) -> list[str]:
        """The labels on the products' side that match no term."""
        terms = set(self.of_terms(match).values())
        return [label for label, name in self.of_products(match).items() if name not in terms]

    def drop_ignored(self, match: Match, patterns: Patterns) -> dict[str, Kind]:
        """A line on the products' side can be ignored too, if it has no counterpart."""
        lone = self.lone_products(match)
        if not patterns or 2 * len(lone) > len(self.products):
            return {}
        ignored = patterns.ignored(_texts(lone))
        self.grid.drop_lines(ignored, rows=not self.transpose)
        return dict.fromkeys(sorted(ignored), Kind.IGNORED)

    def _labels(self, *, rows: bool) -> list[str]:
        if not rows:
            return list(dict.fromkeys(self.grid.headings))
        labelled = zip(self.grid.labels or (), self.grid.has_entries(), strict=True)
        return list(dict.fromkeys(label for label, filled in labelled if label and filled))


def _judged(sides: _Sides, match: Match, patterns: Patterns, *, needs_own: bool) -> Screen:
    """The verdict on the terms under their own labels."""
    products, terms = sides.of_products(match), sides.of_terms(match)
    ids = set(products.values())
    affixes = match.row_affixes if sides.transpose else match.column_affixes

    def sample() -> pl.DataFrame:
        cells = sides.cells()
        texts = cells["text"].str.strip_chars()
        if texts.str.contains(".", literal=True).any():
            texts = texts.str.replace_all(r",([0-9]{3})\b", "${1}")
        return cells.select("product", "term", value=loosely(texts))

    labels = _texts(list(terms))
    is_cut = any(affixes) and not is_price_affix(" ".join(affixes))
    agree = 2 * match.shared > len(products) and (is_cut or not any(affixes) or set(terms.values()) <= ids)
    is_product = pl.Series(
        [terms[label] in ids if agree else label in products for label in terms], dtype=pl.Boolean
    )
    names = _texts(list(dict.fromkeys(ids if agree else products))).sort()
    result = screen(names, labels, is_product, patterns, sample, needs_own=needs_own and not agree)
    if agree and patterns:
        named = patterns.ignored(_texts([name for name in terms.values() if name not in terms]))
        result.set_aside |= {label: Kind.IGNORED for label, name in terms.items() if name in named}
    return result


def _matched(sides: _Sides, result: Screen) -> Match:
    """Drop what is set aside, and match the rest. An ignored product stays, for its own elasticity."""
    match = sides.match()
    products = _texts(sides.products)
    as_product = dict(
        zip(products, without(products, result.marks.products).fill_null(products), strict=True)
    )
    as_term = dict(result.ids.rows())
    if result.marks.matched:
        ids = set(as_product.values())
        stays = {label for label in result.set_aside if as_term.get(label) in ids}
    else:
        ids = set(sides.of_products(match).values())
        stays = {label for label, name in sides.of_terms(match).items() if name in ids}
    sides.grid.drop_lines(set(result.set_aside) - stays, rows=sides.transpose)
    match = sides.match()
    as_term = {label: as_term.get(label, label) for label in sides.terms}
    affixes = [result.marks.products, result.marks.terms[0] if result.marks.terms else NONE]
    if sides.transpose:
        marked = Match(as_term, as_product, affixes[1], affixes[0], result.respelt)
    else:
        marked = Match(as_product, as_term, affixes[0], affixes[1], result.respelt)
    return marked if marked.shared > match.shared else match


def _check_products(sides: _Sides, match: Match, patterns: Patterns, has_own: bool) -> None:
    """Prices and controls on the side of the products show that a matrix is the wrong way round."""
    lone = _texts(sides.lone_products(match))
    terms = _texts(sides.terms)
    kinds = judge_names(lone.filter(~lone.is_in(list(patterns.kept(lone)))), terms)
    # With own elasticities given, or no label in common, a product may well have no counterpart.
    harmless = {Kind.INCOME, *([Kind.CONTROL] if has_own or not match.shared else [])}
    odd = [label for label, kind in kinds.items() if kind not in harmless]
    if 2 * len(lone) > len(sides.products):
        marks = find_marks(terms, lone, 0, needs_own=True)
        if marks.of_price and 2 * marks.matched > min(len(terms), 100):
            odd = lone.filter(without(unquoted(lone), marks.terms[0]).is_not_null()).to_list()
    if odd:
        raise InputError(
            f"{sides.grid.table.name} looks the wrong way round: its {sides.product_noun}s look like a "
            f"regression's terms, such as {listing(odd, 3)}, but are being read as the products whose sales "
            f"respond. {'Drop' if sides.transpose else 'Give'} --transpose. If it is the right way round, "
            f"leave such a {sides.product_noun} out with --ignore NAME, or keep it with "
            f"{flag_to_keep('NAME')}."
        )


def _texts(labels: list[str]) -> pl.Series:
    return pl.Series(labels, dtype=pl.String)
