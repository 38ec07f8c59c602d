"""The error in the elasticities, carried into clusters, OC and AC; and a table set against the sales."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ewdp_ray
from benchmarks.sales.series import Series
from ewdp_ray.report.spreadsheet import csv_bytes
from ewdp_ray.tables.sales.simulated_sales import SimulatedSales
from tests.cli.support import quick_run
from tests.demand.support import weekly

WORLD = SimulatedSales(categories=1, products=40, stores=6)
SALES = next(WORLD.sales())
TRUE = next(WORLD.table()).select(
    "category", "product", "competitor", "own_elasticity", cross_elasticity="true_cross_elasticity"
)
QUICK = {"draws": 60, "thin": 1, "warmup": 60, "competitors": None}


def category(run):
    return run.categories.row(0, named=True)


def test_an_estimate_s_error_widens_ac_and_doubts_membership(tmp_path):
    run, exact = (
        quick_run(None, tmp_path / str(flag), sales=SALES, exact=flag, **QUICK) for flag in (False, True)
    )
    row, plain = category(run), category(exact)
    assert (row["tables"], plain["tables"]) == (12, None)
    assert 0.02 < row["ac_error_share"] < 1
    assert (
        row["ac_low"]
        < TRUE.select((pl.col("cross_elasticity") / -pl.col("own_elasticity")).sum() / 40).item()
        < row["ac_high"]
    )
    assert row["oc_high"] / row["oc_low"] > plain["oc_high"] / plain["oc_low"]
    # A dense estimate knows its next entries, so no list is said to stop early.
    assert row["flagged"] == 0
    np.testing.assert_array_equal(*(each.posterior(row["category"]).labels for each in (run, exact)))


def test_a_table_s_standard_errors_are_carried_without_inflating_it(tmp_path):
    noisy = TRUE.with_columns(
        pl.col("cross_elasticity") + np.random.default_rng(0).normal(0, 0.15, len(TRUE))
    )
    truth = category(quick_run(TRUE, tmp_path / "true", **QUICK))["ac"]
    plain = quick_run(noisy, tmp_path / "plain", **QUICK)
    interval = {"low": pl.col("cross_elasticity") - 0.294, "high": pl.col("cross_elasticity") + 0.294}
    for name, table in {
        "se": noisy.with_columns(se=0.15),
        "interval": noisy.with_columns(**interval),
    }.items():
        row = category(quick_run(table, tmp_path / name, **QUICK))
        assert abs(row["ac"] - truth) < abs(category(plain)["ac"] - truth) / 2
    assert_frame_equal(quick_run(table, tmp_path / "exact", exact=True, **QUICK).products, plain.products)


def test_the_same_sales_give_the_same_results_on_any_number_of_workers(tmp_path):
    one, two = (
        quick_run(None, tmp_path / str(count), sales=SALES, workers=count, **QUICK) for count in (1, 2)
    )
    for name in ("categories", "products", "demand", "promotions"):
        assert_frame_equal(one.table(name), two.table(name), check_exact=True)


def test_a_model_in_each_of_many_stores_converges_and_every_one_is_placed(tmp_path):
    sales = next(SimulatedSales(categories=1, products=12, stores=40).sales())
    run = quick_run(None, tmp_path, sales=sales, by="store", competitors=None)
    assert category(run)["converged"]
    assert run.posterior(category(run)["category"]).labels.shape[2] == run.products.height > 400


def test_four_more_weeks_raise_nothing_and_a_planted_change_is_raised(tmp_path):
    largest = SALES.group_by("product").agg(pl.sum("units")).sort("units")["product"][-1]
    steeper = pl.col("units") * (pl.col("price") / pl.mean("price").over("product")) ** pl.when(
        product=largest
    ).then(-3).otherwise(0)
    versions = SALES.filter(pl.col("week").rank("dense") <= 100), SALES, SALES.with_columns(steeper)
    before, after, planted = (
        quick_run(None, tmp_path / str(at), sales=each, **QUICK) for at, each in enumerate(versions)
    )
    ordinary = ewdp_ray.compare(before, after)
    assert (ordinary.shifts.height, *ordinary.categories["came", "went"].row(0)) == (0, 0, 0)
    assert ewdp_ray.compare(before, planted).shifts["product", "figure"].row(0) == (largest, "own_elasticity")


def test_splitting_the_stores_at_random_does_not_change_the_verdict(tmp_path):
    split = SALES.with_columns(region=pl.col("store").str.tail(1).cast(pl.Int32) % 3)
    whole, parts = (
        quick_run(None, tmp_path / str(by), sales=split, by=by, exact=True, **QUICK).table("sales")
        for by in (None, "region")
    )
    assert whole["verdict"].item() == parts["verdict"].item()
    assert whole["error"].item() == pytest.approx(parts["error"].item(), rel=0.01)
    assert whole["error_level"].item() > whole["error_price"].item() > whole["error"].item()


def test_a_nonsense_table_disagrees_and_its_mended_one_reads_back_and_predicts_better(tmp_path):
    honest = quick_run(TRUE, tmp_path / "honest", sales=SALES, **QUICK)
    assert honest.table("tested")["disagrees"].mean() < 0.15
    half = pl.col("product").rank("dense") % 2 == 0
    run = quick_run(
        TRUE.with_columns(pl.col("own_elasticity") * pl.when(half).then(4).otherwise(1)),
        tmp_path / "wrong",
        sales=SALES,
        **QUICK,
    )
    assert run.table("tested").filter(half)["disagrees"].mean() >= 0.9
    summary, mended = run.table("sales").row(0, named=True), run.table("mended")
    assert summary["error_mended"] < summary["error_table"] / 2
    replaced = mended.filter(source="replaced")["product"]
    assert set(replaced) == set(run.table("tested").filter("disagrees")["product"])
    again = quick_run(mended, tmp_path / "again", sales=SALES, **QUICK)
    assert again.table("tested")["disagrees"].sum() == 0


def test_a_dense_table_has_nothing_to_test_but_its_reversed_signs_are_caught(tmp_path):
    sales = Series(*weekly(stores=6)).frame()
    cross = {(0, 1): -1.0, (0, 2): -0.6, (3, 4): -0.8}
    rows = [
        (f"{i:04}", f"{j:04}", -2.0, cross.get((i, j), 0.01)) for i in range(8) for j in range(8) if i != j
    ]
    table = pl.DataFrame(rows, ["product", "competitor", "own_elasticity", "cross_elasticity"], orient="row")
    tested = quick_run(table, tmp_path, sales=sales, **QUICK).table("tested")
    assert set(tested["status"]) == {"nothing to test"}
    assert tested.filter("disagrees")["product"].to_list() == ["0000", "0003"]


def test_our_estimate_reads_back_against_its_sales_whatever_the_ids_hold(tmp_path):
    ids = ["=1+1", "Total", "log_price_tea", "const", "a @ b", "-5", "promo", "007"]
    sales = (
        Series(*weekly(stores=3))
        .frame()
        .with_columns(pl.col("product").replace([f"{at:04}" for at in range(8)], ids))
    )
    for by in (None, "store"):
        (tmp_path / "estimate.csv").write_bytes(
            csv_bytes(ewdp_ray.estimate(sales, by=by, engine="local", workers=1, quiet=True))
        )
        run = quick_run(tmp_path / "estimate.csv", tmp_path / str(by), sales=sales, by=by, **QUICK)
        assert (run.table("tested")["reason"].count(), run.table("tested")["disagrees"].sum()) == (0, 0)
        assert category(run)["tables"] == 12
