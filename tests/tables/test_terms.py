"""A competitor is a product: controls, statistics and the marks on prices."""

import re
import shlex

import numpy as np
import polars as pl
import pytest

from tests.tables.support import LONG, MATRIX, VECTORS, assert_refused, excluded, read, vectors, warned

IDS = ["Fizz", "Tonic", "Lime"]
VALUES = [[-2, 1, 0.5], [1, -4, 0], [0.25, 1.5, -0.5]]
RIGHT = dict(zip(IDS, VECTORS.values(), strict=True))
SHAPES = ["long", "matrix", "transposed"]
REAL_PRODUCTS = [
    "Promo Pack", "Store Brand Cola", "Holiday Blend", "Constant Comment", "Easter Egg", "Best Price Cola",
    "Real Food Inc", "Sunny Day", "Time Out", "BIC", "R2-D2 Cereal", "Market Pantry", "Feature Film", "7",
    "Model S",
]  # fmt: skip


def dump(shape, extra=(), term="{}", product="{}", values=(7.1, 0.8, 5.3)):
    """Three regressions with `extra` terms, and the options that read them."""
    terms = [*map(term.format, IDS), *extra]
    products = list(map(product.format, IDS))
    rows = [
        [*map(float, line), *[float(value)] * len(extra)] for line, value in zip(VALUES, values, strict=True)
    ]
    if shape == "matrix":
        return pl.DataFrame(rows, terms, orient="row").insert_column(0, pl.Series("", products)), {}
    if shape == "transposed":
        return pl.DataFrame({"": terms} | dict(zip(products, rows, strict=True))), {"transpose": True}
    pairs = [
        (name, *pair)
        for name, line in zip(products, rows, strict=True)
        for pair in zip(terms, line, strict=True)
    ]
    return pl.DataFrame(pairs, ["product", "competitor", "elasticity"], orient="row"), {}


def assert_right(catalogue):
    assert vectors(catalogue) == RIGHT
    assert catalogue.summary["competitors"].to_list() == [2]
    assert set(catalogue.listed("all")["competitor"]) == set(IDS)
    assert catalogue.excluded.is_empty()


@pytest.mark.parametrize("shape", SHAPES)
def test_what_is_surely_no_competitor_is_set_aside_and_named(shape):
    certain = ["(Intercept)", "_cons", "const", "Income elasticity", "ln_expenditure", "factor(store)7"]
    certain += ["C(week)[T.2]", "Adj. R-squared", "Observations"]
    table, options = dump(shape, certain)
    catalogue = read(table, **options)
    assert_right(catalogue)
    assert all(repr(name) in warned(catalogue)["set_aside"] for name in certain)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_likely_control_is_refused_with_flags_that_settle_it_either_way(shape):
    doubtful = ["promo", "store_5", "store_6", "Holiday", "regionNorth", "snowfall"]
    table, options = dump(shape, ["Intercept", *doubtful])
    message = assert_refused(table, "'Intercept'", *doubtful, **options)
    advised = shlex.split(re.search("out with (.*), or keep", message)[1])[1::2]
    assert "store_*" in advised
    assert_right(read(table, ignore=advised, **options))
    kept = read(table, ignore=[*advised, "!promo"], **options)
    assert kept.listed("all").filter(competitor="promo")["eta"].to_list() == [7.1 / 2, 5.3 / 0.5, 0.8 / 4]


@pytest.mark.parametrize("shape", SHAPES)
def test_real_competitors_without_a_regression_compete(shape):
    table, options = dump(shape, ["(Intercept)", *REAL_PRODUCTS], values=(0.7, 0.8, 0.3))
    catalogue = read(table, **options)
    assert set(catalogue.listed("all")["competitor"]) == {*IDS, *REAL_PRODUCTS}
    assert "'Best Price Cola'" in warned(catalogue)["competitor_only"]


@pytest.mark.parametrize("text", [LONG, MATRIX])
def test_a_product_with_a_regression_may_have_any_name(file, text):
    names = {"A": "promo", "B": "Constant", "C": "Income"}
    catalogue = read(file(re.sub("[ABC]", lambda found: names[found[0]], text)))
    assert vectors(catalogue) == {names[old]: vector for old, vector in VECTORS.items()}
    assert not warned(catalogue)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("product", "term"),
    [
        ("{}", "log_price_{}"),
        ("Sales of {}", "Price of {}"),
        ("log(units_{})", "log(price_{})"),
        ("np.log(q_{})", "np.log(p_{})"),
        ("lnq{}", "lnp{}"),
        ("{} demand", "{} price"),
        ("{}", "_b_lp_{}"),
        ("Change in sales of {}", "1% change in price of {}"),
    ],
)
def test_prices_lose_their_marks_and_what_has_none_is_no_price(shape, product, term):
    table, options = dump(shape, ["Intercept", "promo", "snowfall"], term, product)
    assert_right(read(table, **options))
    if shape != "long":
        assert_refused(table, "--transpose", transpose=not options)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_marked_price_competes_whatever_it_is_of(shape):
    table, options = dump(shape, ["lp_promo_pack"], "lp_{}")
    assert "promo_pack" in read(table, **options).listed("all")["competitor"]
    table, options = dump(shape, ["Promo Pack", "lp_Fizz:promo"], "lp_{}")
    assert_refused(table, "'Promo Pack'", "'lp_Fizz:promo'", **options)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("term", ["{}", "log_price_{}"])
def test_an_ignored_product_stops_competing_and_keeps_its_own_vector(shape, term):
    table, options = dump(shape, term=term)
    catalogue = read(table, ignore=["Lim?", "Tonik"], **options)
    assert vectors(catalogue) == RIGHT | {"Fizz": [0.5]}
    assert "'Tonik' matches no term" in warned(catalogue)["ignore_unused"]


@pytest.mark.parametrize("shape", SHAPES)
def test_whole_numbers_among_elasticities_are_a_key_or_a_count(shape):
    table, options = dump(shape, ["Kohorte"], values=(3, 3, 3))
    table = table.with_columns(
        pl.when(pl.selectors.float() != 3).then(pl.selectors.float() * 1.1).otherwise(3).name.keep()
    )
    assert_refused(table, "'Kohorte'", "--ignore Kohorte", **options)


def test_the_price_of_no_product_in_particular_is_the_own_price(file):
    table, _ = dump("long", term="lp_{}")
    is_own = pl.col("competitor") == "lp_" + pl.col("product")
    assert_right(
        read(table.with_columns(competitor=pl.when(is_own).then(pl.lit("ln_price")).otherwise("competitor")))
    )
    assert_right(
        read(file("sku,own_price,Fizz,Tonic,Lime\nFizz,-2,,1,0.5\nTonic,-4,1,,0\nLime,-0.5,0.25,1.5,\n"))
    )
    for shape in ("long", "matrix"):
        assert_refused(dump(shape, ["log_price"])[0], "'log_price'", "--ignore")


def test_an_unknown_control_is_told_by_its_style(file):
    assert_refused(dump("long", ["_cons", "Snowfall"], "{}1", "{}1")[0], "--ignore Snowfall")
    lower = dump("long", ["regionNorth", "promo_pack"])[0].with_columns(
        pl.col("product", "competitor").replace({name: name.lower() for name in IDS})
    )
    assert "promo_pack" not in assert_refused(lower, "--ignore regionNorth")
    assert "'snowfall'" in warned(read(file(LONG + "A,snowfall,-2,1\n")))["competitor_only"]


def test_terms_are_screened_in_every_store_and_across_files(tmp_path):
    table, _ = dump("long", ["(Intercept)"], "log_price_{}")
    stores = pl.concat(table.with_columns(store=pl.lit(store)) for store in "78")
    for (product,), part in stores.group_by("product"):
        part.write_csv(tmp_path / f"{product}.csv")
    catalogue = read(tmp_path, by="store")
    assert vectors(catalogue) == {f"{name} @ {store}": RIGHT[name] for name in IDS for store in "78"}
    assert "Tonic @ 8" in catalogue.listed("all")["competitor"]


def test_a_product_with_only_controls_is_listed_as_excluded():
    table, _ = dump("long", ["_cons"])
    alone = pl.DataFrame({"product": "Soda", "competitor": "_cons", "elasticity": 3.5})
    assert excluded(read(pl.concat([table, alone]))) == {"Soda": "own_missing"}


@pytest.mark.parametrize("extra", ["_cons", "promo", "Observations"])
def test_controls_among_the_rows_show_a_matrix_to_be_transposed(extra):
    table, _ = dump("transposed", [extra])
    assert_refused(table, "Give --transpose", repr(extra))
    assert_right(read(table, transpose=True, ignore=[extra]))


@pytest.mark.parametrize(
    "corner", ["price_changed", "Price of", "Price \\ Demand", "1% rise in the price of"]
)
def test_a_corner_that_says_price_is_believed(corner):
    table = dump("transposed")[0].rename({"": corner})
    assert_refused(table, "Give --transpose")
    assert_right(read(table, transpose=True))


@pytest.mark.parametrize("corner", ["Demand \\ Price", "Price elasticities", "Cross-price", "Price of →"])
def test_a_corner_that_is_a_title_or_heads_the_columns_changes_nothing(corner):
    assert_right(read(dump("matrix")[0].rename({"": corner})))


def test_no_refusal_advises_a_flag_that_would_misread_the_table(file):
    table, _ = dump("long", term="lp_{}")
    assert_refused(table, "--column elasticity", columns={"eta": "elasticity"})
    unknown = table.with_columns(
        pl.col("competitor").replace({"lp_Fizz": "x1", "lp_Tonic": "x2", "lp_Lime": "x3"})
    )
    assert "'eta'" not in assert_refused(unknown, "among the terms")
    assert "Did you mean" not in assert_refused(table.rename({"elasticity": "beta"}), "--column elasticity=")
    nameless = dump("long", ["_cons"])[0].rename({"competitor": "term", "elasticity": "eta"})
    assert_refused(nameless, "'_cons'", "--column competitor=term")
    tidy = table.rename({"product": "response", "competitor": "term", "elasticity": "estimate"})
    assert_refused(tidy, "--column product=response --column competitor=term --column elasticity=estimate")


@pytest.mark.parametrize("whole", [1, 100])
def test_diversion_ratios_are_never_read_as_sizes(whole):
    shares = np.random.default_rng(0).dirichlet(np.ones(5), 5) * whole
    table = pl.DataFrame(shares.round(3), list("ABCDE"))
    for signs in ("standard", "magnitude"):
        assert "--signs" not in assert_refused(table, "diversion", signs=signs)
    inelastic = table / (2 * whole)
    assert "--signs" not in assert_refused(inelastic, "diversion")
    assert "diversion" in warned(read(inelastic, signs="magnitude"))["signs"]


def test_a_table_whose_competitors_are_all_products_is_taken_as_it_is():
    ids = ["_cons", "log_price_Fizz", "Fizz", "promo", "Note: new", "se", "ln_price"]
    table = pl.DataFrame({"product": ids[:3]}).join(pl.DataFrame({"competitor": ids}), how="cross")
    table = table.filter(pl.col("product") != pl.col("competitor"))
    table = table.with_columns(own_elasticity=-2.0, cross_elasticity=0.5)
    catalogue = read(pl.concat([table, pl.DataFrame({"product": ids[3:]})], how="diagonal"))
    assert set(catalogue.listed("all")["competitor"]) == set(ids)
    assert set(excluded(catalogue)) == set(ids[3:])


def test_coefficients_without_the_products_names_are_paired_by_position(file):
    table = dump("matrix", ["const", "promo"], "log_price_{}")[0].drop("")
    assert_refused(table, "3 rows and 4 columns", "--ignore")
    assert_right(read(table, ignore=["promo"]))
    numbered = (
        dump("transposed", ["_cons"], "lnp_{}")[0].write_csv().replace(",Fizz,Tonic,Lime", ",(1),(2),(3)")
    )
    assert_right(read(file(numbered), transpose=True))
    assert_refused(file(numbered.partition("_cons")[0]), "Give --transpose")


def test_models_may_have_any_numbers(file):
    text = ",(2),(5),(3)\n" + dump("transposed", term="lnp_{}")[0].write_csv()
    assert_right(read(file(text), transpose=True))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_term_about_a_product_is_not_taken_for_another_product(shape):
    doubtful = ["Promo Tonic", "Fizz.1", "Tonic.1", "STORE_NORTH", "log(X/P)"]
    table, options = dump(shape, [*doubtful, "Diet Fizz", "Diet Tonic"])
    assert "Diet" not in assert_refused(table, *doubtful, **options)
