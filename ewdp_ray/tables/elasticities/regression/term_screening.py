"""Tells the competitors among a table's terms from all else that a regression has.

A competitor is a product. A term that is never one is a *stranger*: it may be a real competitor with no
regression of its own, and is taken as one unless its name or its values say otherwise.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import polars as pl

from ewdp_ray.common.wording import fold, listing
from ewdp_ray.errors import InputError
from ewdp_ray.tables.elasticities.regression import vocabulary
from ewdp_ray.tables.elasticities.regression.affixes import (
    NONE,
    Marks,
    find_marks,
    spelling,
    unquoted,
    without,
)
from ewdp_ray.tables.elasticities.regression.ignoring import Patterns, flag_to_keep, flags_for
from ewdp_ray.tables.elasticities.regression.vocabulary import IDENTIFIER, Kind, kind_of

# Rows of `product`, `term` and `value`, from the table's first products.
Sample = Callable[[], pl.DataFrame]

_INTERACTION = r"[:#*\u00d7^]| x |_x_|_X_"
_NOT_AN_ID = {"index", "idx", "lag", "lagged", "sq", "squared", "avg", "mean", "average", "category", "ratio"}
_LARGEST_ELASTICITY = 50
_SAMPLED_PRODUCTS = 1000


@dataclass
class Screen:
    """The verdict on a table's terms.

    `ids` has the id behind each stranger that competes under another name, and `own` the strangers that
    stand for each regression's own price. `respelt` has (product, term) for ids that are spelt two ways.
    `rowless` are the strangers that compete and are no product, if there is cause to point them out.
    """

    marks: Marks = field(default_factory=Marks)
    ids: pl.DataFrame = field(
        default_factory=lambda: pl.DataFrame(schema={"term": pl.String, "id": pl.String})
    )
    own: list[str] = field(default_factory=list)
    set_aside: dict[str, Kind] = field(default_factory=dict)
    doubtful: dict[str, Kind] = field(default_factory=dict)
    respelt: list[tuple[str, str]] = field(default_factory=list)
    rowless: list[str] = field(default_factory=list)

    def refuse_doubtful(self, table: str, noun: str, terms: pl.Series, fix: str = "") -> None:
        """Stop if a term may or may not be a competitor. `noun` is what the table's terms are called."""
        if not self.doubtful:
            return
        names = list(self.doubtful)
        one = len(names) == 1
        flags = flags_for(names, terms.filter(~terms.is_in([*names, *self.set_aside])))
        reasons = "; ".join(sorted({kind.value for kind in self.doubtful.values()}))
        certain = [name for name, kind in self.set_aside.items() if kind != Kind.IGNORED]
        raise InputError(
            f"{table}: {noun if one else noun + 's'} {listing(names, 12)} {'is' if one else 'are'} never a "
            f"product, and may be no competitor ({reasons}). "
            f"Leave {'it' if one else 'them'} out with {flags}, or keep a real competitor with "
            f"{flag_to_keep(names[0] if one else 'NAME')}.{fix}"
            + (f" {listing(certain, 5)} will be set aside in any case." if certain else "")
        )


def screen(
    products: pl.Series,
    terms: pl.Series,
    is_product: pl.Series,
    patterns: Patterns,
    sample: Sample,
    *,
    needs_own: bool,
    of_terms: bool = False,
) -> Screen:
    """Judge the distinct `terms`, of which `is_product` marks those that are a product as they stand.

    `needs_own` says that own elasticities are among the terms, and `of_terms` that the table is known to
    list whole regressions.
    """
    result = Screen(set_aside=dict.fromkeys(sorted(patterns.ignored(terms)), Kind.IGNORED))
    is_left = ~terms.is_in(list(result.set_aside))
    # An ignored term is still named, as it may hold its own product's elasticity.
    strangers, bare = terms.filter(~is_product), terms.filter(is_product & is_left)
    if strangers.is_empty():
        return result
    marks = result.marks = find_marks(products, strangers, len(bare), needs_own=needs_own)
    ids = without(products, marks.products) if marks.products != NONE else products
    kept = patterns.kept(terms)
    named = _named(strangers, ids, bare, marks, needs_own)
    result.ids = named.filter(pl.col("id") != pl.col("term")).select("term", "id")
    result.respelt = named.filter("respelt").select("id", "term").rows()
    unknown = named.filter(~pl.col("known") & ~pl.col("term").is_in([*kept, *result.set_aside]))
    _judge_marked(result, unknown.filter("marked"), ids)
    unmarked = unknown.filter(~pl.col("marked"))["term"]
    _judge_names(result, unmarked, ids)
    _judge_values(result, unmarked, ids, sample)
    if not marks.terms:
        _judge_families(result, unmarked, ids)
    if marks.terms and marks.terms != (NONE,):
        _judge_unmarked(result, unmarked, bare.filter(~bare.is_in(list(kept))), needs_own)
    elif of_terms or result.doubtful or set(result.set_aside.values()) - {Kind.IGNORED, Kind.INCOME}:
        _judge_style(result, unmarked, ids)
        of_terms = True
    # A pattern may also name a competitor by its id.
    ids = result.ids["id"]
    for name in sorted(patterns.ignored(ids.filter(~ids.is_in(terms.implode())))) if patterns else ():
        named_so = result.ids.filter(id=name)["term"].to_list()
        result.set_aside |= dict.fromkeys(named_so, Kind.IGNORED)
        result.doubtful = {term: kind for term, kind in result.doubtful.items() if term not in named_so}
    _doubt_second_own(result, sample)
    rowless = unmarked.filter(~unmarked.is_in([*result.set_aside, *result.own, *kept]))
    if not (of_terms or needs_own):
        rowless = rowless.filter(
            rowless.str.contains(IDENTIFIER) & (rowless.str.len_chars() > 2) & (not _are_identifiers(ids))
        )
    result.rowless = rowless.to_list()
    return result


def _named(
    strangers: pl.Series, ids: pl.Series, bare: pl.Series, marks: Marks, needs_own: bool
) -> pl.DataFrame:
    """Each stranger's `id`, and whether it is `marked`, is a `known` product, and was `respelt` for that."""
    named = pl.DataFrame({"term": strangers})
    if not marks.terms and not needs_own:
        return named.with_columns(id="term", marked=False, known=False, respelt=False)
    plain = unquoted(strangers)
    longest_first = sorted(marks.terms, key=lambda affixes: -len("".join(affixes)))
    cores = [pl.lit(without(plain, affixes)) for affixes in longest_first if affixes != NONE]
    named = named.with_columns(core=pl.coalesce(*cores, pl.lit(None, pl.String)))
    named = named.with_columns(marked=pl.col("core").is_not_null(), core=pl.coalesce("core", pl.lit(plain)))
    free = (
        ids.filter(~ids.is_in(pl.concat([bare, named["core"]]).implode()))
        if len(bare) < len(ids)
        else ids[:0]
    )
    spellings = pl.DataFrame({"product": free, "key": spelling(free)}).filter(
        pl.col("key").is_unique() & (pl.col("key") != "")
    )
    named = named.with_columns(key=spelling(named["core"]), exact=pl.col("core").is_in(ids.implode()))
    named = named.join(spellings, on="key", how="left", maintain_order="left")
    # Where prices are marked, a term without the mark is not a price, whatever product it names.
    can_compete = pl.col("marked") | (not cores)
    respelt = pl.col("product").is_not_null() & ~pl.col("exact") & can_compete
    known = respelt | (pl.col("exact") & can_compete)
    name = pl.when(respelt).then("product").when(known | pl.col("marked")).then("core").otherwise("term")
    return named.select("term", "marked", id=name, known=known, respelt=respelt)


def _judge_marked(result: Screen, marked: pl.DataFrame, ids: pl.Series) -> None:
    """The price of what is no product is a competitor's, unless it is an interaction or an index."""
    suspect = pl.col("id").str.contains(_INTERACTION + "|(?i)own|self|lag|" + "|".join(_NOT_AN_ID))
    for term, name in marked.filter(suspect).select("term", "id").rows():
        parts = [part.strip(" ()") for part in re.split(_INTERACTION, name)]
        last = "".join([word for word in vocabulary.words(name) if not word.isdecimal()][-1:])
        if fold(name) in ("own", "self"):
            result.own.append(term)
        elif last in _NOT_AN_ID or (len(parts) > 1 and any(kind_of(p) or p in ids for p in parts)):
            result.doubtful[term] = Kind.CONTROL


def judge_names(names: pl.Series, ids: pl.Series) -> dict[str, Kind]:
    """What those of `names` look like that look unlike products, such as `ids`."""
    suspects = names.filter(names.str.contains(vocabulary.SUSPECT))
    if suspects.is_empty():
        return {}
    # Long runs of digits say nothing, and a catalogue may have a million names that differ only in them.
    forms = suspects.str.replace_all("[0-9]{3,}", "000")
    among_identifiers = _are_identifiers(ids)
    kinds = {
        form: kind for form in forms.unique() if (kind := kind_of(form, among_identifiers=among_identifiers))
    }
    odd = pl.DataFrame({"name": suspects, "form": forms}).filter(forms.is_in(list(kinds)))
    if odd.is_empty():
        return {}
    # "Store 9" is a product if "Store 1" is, and so is "R2" among "R1" and "R3".
    odd = odd.filter(~_shapes(odd["name"]).is_in(_shapes(ids).implode()))
    numbered = {letter + "2" for letter in "Rr" if names.is_in([letter + "1", letter + "3"]).any()}
    return {name: kinds[form] for name, form in odd.rows() if name not in numbered}


def _judge_names(result: Screen, names: pl.Series, ids: pl.Series) -> None:
    result.own += filter(
        vocabulary.is_own_price, names.filter(names.str.contains(r"(?i)^(?:np|l|own|self|p)\D*$"))
    )
    for name, kind in judge_names(names, ids).items():
        if name not in result.own:
            (result.doubtful if kind == Kind.CONTROL else result.set_aside)[name] = kind


def _judge_families(result: Screen, names: pl.Series, ids: pl.Series) -> None:
    """A term "Promo Tonic" is about Tonic, and so is "Tonic_var" if most products have one like it."""
    beside = vocabulary.BESIDE_PRICE
    rest = names.str.replace(f"(?i)^(?:{beside})[ _.:]+|[ _.:]+(?:{beside})$", "")
    found = names.filter((rest != names) & rest.is_in(ids.implode())).to_list()
    parts = names.filter(names.str.contains("[_.]")).to_frame("name")
    parts = parts.with_columns(
        pl.col("name").str.extract_groups(r"^(?P<id>.+)(?P<end>[_.]\w+)$").alias("parts")
    )
    parts = parts.unnest("parts").filter(pl.col("id").is_in(ids.implode()))
    found += parts.filter(2 * pl.len().over("end") > max(2, len(ids)))["name"].to_list()
    for name in found:
        if name not in result.set_aside:
            result.doubtful.setdefault(name, Kind.ABOUT_A_PRODUCT)


def _judge_values(result: Screen, names: pl.Series, ids: pl.Series, sample: Sample) -> None:
    """Counts and keys are whole numbers where elasticities are not, and sums of money are large."""
    if names.is_empty():
        return
    value = pl.col("value")
    values = sample().filter(value.is_finite() & (value != 0)).with_columns(whole=value == value.round())
    is_stranger = pl.col("term").is_in(names.implode())
    others = values.filter(~is_stranger)
    lines = (
        values.filter(is_stranger)
        .group_by("term", maintain_order=True)
        .agg(pl.len(), pl.col("whole").all(), size=value.abs().median())
        .filter(pl.col("len") >= max(2, min(len(ids), _SAMPLED_PRODUCTS) // 4))
    )
    fractional = 2 * others["whole"].sum() < len(others)
    largest = max(_LARGEST_ELASTICITY, 2 * others["value"].abs().to_numpy().max(initial=0))
    odd = lines.filter((pl.col("whole") & fractional) | ((pl.col("size") > largest) & (len(others) > 0)))
    for name in odd["term"]:
        if fold(name) in vocabulary.SHORT_STATISTICS:
            result.set_aside[name] = Kind.STATISTIC
        elif name not in result.set_aside:
            result.doubtful.setdefault(name, Kind.NOT_ELASTICITY)
    if Kind.STATISTIC in result.set_aside.values():
        lettered = (ids.str.len_chars() == 1).any()
        for name in names.filter(spelling(names).is_in(list(vocabulary.SHORT_STATISTICS))):
            if name not in result.set_aside:
                in_doubt = (lettered and len(name) == 1) or (len(name) > 2 and not _has_aic(result))
                (result.doubtful if in_doubt else result.set_aside)[name] = Kind.STATISTIC


def _has_aic(result: Screen) -> bool:
    return any(fold(name) == "aic" for name in result.set_aside)


def _judge_unmarked(result: Screen, names: pl.Series, bare: pl.Series, needs_own: bool) -> None:
    """If even the products' own prices carry the mark, then what lacks it is no price."""
    proven = result.marks.of_price and needs_own and not result.own
    for name in names:
        if name in result.set_aside or name in result.own:
            continue
        is_lag = re.search(r"(?i)(?:^|[^a-z])lag|^L\d*\.", name) is not None
        looks_it = name in result.doubtful or re.match(IDENTIFIER, name) is not None
        if proven and (is_lag or (looks_it and not vocabulary.mentions_price(name))):
            result.doubtful.pop(name, None)
            result.set_aside[name] = Kind.NOT_PRICE
        else:
            result.doubtful.setdefault(name, Kind.NOT_PRICE)
    # SAS gives each dependent variable a column among the terms.
    is_dependent = proven and result.marks.products != NONE
    (result.set_aside if is_dependent else result.doubtful).update(dict.fromkeys(bare, Kind.NOT_PRICE))


def _judge_style(result: Screen, names: pl.Series, ids: pl.Series) -> None:
    """A regression with one control has others that no vocabulary lists. They are named like variables."""
    pattern = r"[a-z]:[a-z]" if _are_identifiers(ids) else IDENTIFIER + r"|^[^ ]+[:#][^ ]+$"
    if ids.str.contains("^[^ ]*[0-9][^ ]*$").all():
        pattern += "|^[^0-9]+$"  # Products have codes, and this is a word.
    for name in names.filter(names.str.contains(pattern)):
        if name not in result.set_aside and name not in result.own:
            result.doubtful.setdefault(name, Kind.CONTROL)


def _doubt_second_own(result: Screen, sample: Sample) -> None:
    """Where each product's own price has a term under its name, "log_price" is something else."""
    if result.own:
        rows = sample().filter(pl.col("value") != 0)
        products = without(rows["product"], result.marks.products).fill_null(rows["product"])
        if (rows["term"].replace(result.ids["term"], result.ids["id"]) == products).any():
            result.doubtful |= dict.fromkeys(result.own, Kind.CONTROL)


def _shapes(names: pl.Series) -> pl.Series:
    return names.str.replace_all("[0-9]+", "0")


def _are_identifiers(ids: pl.Series) -> bool:
    return 4 * ids.str.contains(IDENTIFIER + "|_").sum() > len(ids)


def set_aside_note(table: str, set_aside: Mapping[str, Kind]) -> tuple[str, str]:
    """The warning that says what was not taken as a competitor, and why."""
    by_kind: dict[Kind, list[str]] = {}
    for name, kind in set_aside.items():
        by_kind.setdefault(kind, []).append(name)
    parts = "; ".join(f"{listing(names, 5)} ({kind.value})" for kind, names in by_kind.items())
    undo = f" If a real product is among them, keep it with {flag_to_keep('NAME')}."
    return "set_aside", f"{table}: set aside, as not competitors: {parts}.{undo}"
