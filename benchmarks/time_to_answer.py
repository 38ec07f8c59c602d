"""The time from typing `ewdp run TABLE --out DIR` to a converged answer, by stage."""

import tempfile
from pathlib import Path

import ewdp_ray
from benchmarks.command import measure
from benchmarks.common import arguments, print_table
from ewdp_ray.tables.elasticities.simulated_tables import simulate_table

STAGES = {
    "startup": "Start-up",
    "reading": "Reading",
    "sampling": "Sampling",
    "summaries": "Summaries",
    "tables": "Tables",
    "report": "Report",
    "tracking": "Tracking",
    "total": "Total",
}


def main() -> None:
    options = arguments(__doc__)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        simulated = Path(scratch, "simulated_catalogue.parquet")
        simulate_table("catalogue", categories=2 if options.quick else None).write_parquet(simulated)
        for number, table in enumerate([simulated, *options.data]):
            out = Path(scratch, str(number))
            seconds = measure(table, out, watch_seconds=5).seconds
            fitted = ewdp_ray.load(out).categories.filter(status="done")
            converged = f"{fitted['converged'].sum()} of {fitted.height}"
            times = [f"{seconds[stage]:.1f}" for stage in STAGES]
            rows.append([table.stem, f"{fitted['products'].sum():,}", converged, *times])
    print("Wall seconds, with every default: an embedded Ray, the report and a new MLflow store.\n")
    print_table(["Table", "Products", "Converged", *STAGES.values()], rows)


if __name__ == "__main__":
    main()
