"""The worklists across categories."""

import polars as pl

from ewdp_ray.report.worklist import distinct_pairs, missing_competitors, most_clout

UNLISTED = pl.DataFrame(
    [
        ("Tea", "a @1", "b@1", 4.0, True),
        ("Tea", "a @ 1", "c @ 1", 9.0, False),
        ("Tea", "a @ 2", "b @ 2", 6.0, True),
        ("Tea", "a @ home @ 2", "b @ 2", 3.0, True),
        ("Nuts", "a @ 2", "b @ 2", 5.0, True),
    ],
    ["category", "product", "competitor", "z", "missing"],
    orient="row",
).with_columns(at_stake=pl.lit(None, pl.Float64))


def test_the_most_money_comes_first_or_else_the_best_evidence_and_only_what_is_missing():
    assert missing_competitors(UNLISTED)["z"].to_list() == [6, 5, 4, 3]
    assert missing_competitors(UNLISTED.with_columns(at_stake=1 / pl.col("z")))["z"].to_list() == [3, 4, 5, 6]


def test_a_pair_found_in_several_stores_is_named_once():
    found = missing_competitors(UNLISTED)
    assert distinct_pairs(found, by_store=True)["z", "other_stores"].rows() == [(6, 1), (5, 0), (3, 0)]
    assert distinct_pairs(found, by_store=False)["other_stores"].to_list() == [0] * 4


def test_clout_is_summed_over_those_who_list_it_and_averaged_over_stores():
    rows = [
        ("a @ 1", "b @ 1", 0.5),
        ("c @ 1", "b @ 1", 0.25),
        ("c @ 2", "b @ 2", 0.5),
        ("b @ 2", "a @ 2", 1.0),
    ]
    listed = pl.LazyFrame(rows, ["product", "competitor", "eta"], orient="row").with_columns(
        category=pl.lit("")
    )
    shown = ["competitor", "clout", "product"]
    assert most_clout(listed, True, 3)[shown].rows() == [("b", 0.625, "c"), ("a", 0.5, "b")]
    assert most_clout(listed, False, 2)[shown].rows() == [("a @ 2", 1.0, "b @ 2"), ("b @ 1", 0.75, "a @ 1")]
