"""`ewdp report`."""

from typing import Annotated

import typer


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A finished run's folder or URI.")],
    csv: Annotated[bool, typer.Option("--csv", help="Write the tables as CSV too.")] = False,
) -> None:
    """Draw a finished run's report and workbook again.

    Nothing is sampled. Afterwards, "ewdp track DIR" adds any new files to MLflow.
    """
    from ewdp_ray.common.wording import plain
    from ewdp_ray.report.write import write_csv, write_report
    from ewdp_ray.store.lock import locked
    from ewdp_ray.store.names import CSV, REPORT, WORKBOOK
    from ewdp_ray.store.run import folder_of, load
    from ewdp_ray.terminal.console import say

    run = load(folder)
    with locked(folder_of(run)):
        write_report(run)
        if csv:
            write_csv(run)
    for name in (REPORT, WORKBOOK, *[CSV] * csv):
        say(f"Wrote {plain(run.path)}/{name}")
