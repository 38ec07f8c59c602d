"""What tracking leaves for the end of a run, and what a reanalysis costs beside a full run."""

import statistics
import tempfile
from pathlib import Path

import polars as pl

import ewdp_ray
from benchmarks.command import Measured, measure
from benchmarks.common import arguments, print_table
from ewdp_ray.tables.elasticities.simulated_tables import simulate_table

_CATEGORIES = 50
_STAGES = ("startup", "reading", "sampling", "summaries", "tables", "report", "tracking", "total")


def main() -> None:
    turns = 1 if arguments(__doc__).quick else 3
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        table = simulate_table("catalogue", categories=_CATEGORIES)
        table.write_parquet(whole := scratch / "whole.parquet")
        _without_a_product(table).write_parquet(changed := scratch / "changed.parquet")

        def run(source: Path, out: str, *flags: object) -> Measured:
            # One MLflow store for all, as in a nightly job. Memory is not watched, since that takes time.
            store = ("--tracking-uri", scratch / "mlflow.db")
            return measure(source, scratch / out, "--workers", 2, *store, *flags, watch_seconds=3600)

        previous = ("--previous", scratch / "full")
        full = run(whole, "full")
        reruns = [run(changed, f"changed-{turn}", *previous) for turn in range(turns)]
        other = run(whole, "other", *previous, "--epsilon", 0.02)
        sampled = [
            ewdp_ray.load(scratch / out).categories.filter(carried_over=False).height
            for out in ("full", "changed-0", "other")
        ]
    if not all(each.info["mlflow_run_id"] for each in (full, *reruns, other)):
        raise SystemExit("A run was not logged to MLflow, so its times mean nothing.")

    rerun = {stage: statistics.median(each.seconds[stage] for each in reruns) for stage in _STAGES}
    runs = {"Full": full.seconds, f"One changed (median of {turns})": rerun, "Another epsilon": other.seconds}
    print(f"Wall seconds for {_CATEGORIES} simulated categories, on Ray with 2 workers, logged to SQLite.\n")
    print_table(
        ["Run", "Categories sampled", *_STAGES],
        [
            [label, count, *(f"{seconds[stage]:.1f}" for stage in _STAGES)]
            for (label, seconds), count in zip(runs.items(), sampled, strict=True)
        ],
    )
    total = full.seconds["total"]
    after = sum(full.seconds[stage] for stage in ("tables", "report", "tracking"))
    shares = sorted(_net(each) / _net(full) for each in reruns)
    print_table(
        ["Measure", "Figure", "Target"],
        [
            [
                "Another epsilon: workers' time on chains",
                f"{other.info['workers']['busy'].get('chains', 0):.0%}",
                "none",
            ],
            ["Its time over a full run's, start-up aside", f"{_net(other) / _net(full):.0%}", ""],
            [
                "Tracking that is left at the end of the full run",
                f"{full.seconds['tracking'] / total:.1%}",
                "under 3%",
            ],
            ["The same with the tables and the report", f"{after / total:.1%}", ""],
            [
                f"One changed category in {_CATEGORIES} over a full run, start-up aside",
                ", ".join(f"{share:.1%}" for share in shares),
                "10%",
            ],
            ["The same with start-up", f"{rerun['total'] / total:.0%}", ""],
        ],
    )


def _without_a_product(table: pl.DataFrame) -> pl.DataFrame:
    """Changes the category that is nearest to the mean size."""
    distance = (pl.col("len") - pl.col("len").mean()).abs()
    category = table.group_by("category").len().sort(distance, "category")["category"][0]
    return table.filter(pl.col("product") != table.filter(category=category)["product"][0])


def _net(run: Measured) -> float:
    return run.seconds["total"] - run.seconds["startup"]


if __name__ == "__main__":
    main()
