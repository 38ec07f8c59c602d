"""Finds the text around ids that marks a term as a price, as in "log_price_Tonic" and "Price of Tonic"."""

import re
from collections.abc import Iterator
from os.path import commonprefix
from typing import NamedTuple

import polars as pl

from ewdp_ray.tables.elasticities.regression.vocabulary import (
    FILLER,
    is_price_affix,
    is_sales_affix,
    kind_of,
    mentions_price,
    words,
)

Affixes = tuple[str, str]
NONE: Affixes = ("", "")

_SEPARATORS = " _-.:/|"
_LONGEST_AFFIX = 60
_SAMPLE = 300
_MOST_WORDS = 6


class Marks(NamedTuple):
    """What all products' labels carry, and each way in which terms carry a product's id.

    `of_price` says that the latter mean "price". `matched` counts the products that were found in a term.
    """

    products: Affixes = NONE
    terms: tuple[Affixes, ...] = ()
    of_price: bool = False
    matched: int = 0


def find_marks(products: pl.Series, terms: pl.Series, bare: int, *, needs_own: bool) -> Marks:
    """The marks on `terms`, none of which is a product as it stands, whereas `bare` other terms are.

    A mark that does not mean "price" may be part of a name, like "Diet ". It is cut only if the table
    `needs_own` elasticities from its terms, and has none without that.
    """
    if terms.is_empty() or products.is_empty() or bare > len(terms):
        return Marks()
    sample = unquoted(_spread(terms))
    pieces = pl.DataFrame(
        [piece for term in sample for piece in _pieces(term)], ["prefix", "suffix", "id"], orient="row"
    )
    pieces = pieces.with_columns(id=spelling(pieces["id"].cast(pl.String)))
    found = []
    for cut in cuts(_spread(products).to_list()):
        if not (cut == NONE or needs_own or is_sales_affix(" ".join(cut))):
            continue
        if (ids := without(products, cut)).has_nulls():
            continue
        known = pieces.filter(pl.col("id").is_in(spelling(ids).implode()) & (pl.col("id") != ""))
        counts = {(a, b): n for a, b, n in known.group_by("prefix", "suffix").len().rows()}
        marks = _choose(cut, counts, needs_own, bare, min(len(products), len(sample)))
        if marks.matched * len(terms) >= max(1, bare * len(sample)) and not (bare and cut in marks.terms):
            clean = is_clean(ids.head(_SAMPLE).to_list(), cut)
            found.append(((marks.of_price, marks.matched, clean, -len("".join(cut))), marks))
    return max(found)[1] if found else _shared_price(sample.to_list(), bare)


def _choose(cut: Affixes, counts: dict[Affixes, int], needs_own: bool, bare: int, most: int) -> Marks:
    # Punctuation beside an id matches either way, and belongs to the affix.
    ranked = sorted(counts, key=lambda affixes: (-counts[affixes], -len("".join(affixes)), affixes))
    # "P1" is an id as often as it is the price of 1.
    prices = [a for a in ranked if is_price_affix(" ".join(a)) and (needs_own or len("".join(a)) > 1)]
    if prices:
        return Marks(cut, tuple(prices), True, sum(counts[affixes] for affixes in prices))
    others = [affixes for affixes in ranked if not any(map(kind_of, affixes))]
    if cut != NONE and NONE in others and (needs_own or is_sales_affix(" ".join(cut))):
        return Marks(cut, (NONE,), False, counts[NONE]) if 2 * counts[NONE] > most else Marks()
    if not needs_own or bare or not others or others[0] == NONE:
        return Marks()
    best = counts[others[0]]
    alone = len(others) == 1 or counts[others[1]] < best
    return Marks(cut, (others[0],), False, best) if alone and 2 * best > most else Marks()


def _shared_price(terms: list[str], bare: int) -> Marks:
    """Where no competitor is a product, only a mark that they all have can be found."""
    terms = [term for term in terms if kind_of(term, among_identifiers=True) is None]
    if bare or len(terms) < 2:
        return Marks()
    found = [
        (is_clean(list(ids.values()), cut), -len("".join(cut)), cut)
        for cut, ids in cuts(terms).items()
        if len("".join(cut)) > 2 and is_price_affix(" ".join(cut))
    ]
    return Marks(NONE, (max(found)[2],), True) if found else Marks()


def price_mark(labels: list[str]) -> Affixes:
    """The mark of a price that all labels have, if any."""
    return next(iter(_shared_price(labels, 0).terms), NONE) if mentions_price(labels[0]) else NONE


def without_price_mark(labels: list[str]) -> list[str]:
    """The ids behind labels that are all marked as prices, and otherwise the labels."""
    if (mark := price_mark(labels)) == NONE:
        return labels
    ids = without(pl.Series(labels), mark)
    # "price_1, price_2" only number the columns.
    return labels if ids.has_nulls() or ids.str.contains("^[0-9]{1,2}$").all() else ids.to_list()


def _spread(labels: pl.Series) -> pl.Series:
    return pl.concat([labels.gather_every(1 + len(labels) // _SAMPLE), labels.tail(1)]).unique().sort()


def _pieces(term: str) -> Iterator[tuple[str, str, str]]:
    """Each way to cut whole words from a term's ends, as (prefix, suffix, what is left)."""
    edges = [at for at in range(1, len(term)) if _parts_words(term[at - 1], term[at])]
    # Stata's users write "lnpfizz" too.
    edges += [found.end() for found in [re.match("(?i)(?:log|ln|l)_?p(?:rice)?|price", term)] if found]
    starts = [0, *(at for at in sorted(set(edges)) if term[at : at + 1].isalnum())][:_MOST_WORDS]
    ends = [*(at for at in edges if term[at - 1].isalnum()), len(term)][-_MOST_WORDS:]
    for start in starts:
        for end in ends:
            # An id may end in a mark of its own, as "Cola (diet)" does.
            if start < end and is_balanced(term[start:end]) and (end < len(term) or term[-1] not in "_."):
                yield term[:start], term[end:], term[start:end]


def _parts_words(before: str, after: str) -> bool:
    changes = before.isdigit() != after.isdigit() or (before.islower() and after.isupper())
    return changes or not before.isalnum() or not after.isalnum()


def unquoted(terms: pl.Series) -> pl.Series:
    """Terms without the quoting that R's and patsy's formulas put around a name with spaces."""
    return terms.str.replace_all("`", "", literal=True).str.replace(r"""Q\(["'](.*)["']\)""", "${1}")


def spelling(ids: pl.Series) -> pl.Series:
    """What is left of ids when a package has made variables' names of them."""
    return ids.str.replace(r"^X([0-9])", "${1}").str.to_lowercase().str.replace_all(r"[^\p{L}\p{N}]", "")


def without(labels: pl.Series, affixes: Affixes) -> pl.Series:
    """Each label without the affixes, or a null if it does not carry them."""
    prefix, suffix = affixes
    carries = labels.str.starts_with(prefix) & labels.str.ends_with(suffix)
    carries &= labels.str.len_chars() > len(prefix) + len(suffix)
    return labels.str.strip_prefix(prefix).str.strip_suffix(suffix).set(~carries.fill_null(False), None)


def is_balanced(text: str) -> bool:
    """Whether every bracket is closed."""
    return text.count("(") == text.count(")") and text.count("[") == text.count("]")


def is_clean(ids: list[str], affixes: Affixes) -> bool:
    """Whether a cut left none of the affix behind, as the "of" of "Price of" or the end of "log(...)"."""
    if affixes == NONE:
        return True
    for affix, end in zip(affixes, (0, -1), strict=True):
        outer = {parts[end] if len(parts := words(name)) > 1 else "" for name in ids}
        if affix and len(outer) == 1 and outer <= FILLER - {"l", "the"}:
            return False
    return 2 * sum(map(is_balanced, ids)) > len(ids)


def cuts(labels: list[str]) -> dict[Affixes, dict[str, str]]:
    """The ids that result from each way of cutting whole words, which all labels share, from their ends."""
    backwards = [label[::-1] for label in labels]
    prefixes = _shared_starts(labels, backwards=False)
    suffixes = [start[::-1] for start in _shared_starts(backwards, backwards=True)]
    found = {}
    for prefix in prefixes:
        for suffix in suffixes:
            ids = [label[len(prefix) : max(0, len(label) - len(suffix))] for label in labels]
            if all(ids):
                found[prefix, suffix] = dict(zip(labels, ids, strict=True))
    return found


def _shared_starts(labels: list[str], *, backwards: bool) -> list[str]:
    shared = commonprefix(labels)[:_LONGEST_AFFIX]  # noqa: RUF071 (these are not paths)

    def ends_a_word(label: str, at: int) -> bool:
        inner, outer = label[at : at + 1], label[at - 1]
        before, after = (inner, outer) if backwards else (outer, inner)
        changes = before.isdigit() != after.isdigit() or (before.islower() and after.isupper())
        return not outer.isalnum() or changes

    starts = [
        shared[:at]
        for at in range(1, len(shared) + 1)
        # A separator that every label has belongs to the affix, not to the id.
        if not (at < len(shared) and shared[at] in _SEPARATORS)
        and all(ends_a_word(label, at) for label in labels)
    ]
    return ["", *starts[:3], *starts[3:][-2:]]
