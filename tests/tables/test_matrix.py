"""Matrices as R, pandas, NumPy and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.support import MATRIX, VECTORS, assert_refused, excluded, read, vectors, warned

VALUES = np.array([[-2, 1, 0.5], [1, -4, 0], [0.25, 1.5, -0.5]])


def written(corner, rows, columns, values=VALUES):
    lines = [[corner, *columns], *([row, *map(str, line)] for row, line in zip(rows, values, strict=True))]
    return "".join(",".join(line[1:] if corner is None else line) + "\n" for line in lines)


def named(*ids):
    return dict(zip(ids, VECTORS.values(), strict=True))


@pytest.mark.parametrize(
    ("corner", "rows", "columns", "ids"),
    [
        ("", "ABC", "ABC", "ABC"),
        ("sku", "ABC", "ABC", "ABC"),
        ("Elasticity", "ABC", "ABC", "ABC"),
        ("Unnamed: 0", "ABC", "ABC", "ABC"),
        (None, "ABC", "ABC", "ABC"),
        ("", "123", "ABC", "ABC"),
        ("", "012", "123", "123"),
        ("", "123", ["V1", "V2", "V3"], "123"),
        ("name", "ABC", ["V1", "V2", "V3"], "ABC"),
        ("product", "234", ["V1", "V2", "V3"], "234"),
        ("sku", ["11", "12", "13"], ["11", "12", "13"], ["11", "12", "13"]),
        ("sku", ["1.1", "1.2", "1.3"], ["1.1", "1.2", "1.3"], ["1.1", "1.2", "1.3"]),
        ("", ["q_A", "q_B", "q_C"], ["p_A", "p_B", "p_C"], "ABC"),
        ("", ["qA", "qB", "qC"], ["pA", "pB", "pC"], "ABC"),
        ("", "ABC", ["log(price_A)", "log(price_B)", "log(price_C)"], "ABC"),
        (
            "",
            ["sales_S 1", "sales_S 2", "sales_S 3"],
            ["prices_S 1", "prices_S 2", "prices_S 3"],
            ["S 1", "S 2", "S 3"],
        ),
        ("", ["1_demand", "10_demand", "11_demand"], ["1_price", "10_price", "11_price"], ["1", "10", "11"]),
        ("", ["007", "Own brand", "Tea"], ["X007", "Own.brand", "Tea"], ["007", "Own brand", "Tea"]),
        ("", ["Total", "Tea", "All"], ["Total", "Tea", "All"], ["Total", "Tea", "All"]),
    ],
)
def test_labels_are_matched(file, corner, rows, columns, ids):
    assert vectors(read(file(written(corner, rows, columns)))) == named(*ids)


@pytest.mark.parametrize(
    "table",
    [
        "product,C,A,B\nB,0,1,-4\nA,0.5,-2,1\nC,-0.5,0.25,1.5\n",
        ",product,A,B,C\n5,A,-2,1,0.5\n2,B,1,-4,0\n9,C,0.25,1.5,-0.5\n",
        "name,sku,A,B,C,remark\nTea,A,-2,1,0.5,\nJam,B,1,-4,0,checked\nHam,C,0.25,1.5,-0.5,\n",
        "product,own_elasticity,A,B,C\nA,-2,,1,0.5\nB,-4,1,0,0\nC,-0.5,0.25,1.5,-0.5\n",
        '"A" "B" "C"\n"A" -2 1 0.5\n"B" 1 -4 0\n"C" 0.25 1.5 -0.5\n',
        "Elasticities\nExported,Monday\n\n,A,B,C,\nA,-2,1,0.5,\nB,1,-4,,\n,,,,\nC,0.25,1.5,-0.5,\n",
        "A,-2,1,0.5\nB,1,-4,0\nC,0.25,1.5,-0.5\n",
    ],
)
def test_other_shapes_give_the_same_category(file, table):
    assert read(file(table)).digest == read(file(MATRIX)).digest


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_bare_array_loses_no_row_to_a_header(tmp_path, separator):
    np.savetxt(tmp_path / "array.txt", VALUES, delimiter=separator, header="from a model")
    assert vectors(read(tmp_path / "array.txt")) == named(*"123")


def test_pandas_keeps_row_labels_in_its_index(tmp_path):
    frame = pd.DataFrame(VALUES, index=list("ABC"), columns=list("ABC"))[["B", "C", "A"]]
    frame.to_parquet(tmp_path / "matrix.parquet")
    assert vectors(read(frame)) == vectors(read(tmp_path / "matrix.parquet")) == VECTORS
    assert vectors(read(pd.DataFrame(VALUES))) == named(*"012")
    assert vectors(read(pd.concat({"elasticity": frame}, axis=1))) == VECTORS


def test_a_missing_row_still_competes_and_a_missing_column_has_no_own(file):
    catalogue = read(file("product,A,B,C\nA,-2,1,0.5\nB,1,-4,0\n"))
    assert vectors(catalogue) == {"A": [0.5, 0.25], "B": [0.25]}
    assert "'C'" in warned(catalogue)["competitor_only"]
    flipped = file(",p1 demand\np1 price,-2\np2 price,1\np3 price,0.5\n")
    assert vectors(read(flipped, transpose=True)) == {"p1": [0.5, 0.25]}
    assert excluded(read(file("product,A,B\nA,-2,1\nB,1,-4\nC,0.25,1.5\n"))) == {"C": "own_missing"}


def test_a_stack_with_numbered_columns_is_matched_by_position_in_each_category(file):
    table = "category,product,V1,V2,V3\nx,A,-2,1,0.5\nx,B,1,-4,0\nx,C,0.25,1.5,-0.5\ny,D,-1,2,\ny,A,3,-1,\n"
    catalogue = read(file(table))
    assert vectors(catalogue, "x") == VECTORS
    assert vectors(catalogue, "y") == {"A": [3], "D": [2]}
    assert catalogue.summary["competitors"].to_list() == [2, 1]


def test_attributes_follow_the_labels_when_transposed(file):
    table = "product,size,A,B,C\nA,1,-2,1,0.25\nB,2,1,-4,1.5\nC,3,0.5,0,-0.5\n"
    catalogue = read(file(table), transpose=True, attributes=["size"])
    assert vectors(catalogue) == VECTORS
    assert catalogue.category("all").attributes == {"size": ["1", "2", "3"]}


@pytest.mark.parametrize(
    ("corner", "rows", "columns"),
    [
        ("", ["A price", "B price", "C price"], ["A demand", "B demand", "C demand"]),
        ("", ["p_A", "p_B", "p_C"], "ABC"),
        ("competitor", "ABC", "ABC"),
    ],
)
def test_labels_that_say_which_way_round_it_is_are_believed(file, corner, rows, columns):
    table = file(written(corner, rows, columns, VALUES.T))
    assert_refused(table, "Give --transpose")
    assert vectors(read(table, transpose=True)) == VECTORS


def test_logit_demand_shows_a_transposed_matrix():
    rng = np.random.default_rng(0)
    price, share = rng.uniform(2, 6, 12), rng.dirichlet(np.ones(13))[:12]
    logit = pd.DataFrame(np.tile(price * share, (12, 1)) * rng.lognormal(0, 0.1, (12, 12)) - np.diag(price))
    assert "give --transpose" in warned(read(logit.T))["orientation"]
    assert "drop --transpose" in warned(read(logit, transpose=True))["orientation"]
    assert "orientation" not in warned(read(logit))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (MATRIX.replace("1.5", "high"), ["row 4, column 'B'", "'high'"]),
        ("product,A,B\nA,-1,see note\nB,1,see note\n", ["'see note' is not a number"]),
        (MATRIX + "A,-2,3,0.5\n", ["row 2 and row 5", "two values"]),
        ("product,A,B,B\nA,-1,1,2\nB,1,-1,-1\n", ["two values"]),
        (MATRIX + ",1,1,1\n", ["row 5", "product is blank"]),
        (MATRIX + "Total,-0.75,-1.5,0\n", ["'Total'", "margin"]),
        ("product,A,B,Total\nA,-2,1,-1\nB,1,-4,-3\nTotal,-1,-3,-4\n", ["'Total'", "margin"]),
        ("product,A,B,Price\nA,-2,1,3.99\nB,1,-4,2.49\n", ["'Price'", "--attribute"]),
        ("product,A,B,\nA,-2,1,0.5\nB,1,-4,0.5\n", ["column 4", "no heading"]),
        ("A,B,C\n-2,1,0.5\n1,-4,0\n", ["2 rows and 3 columns"]),
        ("category,product,A,B\nx,A,-1,1\nx,B,1,-1\ny,C,-1,1\ny,D,1,-1\n", ["category 'y'", "V1, V2"]),
        ("product,A,B\nX,-2,1\nY,1,-4\n", ["do not match"]),
        ("product,eta1,eta2\n" + "".join(f"P{n},0.5,0.2\n" for n in range(1, 7)), ["6 rows and 2 columns"]),
        ("C,B,A\n0.5,1,-2\n0,-4,1\n-5,1.5,0.25\n", ["own elasticities do not lie"]),
        ("product,A,B,C\nA,0,1,2\nB,1,0,2\nC,1,2,0\n", ["no product an own elasticity", "diagonal"]),
        ("category,product,1,2\nx,1,-1,1\nx,2,1,-1\ncategory,product,3,4\ny,3,-1,1\ny,4,1,-1\n", ["header"]),
    ],
)
def test_a_doubtful_matrix_is_refused(file, table, words):
    assert_refused(file(table), *words)
