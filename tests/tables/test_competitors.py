"""Competitors' ids stay with their entries, and --by gives a model for each store."""

import numpy as np
import polars as pl
import pytest

from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables.elasticities.table_reader import read_catalogue
from tests.tables.support import LONG, MATRIX, RAW, VECTORS, assert_refused, excluded, read, vectors

LISTED = [("A", "B", 1, 0.5), ("A", "C", 2, 0.25), ("B", "A", 1, 0.25), ("C", "B", 1, 3), ("C", "A", 2, 0.5)]


def in_two(text, heading, first, second):
    header, *rows = text.splitlines()
    return "\n".join([f"{heading},{header}", *(f"{key},{row}" for key in (first, second) for row in rows)])


@pytest.mark.parametrize("text", [LONG, MATRIX])
def test_entries_keep_their_competitors(file, text):
    catalogue = read(file(text))
    assert catalogue.names_competitors
    assert catalogue.listed("all").rows() == LISTED


def test_a_table_without_names_lists_nothing(file):
    catalogue = read_catalogue(file("product,eta\nA,0.5\nB,0.2\n"), keep_terms=True)
    assert not catalogue.names_competitors
    assert catalogue.listed("all").is_empty()
    assert catalogue.listed("all").schema == read(file(LONG)).listed("all").schema
    assert catalogue.terms().is_empty()


@pytest.mark.parametrize("top", [None, 2])
def test_ties_are_broken_by_id_whatever_the_order_of_the_rows(top):
    random = np.random.default_rng(0)
    rows = [(c, f"p{p}", f"r{r}", random.integers(4) / 4) for c in "xy" for p in range(30) for r in range(25)]
    table = pl.DataFrame(rows, ["category", "product", "competitor", "eta"], orient="row")
    expected = (
        table.filter(pl.col("eta") > 0, category="y")
        .sort("product", -pl.col("eta"), "competitor")
        .select("product", "competitor", rank=pl.int_range(1, pl.len() + 1).over("product"), eta="eta")
        .filter(pl.col("rank") <= (top or 25))
    )
    assert read(table.sample(fraction=1, shuffle=True, seed=1), top=top).listed("y").equals(expected)


def test_terms_are_all_that_is_not_zero(file):
    text = RAW + "A,B,-2,1\nA,C,-2,0.5\nA,D,-2,-1\nA,E,-2,0\nA,F,-2,\nA,G,-2,1e-16\nA,A,-2,-2\nB,A,4,1\n"
    catalogue = read_catalogue(file(text), ReadOptions(top=1), keep_terms=True)
    assert catalogue.terms().rows() == [
        ("all", *pair, value) for pair, value in {"AB": 1, "AC": 0.5, "AD": -1, "BA": 1}.items()
    ]
    assert catalogue.members().rows() == [(*("all", "A") * 2, -2), (*("all", "B") * 2, 4)]
    with pytest.raises(ValueError, match="keep_terms"):
        read(file(text)).terms()


def test_a_pool_renames_listed_competitors_but_not_terms(file):
    path = file(in_two(LONG, "category", "Nuts", "Jam"))
    catalogue = read_catalogue(path, ReadOptions(pool={"All": ["Nuts"]}), keep_terms=True)
    assert catalogue.listed("All").rows() == [(f"Nuts / {p}", f"Nuts / {c}", *rest) for p, c, *rest in LISTED]
    assert catalogue.listed("Jam").rows() == LISTED
    assert catalogue.terms().equals(read_catalogue(path, keep_terms=True).terms())
    assert catalogue.members().rows()[2:4] == [
        ("Nuts", "C", "All", "Nuts / C", -0.5),
        ("Jam", "A", "Jam", "A", -2),
    ]


def test_a_competitors_id_changes_the_results_but_not_the_draws(file):
    before, renamed = read(file(LONG)), read(file(LONG.replace("A,C,", "A,D,")))
    assert before.digest_of("all") != renamed.digest_of("all")
    assert before.vectors_digest_of("all") == renamed.vectors_digest_of("all")
    for other in (read(file(LONG), competitors=3), read(file(LONG.replace("0.25", "0.3")))):
        assert other.vectors_digest_of("all") != before.vectors_digest_of("all")


@pytest.mark.parametrize("text", [LONG, MATRIX])
def test_by_gives_a_model_for_each_store(file, text):
    catalogue = read(file(in_two(text, "Store", "7", " 8 ")), by="store")
    assert vectors(catalogue) == {f"{name} @ {at}": etas for name, etas in VECTORS.items() for at in "78"}
    assert catalogue.listed("all").row(2) == ("A @ 8", "B @ 8", 1, 0.5)
    assert catalogue.summary["competitors"].to_list() == [2]


def test_by_needs_its_column_unless_it_is_optional(file):
    assert_refused(file(LONG), "no column 'store'", "--by", by="store")
    assert vectors(read_catalogue(file(LONG), ReadOptions(by="store"), by_optional=True)) == VECTORS
    assert_refused(file(in_two(LONG, "store", "7", "")), "row 8", "'store'", "blank", by="store")


def test_a_product_table_describes_every_store_or_each(file):
    table = file("store,product,competitor,cross_elasticity\n1,A,B,1\n2,A,B,2\n")
    shared = read(table, by="store", product_table=file("product,own_elasticity\nA,-4\nZ,-1\n", "own.csv"))
    assert vectors(shared) == {"A @ 1": [0.25], "A @ 2": [0.5]}
    assert excluded(shared) == {"Z": "no_competitors"}
    each = file("store,product,own_elasticity\n1,A,-1\n2,A,-8\n", "own.csv")
    assert vectors(read(table, by="store", product_table=each)) == {"A @ 1": [1], "A @ 2": [0.25]}
