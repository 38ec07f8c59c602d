"""The local engine on two cores against one, with the same draws. It needs two idle cores."""

import statistics
import tempfile
from pathlib import Path

import numpy as np

import ewdp_ray
from benchmarks.command import Measured, measure
from benchmarks.common import arguments, print_table
from ewdp_ray.tables.elasticities.simulated_tables import simulate_table

_CATEGORIES = 50


def main() -> None:
    # A shared machine's speed drifts, so one worker and two take turns.
    turns, rows, gains = 1 if arguments(__doc__).quick else 3, [], []
    with tempfile.TemporaryDirectory() as name:
        simulate_table("catalogue", categories=_CATEGORIES).write_parquet(
            table := Path(name, "table.parquet")
        )
        for turn in range(turns):
            folders = [Path(name, f"{turn}-{workers}") for workers in (1, 2)]
            one, two = (_run(table, folder, workers) for workers, folder in enumerate(folders, 1))
            _require_the_same_draws(*folders)
            gains.append(one.working / two.working)
            seconds = (one.working, two.working, one.seconds["total"], two.seconds["total"])
            whole = seconds[2] / seconds[3]
            rows.append(
                [turn + 1, *(f"{each:.1f} s" for each in seconds), f"{gains[-1]:.2f}x", f"{whole:.2f}x"]
            )
    print(
        f"{_CATEGORIES} simulated categories with --engine local --no-tracking. All draws were identical.\n"
    )
    working, whole = "Sampling and summaries", "Whole command"
    print_table(
        ["Turn", f"{working}, 1 worker", "2", f"{whole}, 1 worker", "2", f"Gain: {working.lower()}", whole],
        rows,
    )
    print(f"Median gain in sampling and summaries: {statistics.median(gains):.2f}x (target at least 1.7x).")


def _run(table: Path, out: Path, workers: int) -> Measured:
    # Memory is not watched, since that would take time from the second worker.
    return measure(table, out, "--engine", "local", "--workers", workers, "--no-tracking", watch_seconds=3600)


def _require_the_same_draws(one: Path, other: Path) -> None:
    runs = ewdp_ray.load(one), ewdp_ray.load(other)
    for category in runs[0].categories["category"]:
        first, second = (run.posterior(category).to_arrays() for run in runs)
        for name, array in first.items():
            np.testing.assert_array_equal(array, second[name], err_msg=f"{category}: {name}")


if __name__ == "__main__":
    main()
