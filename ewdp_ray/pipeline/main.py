"""The main job: a table or sales in; clusters, a report and a tracked run out."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from ewdp_ray.common.stages import Stage
from ewdp_ray.config.settings import Config
from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.session import Engine
from ewdp_ray.pipeline.dated_folders import lasting_artifacts, resolve
from ewdp_ray.pipeline.stopwatch import Stopwatch
from ewdp_ray.tracking.tracker import Tracker

if TYPE_CHECKING:
    from ewdp_ray.store.run import Run


def run_analysis(config: Config, progress: Progress, frame: Any = None) -> list["Run"]:
    """Analyse the config's table, or `frame`, and give a finished run for each prior and seed.

    Nothing is written until the table and every folder have been accepted.
    """
    clock = Stopwatch()
    config, artifacts = resolve(config), lasting_artifacts(config)
    with ExitStack() as resources:
        tracker = resources.enter_context(
            Tracker(
                config.tracking_uri, config.experiment, progress, enabled=config.tracking, artifacts=artifacts
            )
        )
        engine = resources.enter_context(
            Engine(
                on_ray=config.engine == "ray",
                address=config.address,
                workers=config.workers,
                progress=progress,
            )
        )
        # Imported only now, while Ray and MLflow start in processes of their own.
        from ewdp_ray.pipeline.analysis import open_analyses
        from ewdp_ray.pipeline.inputs import read_inputs
        from ewdp_ray.store.run import annotate

        inputs = read_inputs(config, frame, engine, progress, clock)
        analyses = resources.enter_context(open_analyses(config, inputs, progress))

        progress.stage(Stage.sampling)
        with clock.timing(Stage.tables):
            jobs = [job for analysis in analyses for job in analysis.begin(tracker.tell)]
        failures = engine.analyse(jobs)
        clock.add(engine.usage)
        with clock.timing(Stage.tables):
            runs = [analysis.finish(failures, clock.entries()) for analysis in analyses]
            earlier = [analysis.previous.run if analysis.previous else None for analysis in analyses]
            _compare(runs, earlier)

        with tracker.following(runs):
            if config.report or config.csv:
                progress.stage(Stage.report)
                with clock.timing(Stage.report):
                    _report(runs, [analysis.source_of_pages for analysis in analyses], config, engine)
        engine.close()

        for run in runs:
            annotate(run, **clock.entries())
        with clock.timing(Stage.tracking):
            tracker.log(runs)
        for run in runs:
            annotate(run, **clock.entries())
    return runs


def _compare(runs: list["Run"], earlier: list["Run | None"]) -> None:
    from ewdp_ray.pipeline.changes import record_changes
    from ewdp_ray.pipeline.sensitivity import record_sensitivity

    for run, previous in zip(runs, earlier, strict=True):
        if previous is not None:
            record_changes(previous, run)
    if len(runs) > 1:
        record_sensitivity(runs)


def _report(runs: list["Run"], earlier: list["Run | None"], config: Config, engine: Engine) -> None:
    from ewdp_ray.report.write import write_csv, write_report

    for run, previous in zip(runs, earlier, strict=True):
        if config.report:
            write_report(run, engine.map, previous)
        if config.csv:
            write_csv(run)
