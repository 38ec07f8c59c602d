"""The long layouts, the product table, and what is refused."""

import pickle

import polars as pl
import pytest

from ewdp_ray.tables import limits
from tests.tables.support import LONG, MATRIX, RAW, VECTORS, assert_refused, excluded, read, vectors, warned

CROSS = "product,competitor,cross_elasticity\nA,B,1\nA,C,0.5\nB,A,1\nB,C,0\nC,A,0.25\nC,B,1.5\n"
OWN = "Product,Own elasticity,brand\nA,-2,x\nB,-4,\nC,-0.5,y\n"
SELF_PAIRS = CROSS.replace("cross_", "") + "A,A,-2\nB,B,-4\nC,C,-0.5\n"


def test_each_product_is_modelled_or_has_the_first_reason_that_applies(file):
    rows = "A,x,-2,1\nB,x,,0\nC,x,0,0\nD,x,-0.05,0\nE,x,-1,-1\nF,x,-0.1,1\nG,,-1,\n"
    catalogue = read(file(RAW + rows), min_own=0.1)
    assert vectors(catalogue) == {"A": [0.5], "F": [10]}
    assert excluded(catalogue) == {
        "B": "own_missing",
        "C": "own_not_negative",
        "D": "own_too_small",
        "E": "no_competitors",
        "G": "no_competitors",
    }


def test_censored_entries_are_counted_and_make_up_n(file):
    summary = read(file(RAW + "A,w,-1,1\nA,x,-1,0\nA,y,-1,\nA,z,-1,-3\nB,w,-1,2\n")).summary
    counts = summary.select("competitors", "entries", "zeros", "blanks", "complements", "usable").row(0)
    assert counts == (4, 2, 1, 1, 1, False)


def test_top_keeps_the_largest_and_leaves_n(file):
    catalogue = read(file(LONG), top=1)
    assert vectors(catalogue) == {"A": [0.5], "B": [0.25], "C": [3]}
    assert catalogue.summary.select("competitors", "beyond_top").row(0) == (2, 2)


def test_competitors_must_hold_the_entries_that_are_kept(file):
    assert_refused(file(LONG), "'A'", "2 positive entries", "--top 1", competitors=1)
    assert read(file(LONG), competitors=1, top=1).category("all").vectors.competitors == 1
    assert read(file(LONG), competitors=40).category("all").vectors.competitors == 40


def test_equal_entries_without_competitors_are_not_duplicates(file):
    catalogue = read(file("product,eta\nA,0.5\nA,0.5\nA,\n"))
    assert vectors(catalogue) == {"A": [0.5, 0.5]}
    assert catalogue.summary["competitors"].item() == 3


def test_a_repeated_pair_counts_once(file):
    catalogue = read(file(LONG + "A,B,-2,1\nB,C,-4,\n"))
    assert catalogue.digest == read(file(LONG)).digest
    assert "2 pairs" in warned(catalogue)["duplicates"]


@pytest.mark.parametrize("row", ["A,A,-2,-2", "A,A,-2,0", "A,A,-2,", "A,B,,1"])
def test_rows_that_add_nothing_change_nothing(file, row):
    assert read(file(LONG + row)).digest == read(file(LONG)).digest


def test_self_pairs_can_be_transposed(file):
    swapped = SELF_PAIRS.replace("product,competitor", "competitor,product")
    assert vectors(read(file(swapped), transpose=True)) == VECTORS
    assert_refused(file(LONG), "--transpose", "--column product", transpose=True)


def test_ids_are_the_same_whatever_their_padding_or_unicode_form(file):
    table = "product,eta\nCre\u0300me x,1\n Crème\u00a0x ,2\n\ufeffCrème x\t,3\n"
    assert vectors(read(file(table))) == {"Crème x": [3, 2, 1]}


def test_numeric_ids_match_across_types():
    table = pl.DataFrame({"product": [1, 1, 2], "competitor": [1.0, 2.0, 2.0], "elasticity": [-2, 1, -1]})
    assert vectors(read(table)) == {"1": [0.5]}


def test_column_outranks_a_roles_own_name(file):
    table = "product,sku,eta\nMilk,1,0.5\nMilk,2,0.25\n"
    catalogue = read(file(table), columns={"Product": "SKU"}, attributes=["product"])
    assert vectors(catalogue) == {"1": [0.5], "2": [0.25]}
    assert catalogue.category("all").attributes == {"product": ["Milk", "Milk"]}


def test_with_two_value_columns_the_choice_is_stated_and_can_be_changed(file):
    table = file("product,competitor,own_elasticity,cross_elasticity,eta\nA,B,-2,1,9\n")
    assert vectors(read(table)) == {"A": [0.5]}
    assert "'eta', which was not" in warned(read(table))["two_value_columns"]
    assert vectors(read(table, columns={"eta": "eta"})) == {"A": [9]}


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (LONG + "A,B,-2,1.5\n", {}, ["row 2 and row 8", "'A'", "'B'", "1.0 and 1.5"]),
        (LONG + "A,B,-2,\n", {}, ["1.0 and a blank"]),
        (LONG + "A,D,-3,1\n", {}, ["row 2 and row 8", "two own elasticities, -2.0 and -3.0"]),
        (LONG + "A,B,-3,1\n", {}, ["two own elasticities"]),
        (LONG + "A,A,-2,-3\n", {}, ["two own elasticities"]),
        (SELF_PAIRS + "A,A,-3\n", {}, ["two own elasticities"]),
        (SELF_PAIRS.replace("elasticity", "eta"), {}, ["its own competitor", "--column elasticity"]),
        (LONG + "A,D,-2,inf\n", {}, ["row 8", "'cross_elasticity'", "infinite"]),
        (LONG + "D,A,-1e999,1\n", {}, ["row 8", "infinite"]),
        (LONG + "D,A,-1e-300,1e300\n", {}, ["row 8", "infinite", "--min-own"]),
        (LONG + "D,A,-1e300,1e-300\n", {}, ["row 8", "zero"]),
        (LONG + ",A,-1,1\n", {}, ["row 8", "product is blank"]),
        ("category,product,eta\nx,A,1\n,B,1\n", {}, ["row 3", "category is blank"]),
        (LONG + "Total,,-13,4.25\n", {}, ["row 8", "'Total'"]),
        ("", {}, ["empty"]),
        ("\n \n", {}, ["empty"]),
        (RAW, {}, ["empty"]),
        (RAW + ",,,\n", {}, ["empty"]),
        (CROSS, {}, ["own_elasticity", "--product-table"]),
        ("product,eta\nA,1\n", {"min_own": 0.1}, ["--min-own"]),
        ("product,eta,ETA\nA,1,2\n", {}, ["2 columns"]),
        ("produkt,competitor,eta\nA,B,1\n", {}, ["Did you mean 'produkt'", "--column product"]),
        ("sku,rival,estimate\nA,A,-1\nA,B,1\nB,A,2\nB,B,-1\n", {}, ["--column product=NAME", "'estimate'"]),
        (LONG, {"columns": {"category": "aisle"}}, ["no column 'aisle'"]),
        (LONG, {"columns": {"product": "product", "category": "product"}}, ["two roles"]),
        (LONG, {"columns": {"prodcut": "x"}}, ["Did you mean 'product'"]),
        (LONG, {"attributes": ["brand"]}, ["no column 'brand'", "--attribute"]),
        (LONG, {"attributes": ["competitor"]}, ["two values of 'competitor'", "'B' and 'C'"]),
        (LONG, {"top": 0}, ["--top"]),
        (LONG, {"min_own": float("nan")}, ["--min-own"]),
        (LONG, {"signs": "upside"}, ["--signs"]),
        (LONG, {"encoding": "rot13"}, ["--encoding"]),
        (MATRIX, {"layout": "long"}, ["no column 'eta'"]),
    ],
)
def test_refusals_name_the_cause(file, table, options, words):
    assert_refused(file(table), *words, **options)


@pytest.mark.parametrize(
    ("own", "cross", "given", "right"),
    [
        (1, -1, "standard", "flipped"),
        (-1, -1, "standard", "magnitude"),
        (1, 1, "standard", "magnitude"),
        (-1, 1, "flipped", "standard"),
        (1, 1, "flipped", "magnitude"),
    ],
)
def test_reversed_signs_are_refused_with_the_flag_that_reads_them(file, own, cross, given, right):
    table = pl.read_csv(file(LONG)).with_columns(
        pl.col("own_elasticity") * -own, pl.col("cross_elasticity") * cross
    )
    assert_refused(table, f"Give --signs {right}", signs=given)
    assert vectors(read(table, signs=right)) == VECTORS


def test_negative_etas_are_refused_until_flipped(file):
    table = file("product,eta\nA,-1\nA,-2\nB,-3\n")
    assert_refused(table, "--signs flipped")
    assert vectors(read(table, signs="flipped")) == {"A": [2, 1], "B": [3]}


@pytest.mark.parametrize(
    "limit", ["ROWS", "CATEGORIES", "PRODUCTS", "COMPETITORS", "ID_CHARACTERS", "COLUMNS"]
)
def test_limits_are_enforced(file, monkeypatch, limit):
    table = file("category,product,eta\nx,Aa,1\nx,Aa,2\nx,B,1\ny,A,1\n")
    monkeypatch.setattr(limits, limit, 1)
    assert_refused(table, "more than 1 ", "limit")


def test_a_product_table_gives_own_elasticities_and_attributes(file):
    catalogue = read(file(CROSS), product_table=file(OWN + "D,-1,z\n", "own.csv"), attributes=["brand"])
    assert vectors(catalogue) == VECTORS
    assert catalogue.category("all").attributes == {"brand": ["x", None, "y"]}
    assert excluded(catalogue) == {"D": "no_competitors"}
    assert catalogue.attributes().row(-1) == ("all", "D", "brand", "z")
    assert pickle.loads(pickle.dumps(catalogue.category("all"))).products == ["A", "B", "C"]


def test_a_product_table_is_joined_by_category_only_if_both_have_one(file):
    table = file("category,product,competitor,cross_elasticity\nx,A,B,1\ny,A,B,1\ny,B,A,1\n")
    by_category = pl.DataFrame({"category": ["x", "y"], "product": "A", "own_elasticity": [-2, -4]})
    catalogue = read(table, product_table=by_category)
    assert [vectors(catalogue, name) for name in "xy"] == [{"A": [0.5]}, {"A": [0.25]}]
    assert excluded(catalogue) == {"B": "own_missing"}

    catalogue = read(table, product_table=file(OWN, "own.csv"))
    assert [vectors(catalogue, name) for name in "xy"] == [{"A": [0.5]}, {"A": [0.5], "B": [0.25]}]
    assert "own.csv, row 4" in warned(catalogue)["product_table"]

    master = pl.DataFrame({"category": "z", "product": ["A", "B", "C"], "own_elasticity": [-2.0, -4.0, -0.5]})
    assert vectors(read(file(CROSS), product_table=master)) == VECTORS


def test_the_two_tables_must_agree(file):
    other = file(OWN.replace("-4", "-5"), "own.csv")
    assert_refused(file(LONG), "table.csv, row 4 and", "own.csv, row 3", "two own", product_table=other)
    assert_refused(
        file(LONG), "own.csv", "'product'", product_table=file("sku,own_elasticity\nA,-1", "own.csv")
    )


def test_a_product_table_of_attributes_leaves_self_pairs_alone(file):
    brands = file("product,brand\nA,x\n", "brands.csv")
    catalogue = read(file(SELF_PAIRS), product_table=brands, attributes=["brand"])
    assert vectors(catalogue) == VECTORS
    assert catalogue.category("all").attributes == {"brand": ["x", None, None]}
