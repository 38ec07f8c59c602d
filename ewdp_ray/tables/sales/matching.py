"""Which sales belong to which of a table's products, and so what is worked out for each category."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from ewdp_ray.common.wording import counted, fold, listing, nearest, quote
from ewdp_ray.demand.panel.rows import LONE_AT
from ewdp_ray.errors import InputError
from ewdp_ray.tables.elasticities.catalogue import Catalogue
from ewdp_ray.tables.elasticities.layouts.long import RELATIVE
from ewdp_ray.tables.formats.dictionary import DEFAULT_CATEGORY
from ewdp_ray.tables.sales.compact_sales import Sales

_SEARCHED_FOR_A_LIKENESS = 2000


class Models(NamedTuple):
    """One category's, under the sales' ids.

    `roster` has every product that results must account for, with the reason if it cannot be tested.
    `lists` has each model's competitors, or is None if they are to be estimated. `spellings` has the
    table's ids where they differ. `values` has each model's own elasticity and the values of its list,
    which are strengths if they are `relative`.
    """

    roster: dict[str, str]
    lists: dict[str, list[str]] | None
    spellings: dict[str, str]
    values: dict[str, tuple[float | None, list[float]]]
    relative: bool = False


class Described(NamedTuple):
    """Each attribute's value by product, and the unit costs that are known, by model."""

    attributes: dict[str, dict[str, str]]
    costs: dict[str, float]


@dataclass(eq=False)
class CategorySales:
    """A category's part of the sales: `products` from the sales' `categories`, or all of theirs if None."""

    models: Models
    categories: list[str] = field(default_factory=list)
    products: set[str] | None = None


class Matching(NamedTuple):
    """`categories` are by the name that results go under, and `notes` are (category, warning)."""

    categories: dict[str, CategorySales]
    notes: list[tuple[str | None, str]]
    matched: int = 0
    table_only: int = 0
    sales_only: int = 0
    estimates: bool = False


def without_table(sales: Sales) -> Matching:
    """Every product of the sales is to be estimated, within its own category."""
    models = sales.members.group_by("category", maintain_order=True).agg("model")
    shares = {
        name: CategorySales(Models(dict.fromkeys(ids, ""), None, {}, {}), [name])
        for name, ids in models.iter_rows()
    }
    return Matching(shares, [], estimates=True)


def match(catalogue: Catalogue, sales: Sales) -> Matching:
    """Ids must agree but for the spaces around an @. The table's categories decide who may compete."""
    if not catalogue.names_competitors:
        raise InputError(
            "The table does not say who each product's competitors are, so none can be found missing. "
            "Name that column with --column competitor=NAME, or leave out the table to estimate one."
        )
    sold = sales.members.select(sold_in="category", item="product", group="group", model="model", key="model")
    products = _find_products(catalogue.members().select("category", "product", "own"), sold)
    found = products.drop_nulls("model")
    if found.is_empty():
        raise _no_match(products, sales)
    terms = _find_competitors(catalogue.terms().drop_nulls("competitor"), found, sold)
    relative = catalogue.understood["layout"] == RELATIVE
    shares: dict[str, CategorySales] = defaultdict(
        lambda: CategorySales(Models({}, {}, {}, {}, relative), products=set())
    )
    for category, product, model in products.select("category", "product", "model").iter_rows():
        shares[category].models.roster[model or product] = "" if model else "not_in_sales"
    _add_lists(shares, found, terms.drop_nulls("model"))
    unmatched = sold.join(found, on=["sold_in", "model"], how="anti")
    _add_unmatched(shares, found, unmatched)
    notes = _category_notes(found) + _absence_notes(products, terms, unmatched)
    return Matching(
        dict(sorted(shares.items())), notes, len(found), len(products) - len(found), len(unmatched)
    )


def _key(ids: pl.Expr, sold: pl.DataFrame) -> pl.Expr:
    """The sales' own spelling of each id. One that they have as it stands is never respelt."""

    def spaced(texts: pl.Expr) -> pl.Expr:
        return texts.str.replace_all(r"\s*@\s*", " @ ")

    known = sold.select(pl.col("model").unique()).filter(pl.col("model").str.contains("@", literal=True))
    known = known.with_columns(key=spaced(pl.col("model")))
    single = known.filter(pl.col("key").is_unique())
    respelt = spaced(ids).replace(single["key"], single["model"])
    return pl.when(ids.is_in(known["model"].implode())).then(ids).otherwise(respelt)


def _find_products(products: pl.DataFrame, sold: pl.DataFrame) -> pl.DataFrame:
    """Categories of the same name are paired first, since ids may start again in each.

    The products of the others are looked for among the sales' remaining categories.
    """
    theirs = sold["sold_in"].unique().sort().to_list()
    folded = {fold(name): name for name in theirs} | {name: name for name in theirs}
    names = products["category"].unique().to_list()
    paired = {name: folded.get(name, folded.get(fold(name))) for name in names}
    keyed = products.with_columns(
        key=_key(pl.col("product"), sold),
        sold_in=pl.col("category").replace_strict(paired, return_dtype=pl.String),
    )
    remaining = sold.filter(~pl.col("sold_in").is_in(set(filter(None, paired.values()))))
    parts = [
        keyed.drop_nulls("sold_in").join(
            sold.unique(["sold_in", "key"], keep="first"), ["sold_in", "key"], "left"
        ),
        keyed.filter(pl.col("sold_in").is_null()).drop("sold_in").join(_unique_ids(remaining), "key", "left"),
    ]
    return pl.concat(parts, how="diagonal").drop("key").sort("category", "product")


def _unique_ids(sold: pl.DataFrame) -> pl.DataFrame:
    return sold.filter(pl.col("key").is_unique())


def _find_competitors(terms: pl.DataFrame, found: pl.DataFrame, sold: pl.DataFrame) -> pl.DataFrame:
    """A competitor is looked for in its product's store and category, and then in the other categories."""
    owners = found.select("category", "product", "sold_in", "group", owner="model")
    suffix = " @ " + pl.col("group").str.replace_all(LONE_AT, "${1}@${2}${3}")
    key = _key(pl.col("competitor"), sold)
    in_store = (pl.col("group") == "") | key.str.ends_with(suffix)
    terms = terms.join(owners, ["category", "product"], maintain_order="left").select(
        "category",
        "owner",
        "competitor",
        "value",
        "sold_in",
        key=pl.when(in_store).then(key).otherwise(pl.col("competitor") + suffix),
    )
    near = terms.join(sold, ["sold_in", "key"], maintain_order="left")
    rest = terms.join(sold, ["sold_in", "key"], "anti").drop("sold_in")
    far = rest.join(_unique_ids(sold), "key", "left")
    return pl.concat([near, far], how="diagonal").sort("category", "owner", "competitor")


def _add_lists(shares: dict[str, CategorySales], found: pl.DataFrame, terms: pl.DataFrame) -> None:
    lists: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for category, product, model, own in found.select("category", "product", "model", "own").iter_rows():
        lists[category][model], shares[category].models.values[model] = [], (own, [])
        if product != model:
            shares[category].models.spellings[model] = product
    for category, owner, listed, values in (
        terms.group_by("category", "owner").agg("model", "value").iter_rows()
    ):
        shares[category].models.values[owner][1].extend(values)
        lists[category][owner] = listed
    needed = pl.concat(each.select("category", "sold_in", "item") for each in (found, terms)).unique()
    for category, sold_in, items in (
        needed.group_by("category").agg(pl.col("sold_in").unique(), "item").rows()
    ):
        shares[category] = CategorySales(
            shares[category].models._replace(lists=lists[category]), sorted(sold_in), set(items)
        )


def _add_unmatched(shares: dict[str, CategorySales], found: pl.DataFrame, unmatched: pl.DataFrame) -> None:
    """A product that the table lacks may still be a competitor, if it is clear which category it is in."""
    owners = dict(found.group_by("sold_in").agg(pl.col("category").unique()).iter_rows())
    for sold_in, item, model in unmatched.select("sold_in", "item", "model").iter_rows():
        is_clear = len(owners.get(sold_in, ())) == 1
        share = shares[owners[sold_in][0] if is_clear else sold_in]
        share.models.roster.setdefault(model, "not_in_table")
        if is_clear and share.products is not None:
            share.products.add(item)


def _category_notes(found: pl.DataFrame) -> list[tuple[str | None, str]]:
    notes: list[tuple[str | None, str]] = []
    for category, sold_in in (
        found.group_by("category", maintain_order=True).agg(pl.col("sold_in").unique()).rows()
    ):
        others = sorted(name for name in sold_in if fold(name) != fold(category) and name != DEFAULT_CATEGORY)
        if others and (category != DEFAULT_CATEGORY or len(others) > 1):
            notes.append((category, f"Its ids were found in the sales under {listing(others)}."))
    return notes


def _absence_notes(
    products: pl.DataFrame, terms: pl.DataFrame, unmatched: pl.DataFrame
) -> list[tuple[str | None, str]]:
    spare = unmatched["model"].head(_SEARCHED_FOR_A_LIKENESS).to_list()
    notes: list[tuple[str | None, str]] = []
    absent = products.filter(pl.col("model").is_null())
    for category, ids in absent.group_by("category", maintain_order=True).agg("product").iter_rows():
        like = nearest(ids[0], spare, 0.85) if len(notes) < 10 else None
        hint = (
            "" if like is None else f" The sales have {quote(like)}: if that is the same, spell them alike."
        )
        notes.append(
            (category, f"The sales lack {counted(len(ids), 'product')} of the table: {listing(ids)}.{hint}")
        )
    rivals = terms.filter(pl.col("model").is_null()).select("category", product="competitor").unique()
    rivals = rivals.join(absent, ["category", "product"], "anti").sort("category", "product")
    for category, ids in rivals.group_by("category", maintain_order=True).agg("product").iter_rows():
        message = f"The sales lack {counted(len(ids), 'listed competitor')}, so models are tested without: "
        notes.append((category, f"{message}{listing(ids)}."))
    return notes


def _no_match(products: pl.DataFrame, sales: Sales) -> InputError:
    ours, theirs = products["product"], sales.members["model"]
    has_groups = bool((sales.members["group"] != "").any())
    fix = "Spell them alike, or name the columns with --column product=NAME and --sales-column product=NAME."
    if has_groups and ours.is_in(sales.members["product"].implode()).any():
        fix = "The table has one model for all the stores, so leave out --by."
    elif not has_groups and ours.str.contains("@", literal=True).any():
        fix = "If the table has a model for each store, add --by with the sales' column of stores."
    return InputError(
        f"No product of the table is in {sales.name}. The table has {listing(ours.head(3).to_list())}, "
        f"and the sales have {listing(theirs.head(3).to_list())}. {fix}"
    )
