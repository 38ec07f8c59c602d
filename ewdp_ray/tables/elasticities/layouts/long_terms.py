"""Screens the terms of a long table, once all its rows are in: a product may come in any file."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from ewdp_ray.common.wording import fold, listing, quote
from ewdp_ray.errors import InputError
from ewdp_ray.tables.elasticities.layouts.long import RELATIVE, SELF_PAIRS
from ewdp_ray.tables.elasticities.layouts.pair_rows import Pairs, Relabelling
from ewdp_ray.tables.elasticities.layouts.stores import AT
from ewdp_ray.tables.elasticities.regression.affixes import NONE, find_marks, without
from ewdp_ray.tables.elasticities.regression.ignoring import Patterns
from ewdp_ray.tables.elasticities.regression.term_screening import Screen, screen
from ewdp_ray.tables.elasticities.regression.vocabulary import mentions_price


class LongForm(NamedTuple):
    """`has_stores` says that ids end in their store, and `of_terms` that competitors are headed as terms."""

    layout: str
    has_stores: bool
    of_terms: bool


def screen_pairs(pairs: Pairs, patterns: Patterns, form: LongForm) -> Screen:
    """Judge the competitors of closed `pairs`, and have them relabelled to match."""
    is_modelled, is_described, is_term = pairs.uses()
    is_product = is_modelled | is_described
    if not patterns and not (is_term & ~is_product).any():
        return Screen()
    names, stores = _without_stores(pairs.ids.texts) if form.has_stores else (pairs.ids.texts, None)
    products, terms = names.filter(is_modelled), names.filter(is_term)
    known = pl.Series(is_product[is_term])
    if stores is not None:
        products, terms = products.unique().sort(), terms.unique().sort()
        known = terms.is_in(names.filter(is_product).implode())

    def sample() -> pl.DataFrame:
        rows = pairs.first_rows()
        return rows.select(
            "value", product=names.gather(rows["product"]), term=names.gather(rows["competitor"])
        )

    needs_own = form.layout == SELF_PAIRS
    result = screen(products, terms, known, patterns, sample, needs_own=needs_own, of_terms=form.of_terms)
    if not result.marks.matched and not known.any():
        _check_sides(pairs.name, products, terms, needs_own)
    result.refuse_doubtful(pairs.name, "term", terms)
    if result.set_aside or result.own or len(result.ids) or result.marks.products != NONE:
        as_product = without(names, result.marks.products).fill_null(names)
        as_term = names.replace(result.ids["term"], result.ids["id"])
        if result.marks.of_price:
            # A product's bare name is then a dummy, and not its own price.
            as_term = as_term.set(names.is_in(list(result.set_aside)) & (as_term == names), None)
        if stores is not None:
            as_product, as_term = as_product + stores, as_term + stores
        pairs.relabel(
            Relabelling(
                as_product.set(pl.Series(~is_product), None),
                as_term.set(pl.Series(~is_term), None),
                names.is_in([*result.set_aside, *result.own]),
                names.is_in(result.own),
                own_is_pair=form.layout == RELATIVE,
            )
        )
    return result


def _without_stores(ids: pl.Series) -> tuple[pl.Series, pl.Series]:
    parts = ids.str.extract_groups(f"(?s)^(.*)({AT}.*)$").struct.unnest()
    return parts["1"].fill_null(ids), parts["2"].fill_null("")


def _check_sides(table: str, products: pl.Series, terms: pl.Series, needs_own: bool) -> None:
    if not any(map(mentions_price, products.gather_every(1 + len(products) // 100))):
        return
    marks = find_marks(terms, products, 0, needs_own=True)
    # With own elasticities at hand, "p_1" may well be product 1.
    is_plain = marks.of_price and (needs_own or len(fold("".join(marks.terms[0]))) > 1)
    if is_plain and 2 * marks.matched > min(len(terms), 100):
        swap = "Swap the ids with --column product=NAME --column competitor=NAME"
        raise InputError(
            f"{table} looks the wrong way round: ids marked {quote(''.join(marks.terms[0]))} are being read "
            f"as the products whose sales respond, and {listing(terms.to_list(), 2)} as prices. {swap}"
            + (", or with --transpose." if needs_own else ".")
        )


def notes_of(result: Screen, table: str) -> Iterator[tuple[str, str]]:
    """Warnings about terms that compete on trust."""
    if result.respelt:
        product, term = result.respelt[0]
        yield (
            "labels_respelt",
            f"{table}: {len(result.respelt):,} of the terms matched a product only apart from case or "
            f"punctuation, as {quote(term)} did {quote(product)}. The products' spelling is kept.",
        )
    if result.rowless:
        yield (
            "competitor_only",
            f"{table}: {listing(result.rowless, 5)} {'is' if len(result.rowless) == 1 else 'are'} never a "
            "product, and so can compete but cannot be modelled. Leave out any control with --ignore NAME.",
        )
