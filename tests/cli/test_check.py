"""`ewdp check`, on the reference tables and on awkward ones."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ewdp_ray.tables.elasticities.simulated_tables import simulate_table
from tests.cli.support import AWKWARD, ewdp, table

TABLES = Path(__file__).parents[1] / "data" / "tables"
CASES = {
    (listed.parent / name).relative_to(TABLES).as_posix(): case
    for listed in TABLES.rglob("cases.json")
    for name, case in json.loads(listed.read_text(encoding="utf-8")).items()
}


@pytest.mark.parametrize("name", CASES)
def test_each_reference_table_gives_its_stated_result(name, monkeypatch):
    case = CASES[name]
    monkeypatch.chdir((TABLES / name).parent)
    result = ewdp("check", TABLES / name, "--vectors", *case["args"])
    if "refused" in case:
        assert (result.status, result.out) == (2, "")
        assert case["refused"] in result.err
        assert Path(name).name in result.err
        return
    assert result.status == 0
    assert "too small to cluster" in result.err or "It is skipped" in result.err
    header, *rows = csv.reader(io.StringIO(result.out))
    assert header == ["category", "product", "rank", "eta"]
    assert [(category, product, int(rank), float(eta)) for category, product, rank, eta in rows] == sorted(
        (category, product, rank, eta)
        for category, products in case["vectors"].items()
        for product, vector in products.items()
        for rank, eta in enumerate(vector, 1)
    )
    said = ewdp("check", TABLES / name, *case["args"]).out.splitlines()
    for product, reason in case.get("excluded", {}).items():
        assert any(f"{reason} (" in line and repr(product) in line for line in said)


def test_it_says_what_was_understood():
    said = " ".join(ewdp("check", TABLES / "matrix_transposed.csv", "--transpose", "--top", "2").out.split())
    assert "Layout matrix, rows and columns matched by label" in said
    assert "a column's sales respond to a row's price" in said
    assert "Signs standard" in said
    assert "n 4, from the most candidates listed" in said
    assert "all 5 4 2-2 2.00 7 0" in said
    assert "Warning: all: With only 5 products" in said
    assert "12, from --competitors" in ewdp("check", TABLES / "matrix.csv", "--competitors", "12").out


def test_a_long_account_is_cut_unless_all_is_asked_for(tmp_path):
    simulate_table("snacks", categories=52, products=4).write_parquet(tmp_path / "many.parquet")
    short, whole = (ewdp("check", tmp_path / "many.parquet", *flags).out for flags in ([], ["--all"]))
    assert "and 2 more" in short
    assert (short.count("With only 4"), whole.count("With only 4")) == (5, 52)


def test_names_stay_text(tmp_path):
    table(*AWKWARD, strong=2, weak=0).write_csv(tmp_path / "awkward.csv")
    said = ewdp("check", tmp_path / "awkward.csv", "--all").out
    assert "[red]Nuts[/red] :smile:" in said
    assert "\x1b" not in said


def test_vectors_are_utf8_in_any_locale_and_a_closed_pipe_is_no_error(tmp_path):
    table("Thé", strong=3000).write_parquet(tmp_path / "long.parquet")
    command = [sys.executable, "-m", "ewdp_ray", "check", tmp_path / "long.parquet", "--vectors"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
    ) as process:
        lines = [process.stdout.readline() for _ in range(2)]
        process.stdout.close()
        said = process.stderr.read().splitlines()
        assert process.wait() == 0
    assert all(line.startswith(b"Warning: ") for line in said)
    assert lines[1].startswith("Thé,s0,1,".encode())
