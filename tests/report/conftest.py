from pathlib import Path

import polars as pl
import pytest

from tests.cli.support import products, quick_run, table
from tests.report.support import ring, sales_of, table_of


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards fails if it logged an error, opened a dialog or loaded anything."""
    faults, pages = [], []

    def visit(folder, width=1280, file="report.html", **device):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 900}, **device))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: is_own_page(request) or faults.append(request.url))
        page.goto(Path(folder, file).as_uri())
        return page

    yield visit
    for page in pages:
        page.close()
    assert faults == []


def is_own_page(request):
    return request.is_navigation_request() and request.url.startswith("file:")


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


@pytest.fixture(scope="session")
def shop():
    """A table and its sales. Four models lack a competitor, and Rum has too few products for a fit.

    Tea 0 lacks Tea 6, and Tea 3 lacks Tea 9, whose price twin is Caddy. Caddy lists nothing, and lacks Tea 1.
    Tea 11 is new. The first six are own labels.
    """
    teas, rums = [f"Tea {i}" for i in range(12)], ["Dark", "White", "Spiced"]
    listed = {pair: eta for pair, eta in ring(teas).items() if pair[1] != "Tea 11"}
    lacking = {("Tea 0", "Tea 6"): 0.6, ("Tea 3", "Tea 9"): 0.4, ("Caddy", "Tea 1"): 0.25}
    sales = [
        sales_of("Tea", listed | lacking, [*teas, "Caddy"], twins=[("Tea 9", "Caddy")], new=["Tea 11"]),
        sales_of("Rum", {("Dark", "White"): 0.3, ("White", "Spiced"): 1.5}, rums),
    ]
    frame = pl.concat(
        [
            table_of("Tea", listed | {("Caddy", "Tea 1"): 0.0}),
            table_of("Rum", {("Dark", "White"): 0.3, ("White", "Dark"): 0.0, ("Spiced", "Dark"): 0.0}),
        ]
    )
    label = pl.when(pl.col("product").is_in(teas[:6])).then(pl.lit("own")).otherwise(pl.lit("brand"))
    return frame.with_columns(label=label), pl.concat(sales)


@pytest.fixture(scope="session")
def sold(shop, tmp_path_factory):
    """So low a rate of false finds leaves only those that were planted."""
    options = {"attributes": "label", "fdr": 1e-4, "draws": 50, "thin": 1, "report": True}
    return quick_run(shop[0], tmp_path_factory.mktemp("sold"), sales=shop[1], **options)
