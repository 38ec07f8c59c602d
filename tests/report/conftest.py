import polars as pl
import pytest

from tests.cli.support import products, quick_run, table


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A reanalysis in which five strong products joined Dairy. Nuts has many exclusions; Tiny is skipped."""
    folder = tmp_path_factory.mktemp("report")
    lonely = pl.DataFrame({"category": "Nuts", "product": [f"{i:03}" for i in range(20)], "eta": 0.0})
    before = pl.concat([table("Dairy", "Nuts"), lonely, products("Tiny", "weak", ["t"])])
    after = pl.concat([before, products("Dairy", "strong", [f"s-new{i}" for i in range(5)], seed=9)])
    branded = [frame.with_columns(brand=pl.col("product").str.head(1)) for frame in (before, after)]
    quick_run(branded[0], folder / "before", attributes="brand")
    return quick_run(
        branded[1], folder / "after", attributes="brand", previous=folder / "before", report=True, csv=True
    )


@pytest.fixture(scope="session")
def names():
    return [
        *("<b>Nuts</b>", "=1+1", "'=1+1", "../up", "$5 & $10", "Tea", "TEA", "007", "@SUM(A1)", "{=1}"),
        *("</script><script>alert(1)</script>", '"><img src=//x.invalid>', "<r>a & b</r>", "{{ 7*7 }}", "茶"),
        "http://x.invalid",
    ]


@pytest.fixture(scope="session")
def awkward(names, tmp_path_factory):
    """Each name is a category, a product and an attribute's value. The chains are too short to converge."""
    frame = pl.concat(products(name, "strong", names) for name in names).with_columns(brand="product")
    options = {"warmup": 10, "draws": 20, "thin": 1, "report": True, "csv": True, "attributes": "brand"}
    return quick_run(frame, tmp_path_factory.mktemp("awkward") / "<i>run", **options)
