"""Reanalysis against an earlier run."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from ewdp_ray.errors import InputError
from ewdp_ray.store.names import result_file
from tests.engine.support import Recorder, analyse, analyse_variants, assert_same_draws, contents, small_table

TABLE = small_table()
NAMES = TABLE["category"].unique().sort().to_list()


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return analyse(TABLE, tmp_path_factory.mktemp("earlier"))


def test_only_the_changed_category_is_sampled(tmp_path, earlier):
    changed = TABLE.filter(
        pl.col("product").ne(TABLE["product"][0]) | pl.col("category").ne(TABLE["category"][0])
    )
    before, progress = contents(Path(earlier.path)), Recorder()
    run = analyse(changed, tmp_path / "later", progress, previous=earlier.path)
    assert list(progress.sweeps) == [TABLE["category"][0]]
    assert run.categories["carried_over"].to_list() == [name not in progress.sweeps for name in NAMES]
    assert contents(Path(earlier.path)) == before
    afresh = analyse(changed, tmp_path / "afresh")
    for name in NAMES:
        assert_same_draws(run.posterior(name), afresh.posterior(name))


@pytest.mark.parametrize("setting", [{"seed": 1}, {"prior": "retail"}, {"max_sweeps": 100}, {"draws": 30}])
def test_nothing_is_carried_over_under_other_sampling(tmp_path, earlier, setting):
    progress = Recorder()
    run = analyse(TABLE.filter(category=NAMES[0]), tmp_path, progress, previous=earlier.path, **setting)
    assert not run.categories["carried_over"].item()
    assert progress.said(f"not used (what differs: {next(iter(setting))})")


def test_a_damaged_result_is_sampled_again(tmp_path, earlier):
    copy = shutil.copytree(earlier.path, tmp_path / "copy")
    file = copy / result_file(NAMES[2])
    content = bytearray(file.read_bytes())
    content[len(content) * 3 // 4] ^= 0xFF
    file.write_bytes(content)
    run = analyse(TABLE, tmp_path / "later", previous=str(copy))
    assert run.categories["carried_over"].to_list() == [True, True, False]
    assert_same_draws(run.posterior(NAMES[2]), earlier.posterior(NAMES[2]))


def table(weak, strong):
    """Two groups that no sampler could confuse."""
    rows = [
        (f"{group}{product}", scale * (1 + (product * 7 + rank * 3) % 11 / 10) / rank)
        for group, size, scale, length in (("weak", weak, 0.01, 2), ("strong", strong, 5.0, 8))
        for product in range(size)
        for rank in range(1, length + 1)
    ]
    return pl.DataFrame(rows, schema=["product", "eta"], orient="row")


def numbers(run):
    clusters = dict(run.products["product", "cluster"].rows())
    return clusters["weak0"], clusters["strong0"]


@pytest.mark.parametrize(("between", "expected"), [((40, 0), (1, 3)), ((2, 0), (3, 4))])
def test_a_retired_number_is_never_given_again(tmp_path, between, expected):
    run = analyse(table(40, 20), tmp_path / "0", competitors=8)
    for step, sizes in enumerate([between, between, (40, 20)], 1):
        run = analyse(table(*sizes), tmp_path / str(step), previous=run.path, competitors=8)
    assert numbers(run) == expected


def test_clusters_keep_their_numbers_when_their_sizes_change_places(tmp_path):
    first = analyse(table(40, 20), tmp_path / "first")
    assert numbers(first) == (1, 2)
    assert numbers(analyse(table(20, 40), tmp_path / "unmatched")) == (2, 1)
    assert numbers(analyse(table(20, 40), tmp_path / "matched", previous=first.path)) == (1, 2)


def test_each_prior_builds_on_the_run_of_its_own_name(tmp_path):
    table, progress = TABLE.filter(category=NAMES[0]), Recorder()
    analyse_variants(table, tmp_path / "first", seed=[0, 1])
    runs = analyse_variants(
        table, tmp_path / "second", progress, seed=[1, 2], previous=str(tmp_path / "first")
    )
    assert [run.info["previous"] for run in runs] == [str(tmp_path / "first" / "seed-1"), None]
    assert [run.categories["carried_over"].item() for run in runs] == [True, False]
    assert progress.said("no finished run named seed-2")


def test_a_run_cannot_replace_its_own_source(earlier):
    with pytest.raises(InputError, match="--previous and --out are both"):
        analyse(TABLE, earlier.path, previous=f"{earlier.path}/", overwrite=True)
