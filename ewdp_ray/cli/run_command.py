"""`ewdp run`, the main job."""

from typing import Any

import typer

from ewdp_ray.cli import flags
from ewdp_ray.cli.flags import TableUnlessSales, configure, with_flags

INCOMPLETE = 3
INTERRUPTED = 130


@with_flags(
    flags.RESULTS, flags.READING, flags.SALES, flags.MODEL, flags.SAMPLING, flags.COMPUTING, flags.TRACKING
)
def run(source: TableUnlessSales = None, **flags: Any) -> None:
    """Cluster each category's products, and say how exposed each is and whether its list stops early.

    For example: ewdp run elasticities.csv --out runs/first

    With --sales, it also names the competitors that each product's model lacks.

    Only --out is needed. If a run stops, the same command carries it on.
    Every flag is also a config key (--max-sweeps is max_sweeps), and a flag wins.
    """
    from ewdp_ray.terminal.console import fail, say
    from ewdp_ray.terminal.progress_display import shown_progress

    config = configure(source, flags)
    try:
        with shown_progress(quiet=config.quiet) as progress:
            from ewdp_ray.pipeline.main import run_analysis

            runs = run_analysis(config, progress)
    except KeyboardInterrupt:
        say("Interrupted. Run the same command again to carry on.", errors=True)
        raise typer.Exit(INTERRUPTED) from None

    from ewdp_ray.pipeline.outcome import shortfall
    from ewdp_ray.terminal.run_summary import show_runs

    show_runs(runs)
    if problem := shortfall(runs, strict=config.strict):
        fail(problem)
        raise typer.Exit(INCOMPLETE)
