"""One very large category on Ray: its memory, its summaries, and a lone chain with a core to spare."""

import tempfile
from pathlib import Path

import numpy as np

import ewdp_ray
from benchmarks.command import MIB, Measured, measure
from benchmarks.common import arguments, print_table
from ewdp_ray.tables.elasticities.simulated_tables import simulate_table

FIXED_LENGTH = ("--thin", 1, "--no-tracking", "--no-report")
# A shared machine's speed drifts, so one core and two take turns.
_TURNS = 3


def main() -> None:
    products = 20_000 if arguments(__doc__).quick else 100_000
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "table.parquet")
        simulate_table("catalogue", categories=1, products=products).write_parquet(table)
        whole = measure(table, Path(scratch, "whole"), *FIXED_LENGTH, "--workers", 2, watch_seconds=0.25)
        gains = []
        for turn in range(_TURNS):
            lone = [Path(scratch, f"{turn} one core"), Path(scratch, f"{turn} two cores")]
            one, two = (
                measure(table, out, *FIXED_LENGTH, "--chains", 1, "--workers", cores, watch_seconds=5)
                for cores, out in enumerate(lone, 1)
            )
            gains.append(_chain_seconds(one) / _chain_seconds(two))
        runs = [ewdp_ray.load(out) for out in lone]
        first, second = (run.posterior(run.categories["category"].item()).to_arrays() for run in runs)
    identical = all(np.array_equal(first[name], second[name]) for name in first)
    busy = whole.info["workers"]["busy"]
    print(f"One simulated category of {products:,} products, 4 chains of 500 draws, 2 workers.\n")
    print_table(
        ["Measure", "Figure", "Target"],
        [
            ["Peak memory, all processes", f"{whole.whole_memory / MIB / 1024:.2f} GiB", "under 3 GiB"],
            ["Peak memory, the driver", f"{whole.driver_memory / MIB / 1024:.2f} GiB", ""],
            ["Wall time", f"{whole.seconds['total']:.0f} s", ""],
            [
                "Summaries over sampling, in workers' time",
                f"{busy['summaries'] / busy['chains']:.2f}",
                "at most 1",
            ],
            [
                "One chain: two threads over one",
                f"{np.median(gains):.2f}x ({min(gains):.2f} to {max(gains):.2f} in {_TURNS} turns)",
                "at least 1.5x",
            ],
            ["One chain: the draws are identical", "yes" if identical else "NO", "yes"],
        ],
    )


def _chain_seconds(run: Measured) -> float:
    """A lone chain's summaries start after it ends, on one worker, so their wall time is that worker's."""
    workers = run.info["workers"]
    after = workers["busy"]["summaries"] + workers["busy"]["diagnostics"]
    return run.working * (1 - workers["count"] * after)


if __name__ == "__main__":
    main()
