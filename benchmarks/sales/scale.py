"""Reading and estimating 5,000 simulated products in 100 stores over two years, and a tenth."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.command import memory_of
from benchmarks.common import print_table
from ewdp_ray.config.loading import load_config
from ewdp_ray.engine.progress import Progress
from ewdp_ray.pipeline.estimating import estimate_sales
from ewdp_ray.tables.formats.writing import write_pieces
from ewdp_ray.tables.sales.simulated_sales import SimulatedSales

_PRODUCTS, _STORES = 5000, 100


def _work(file: Path, by: str | None) -> None:
    """All that `ewdp estimate` does before it writes."""
    config = load_config(None, {"sales": file, "by": by, "workers": 2})
    print(estimate_sales(config, Progress()).tables["sales"]["estimated"].sum())


def _measured(file: Path, by: str | None) -> tuple[int, float, float]:
    """The models fitted, wall seconds, and the peak GiB of all processes together."""
    command = [
        sys.executable,
        "-m",
        "benchmarks.sales.scale",
        "--work",
        str(file),
        *(["--by", by] if by else []),
    ]
    start, peak = time.monotonic(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(map(memory_of, [driver, *driver.children(recursive=True)])))
            time.sleep(1)
        return int(driver.stdout.read()), time.monotonic() - start, peak / 2**30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the tenth")
    parser.add_argument("--products", type=int, default=100, help="in each category")
    parser.add_argument("--by", help="store, for a model in each")
    parser.add_argument("--work", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        _work(options.work, options.by)
        return
    rows = []
    for products in (_PRODUCTS // 10, _PRODUCTS)[: 1 if options.quick else 2]:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "sales.parquet")
            shop = SimulatedSales(
                categories=products // options.products, products=options.products, stores=_STORES
            )
            count = write_pieces(shop.sales(), str(file))
            tested, seconds, memory = _measured(file, options.by)
        rows.append((f"{count:,}", f"{tested:,}", f"{seconds:.0f}", f"{memory:.2f}"))
    print_table(("Rows", "Models", "Seconds (target 300)", "GiB (target 4)"), rows)


if __name__ == "__main__":
    main()
