"""The Python twins of the commands."""

from typing import TYPE_CHECKING, Any

from ewdp_ray.config.loading import load_config
from ewdp_ray.store.folder import Location

if TYPE_CHECKING:
    from ewdp_ray.store.run import Run


def run(input: Any, out: Location | None = None, **options: Any) -> "Run":
    """The main job."""
    from ewdp_ray.cli.progress import shown_progress
    from ewdp_ray.pipeline.main import run_analysis

    frame = input if hasattr(input, "columns") else None
    config = load_config(input if frame is None else None, options | {"out": out})
    with shown_progress(quiet=config.quiet) as progress:
        return run_analysis(config, progress, frame)[0]
