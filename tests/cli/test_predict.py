"""Placing new products in a stored run."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ewdp_ray
from ewdp_ray import InputError
from tests.cli.support import ewdp, products, quick_run, table

NEW = pl.concat(
    [
        products("Dairy", "strong", ["007", "=1+1"], seed=5),
        products("Dairy", "weak", ["quiet"], seed=6),
        pl.DataFrame({"category": "Dairy", "product": "odd", "eta": [30.0, 29.0, 28.0]}),
        pl.DataFrame({"category": "Dairy", "product": "alone", "eta": 0.0}),
        products("Wine", "weak", ["red"]),
    ]
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    frame = table("Dairy", "Nuts").rename({"product": "thing"})
    return quick_run(frame, tmp_path_factory.mktemp("run"), columns={"product": "thing"})


def test_products_join_their_kind_and_none_is_dropped(run):
    placed = ewdp_ray.predict(run, NEW)
    rows = placed.rows_by_key("product", named=True, unique=True)
    cluster = dict(run.products.filter(category="Dairy").select("product", "cluster").iter_rows())
    assert [rows[name]["cluster"] for name in ("007", "quiet")] == [cluster["s0"], cluster["w0"]]
    assert [rows[name]["omitted"] for name in ("007", "quiet")] == [True, False]
    assert rows["odd"]["p_new"] > 0.9 > 0.1 > rows["007"]["p_new"]
    assert [rows[name]["reason"] for name in ("alone", "red")] == ["no_competitors", "category_not_fitted"]
    totals = placed.filter(pl.col("reason").is_null()).select(pl.sum_horizontal("p_new", "^p_cluster_.*$"))
    assert totals.to_series().to_list() == pytest.approx([1] * 4)


def test_a_runs_own_products_get_their_own_oc_from_a_table_that_suggests_another_n(run):
    own = table("Dairy").filter(product="s3").rename({"product": "thing"})
    stored = run.products.filter(category="Dairy", product="s3")
    assert own.height < 10
    assert ewdp_ray.predict(run.path, own)["oc"].item() == pytest.approx(stored["oc"].item(), rel=0.02)


def test_a_table_without_categories_needs_one_named(run):
    bare = NEW.filter(product="007").drop("category")
    with pytest.raises(InputError, match="--category"):
        ewdp_ray.predict(run, bare)
    assert ewdp_ray.predict(run, bare, category="Nuts")["category"].item() == "Nuts"
    with pytest.raises(InputError, match="no category 'Nut'"):
        ewdp_ray.predict(run, bare, category="Nut")


def test_more_entries_than_the_run_had_candidates_are_refused(run):
    long = pl.DataFrame({"category": "Dairy", "product": "x", "eta": [1 / k for k in range(1, 13)]})
    with pytest.raises(InputError, match="--top 10"):
        ewdp_ray.predict(run, long)
    assert ewdp_ray.predict(run, long, top=10)["length"].item() == 10


def test_the_command_writes_what_python_returns(run, tmp_path):
    NEW.write_parquet(tmp_path / "new.parquet")
    for kind in ("parquet", "csv", "xlsx"):
        status, out, err = ewdp(
            "predict", run.path, tmp_path / "new.parquet", "--out", tmp_path / f"placed.{kind}"
        )
        assert (status, "Placed 4 of 6 products." in out, "category_not_fitted" in err) == (0, True, True)
    expected = ewdp_ray.predict(run, NEW)
    assert_frame_equal(pl.read_parquet(tmp_path / "placed.parquet"), expected)
    assert pl.read_excel(tmp_path / "placed.xlsx")["product"].to_list() == expected["product"].to_list()
    assert ",=1+1" not in (tmp_path / "placed.csv").read_text(encoding="utf-8")
