"""`ewdp track`."""

from typing import Annotated, Any

import typer

from ewdp_ray.cli.flags import STORE, configure, with_flags


@with_flags(STORE)
def track(
    folders: Annotated[
        list[str],
        typer.Argument(metavar="DIR...", help="A finished run's folder, or a folder of such folders."),
    ],
    **flags: Any,
) -> None:
    """Log finished runs to MLflow.

    Use it after a run whose server was down, or one made with --no-tracking. What is already
    logged is left as it is, so the command is safe to repeat.
    """
    from ewdp_ray.common.wording import plain
    from ewdp_ray.engine.progress import Progress
    from ewdp_ray.store.folder import open_folder
    from ewdp_ray.store.run import is_finished, load
    from ewdp_ray.terminal.console import say, say_mlflow
    from ewdp_ray.tracking.tracker import Tracker

    def runs_in(folder: str) -> list[str]:
        if is_finished(folder):
            return [folder]
        inside = (f"{folder.rstrip('/')}/{name}" for name in open_folder(folder).names())
        return list(filter(is_finished, inside)) or [folder]

    config = configure(None, flags)
    runs = [load(location) for folder in folders for location in runs_in(folder)]
    with Tracker(config.tracking_uri, config.experiment, Progress()) as tracker:
        for run in runs:
            outcome = "Logged" if tracker.log_run(run) else "Already logged"
            say(f"{outcome}: {plain(run.path)} is run {run.info['mlflow_run_id']}")
    say_mlflow(tracker.destination.shown, runs[0].info["mlflow"]["experiment_id"])
