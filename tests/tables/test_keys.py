"""Keys in several columns, in merged cells, without headings, and under other headings in a second table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables.formats.opening import open_tables
from tests.tables.support import LONG, MATRIX, VECTORS, assert_refused, read, vectors

FRAME = pd.DataFrame([[-2, 1, 0.5], [1, -4, 0], [0.25, 1.5, -0.5]], list("ABC"), list("ABC"))
CROSS = "competitor,cross_elasticity\nA,B,1\nA,C,0.5\nB,A,1\nB,C,0\nC,A,0.25\nC,B,1.5\n"
OWN = ",own_elasticity\nA,-2\nB,-4\nC,-0.5\n"


@pytest.mark.parametrize("text", [LONG, MATRIX])
def test_a_key_may_take_several_columns(file, text):
    table = pl.read_csv(file(text))
    keys = [(11, 2020), (11, 2021), (12, 2020)]
    stack = pl.concat(table.with_columns(Store=store, year=year) for store, year in keys)
    catalogue = read(stack, columns={"category": "store, year"})
    assert catalogue.names == ["11 / 2020", "11 / 2021", "12 / 2020"]
    assert all(vectors(catalogue, name) == VECTORS for name in catalogue.names)
    assert catalogue.understood["unused_columns"] == []
    assert vectors(read(stack, by="store,year"))["C @ 12 / 2020"] == VECTORS["C"]
    assert_refused(stack, "no column 'yaer'", "Did you mean 'year'", columns={"category": "store,yaer"})
    blank = stack.with_columns(pl.col("year").replace(2021, None))
    assert_refused(blank, "category is blank", columns={"category": "store,year"})


def test_a_heading_with_a_comma_is_one_column(file):
    table = pl.read_csv(file(LONG)).with_columns(pl.lit("x").alias("store,year"), store=1, year=2)
    assert read(table, columns={"category": "store,year"}).names == ["x"]


def test_a_stacked_frame_needs_no_headings(tmp_path):
    stacked = pd.concat({"x": FRAME.stack(), "y": FRAME.T.stack()})
    stacked.to_csv(tmp_path / "stacked.csv")
    stacked.to_excel(tmp_path / "merged.xlsx", engine="xlsxwriter")
    stacked.reset_index().to_csv(tmp_path / "reset.csv")
    (tmp_path / "loose.csv").write_text(stacked.to_csv().replace("\n", ",\n").replace("\n", "\n\n", 1))
    for source in (stacked, *tmp_path.iterdir()):
        assert vectors(read(source), "x") == vectors(read(source, transpose=True), "y") == VECTORS


def test_cells_merged_only_to_make_rows_taller_add_no_rows(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "tall.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["product", "eta"])
        for column, value in enumerate(["A", 0.5]):
            sheet.merge_range(1, column, 2, column, value)
        sheet.write_row(3, 0, ["B", 0.25])
    assert vectors(read(tmp_path / "tall.xlsx")) == {"A": [0.5], "B": [0.25]}


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("focal", "product", "focal"),
        ("product", "sku", "sku"),
        ("focal", "sku", "focal"),
        ("product", "", None),
    ],
)
def test_a_second_table_may_have_its_own_heading(file, first, second, named):
    options = {"product_table": file(second + OWN, "own.csv"), "columns": {"product": named} if named else {}}
    assert vectors(read(file(f"{first},{CROSS}"), **options)) == VECTORS


def test_unrelated_labels_are_paired_by_position_only_when_asked():
    table = FRAME.set_axis(["cost_v31", "cost_v32", "cost_v33"], axis=1)
    assert_refused(table, "--layout matrix")
    assert vectors(read(table, layout="matrix")) == VECTORS
    assert vectors(read(table.T, layout="matrix", transpose=True)) == VECTORS
    shuffled = table.iloc[np.array([1, 2, 0])]
    assert "--layout matrix" not in assert_refused(shuffled, "do not match")
    assert_refused(shuffled, "same ids", layout="matrix")


@pytest.mark.parametrize("title", ["", "Weekly sales\n\n", ",Sales,,,\n"])
@pytest.mark.parametrize("separator", [",", "\t", "  "])
def test_sales_are_opened_as_they_stand(file, title, separator):
    header = ["week", "product", "units", "price", "promo"]
    rows = [[str(week), name, "12", "2.5", "0"] for week in (1, 2) for name in ("Constant", "Estimate", "se")]
    text = "".join(",".join(row) + "\n" for row in [header, *rows])
    with open_tables(file((title + text).replace(",", separator)), ReadOptions()) as tables:
        (table,) = tables
        assert table.header == header
        assert pl.concat(table.read(range(5))).drop("row").rows() == list(map(tuple, rows))
