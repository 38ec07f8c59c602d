"""A whole catalogue on Ray: use of the workers, and the driver's memory."""

import tempfile
from pathlib import Path

import ewdp_ray
from benchmarks.command import MIB, measure
from benchmarks.common import arguments, print_table
from ewdp_ray.tables.elasticities.simulated_tables import simulate_table

BARE = ("--no-tracking", "--no-report")
# A shared machine's speed drifts during two long runs, so one worker and two also take short turns.
_TURNS = 3


def main() -> None:
    categories = 50 if arguments(__doc__).quick else 500
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        few, many = scratch / "few.parquet", scratch / "many.parquet"
        simulate_table("catalogue", categories=categories).write_parquet(many)
        simulate_table("catalogue", categories=50).write_parquet(few)

        full = measure(few, scratch / "full", "--workers", 2)
        two = full if categories == 50 else measure(many, scratch / "two", "--workers", 2)
        one = measure(many, scratch / "one", "--workers", 1, *BARE)
        gains = [_gain(few, scratch, turn) for turn in range(_TURNS)]
        folder = scratch / ("full" if two is full else "two")
        products, overview = ewdp_ray.load(folder).products.height, (folder / "report.html").stat().st_size
        stored = sum(path.stat().st_size for path in folder.rglob("*"))
        converged = ewdp_ray.load(folder).categories["converged"].sum()

    busy, rest = (
        two.info["workers"]["busy"],
        two.seconds["total"] - two.seconds["report"] - two.seconds["tracking"],
    )
    stages = [stage for stage in two.seconds if stage != "total"]
    peaks = f"{full.driver_memory / MIB:.0f} MiB, {two.driver_memory / MIB:.0f} MiB"
    medians = f"{full.usual_driver_memory / MIB:.0f} MiB, {two.usual_driver_memory / MIB:.0f} MiB"
    print(
        f"{categories} simulated categories of 50 to 2,000 products, {products:,} in all; "
        f"{converged} converged.\n"
    )
    print_table(
        ["Measure", "Figure", "Target"],
        [
            ["Wall time with 2 workers", f"{two.seconds['total']:.0f} s", ""],
            [
                "Of which: " + ", ".join(stages),
                ", ".join(f"{two.seconds[stage]:.0f}" for stage in stages) + " s",
                "",
            ],
            [
                "2 workers over 1, in sampling and summaries",
                f"{one.working / two.working:.2f}x",
                "at least 1.8x",
            ],
            [
                "The same on 50 categories, in turns",
                ", ".join(f"{gain:.2f}x" for gain in gains),
                "at least 1.8x",
            ],
            ["Workers busy after start-up", f"{sum(busy.values()):.0%}", "at least 90%"],
            ["Of their time: " + ", ".join(busy), ", ".join(f"{share:.0%}" for share in busy.values()), ""],
            [f"The driver's median memory with 50 and {categories} categories", medians, "flat"],
            ["Its peak", peaks, "flat"],
            ["The report adds", f"{two.seconds['report'] / rest:.1%}", "under 20%"],
            ["The overview page", f"{overview / 1e6:.2f} MB", "under 5 MB"],
            ["The run's folder", f"{stored / 1e6:,.0f} MB", ""],
        ],
    )


def _gain(table: Path, scratch: Path, turn: int) -> float:
    one, two = (
        measure(table, scratch / f"{turn}-{workers}", "--workers", workers, *BARE) for workers in (1, 2)
    )
    return one.working / two.working


if __name__ == "__main__":
    main()
