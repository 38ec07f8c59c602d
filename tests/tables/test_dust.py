import numpy as np
import polars as pl
import pytest

from ewdp_ray.tables.elasticities.simulated_tables import simulate_table
from tests.cli.support import ewdp
from tests.tables.support import assert_refused, excluded, read, vectors, warned

CROSS = pl.col("cross_elasticity")


def pairs(cross, category="all"):
    rows = [
        (category, f"p{i}", f"p{j}", -2.0, float(value)) for (i, j), value in np.ndenumerate(cross) if i != j
    ]
    names = ["category", "product", "competitor", "own_elasticity", "cross_elasticity"]
    return pl.DataFrame(rows, schema=names, orient="row")


def lasso(seed=0):
    """A sparse table, and the same with four of its zeros left as dust. p0 has no real competitor."""
    clean = np.random.default_rng(seed).normal(0, 0.3, (30, 30)).clip(0)
    clean[0] = clean[1, 2] = clean[5, 3] = clean[7, 9] = 0
    dusty = clean.copy()
    dusty[0, 4], dusty[1, 2], dusty[5, 3], dusty[7, 9] = 1.2e-16, 3e-19, 4e-14, -2e-17
    return pairs(clean), pairs(dusty)


@pytest.mark.parametrize("zeros", [CROSS.is_not_null(), CROSS != 0])
def test_dust_is_zero_and_is_counted(zeros):
    clean, dusty = (read(table.filter(zeros), competitors=29) for table in lasso())
    assert vectors(dusty) == vectors(clean)
    assert excluded(dusty) == {"p0": "no_competitors"}
    assert dusty.summary["dust", "complements"].row(0) == (4, 0)
    assert "4 entries" in warned(dusty)["dust"]
    assert "dust" not in warned(clean)


def test_a_solver_may_leave_every_zero_as_dust():
    clean, _ = lasso()
    dusty = clean.with_columns(pl.when(CROSS == 0).then(1e-17).otherwise(CROSS).alias("cross_elasticity"))
    assert read(dusty).digest == read(clean).digest


def test_the_limit_can_be_set_or_switched_off(tmp_path):
    _, dusty = lasso()
    dusty.write_csv(path := tmp_path / "table.csv")
    for flag, kept in (("auto", 0), ("off", 3), ("0", 3), ("1e-15", 1)):
        entries = pl.read_csv(ewdp("check", path, "--vectors", "--dust", flag).out.encode())
        assert (entries["eta"] < 1e-12).sum() == kept
    for wrong in ("none", -1.0, float("nan"), True):
        assert_refused(dusty, "--dust", "auto, off", dust=wrong)


def test_simulated_tails_survive():
    tables = [simulate_table("sim1", seed=seed) for seed in range(12)]
    assert min(table["eta"].filter(table["eta"] > 0).min() for table in tables) < 1e-12
    for table in tables:
        assert read(table).digest == read(table, dust="off").digest


@pytest.mark.parametrize(
    "shares", [np.logspace(-1, -30, 20), np.array([0.3, 0.2, 0.1, 1e-15]), np.logspace(-14, -17, 20)]
)
def test_logit_entries_survive(shares):
    table = pairs(np.tile(shares, (len(shares), 1)))
    assert read(table).summary["entries"][0] == len(table)


def test_other_categories_have_no_say():
    clean, dusty = lasso()
    logit = pairs(np.tile(np.logspace(-1, -30, 20), (20, 1)), "logit")
    both = read(pl.concat([dusty, logit]))
    assert both.digest_of("all") == read(clean).digest_of("all")
    assert both.digest_of("logit") == read(logit, dust="off").digest_of("logit")
