"""What the terminal says of a finished run."""

from collections.abc import Sequence

import polars as pl

from ewdp_ray.cli.terminal import count, plain, say, show_table
from ewdp_ray.store.run import Run


def show_runs(runs: Sequence[Run]) -> None:
    for run in runs:
        columns = [
            "category",
            "status",
            "products",
            "excluded",
            "clusters",
            "oc",
            "ac",
            "rhat",
            "ess",
            "converged",
        ]
        show_table(columns, run.categories.select(columns).iter_rows())
        say(f"Results: {plain(run.path)}")


def shortfall(runs: Sequence[Run], *, strict: bool) -> str | None:
    """Why the runs do not count as a success, if they do not."""
    failed = sum(run.categories.filter(status="failed").height for run in runs)
    unconverged = sum(
        run.categories.filter(pl.col("status") == "done", ~pl.col("converged")).height for run in runs
    )
    if failed:
        return f"{count(failed, 'category', 'categories')} failed. The rest are saved."
    if strict and unconverged:
        return f"{count(unconverged, 'category', 'categories')} did not converge. All results are saved."
    return None
