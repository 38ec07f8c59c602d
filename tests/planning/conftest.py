import polars as pl
import pytest

from tests.cli.support import quick_run
from tests.planning.support import shop


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    names = pl.DataFrame(
        {"product": [f"{at:04}" for at in range(8)], "name": [f"Tea {at}" for at in range(8)]}
    )
    folder = tmp_path_factory.mktemp("planning")
    return quick_run(
        None, folder, sales=shop(), product_table=names, competitors=None, draws=20, thin=1, warmup=10
    )
