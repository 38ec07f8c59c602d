"""Writing records as MLflow runs, so that writing one again adds nothing."""

import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag

from ewdp_ray.tracking.artifacts import ArtifactUploader, FailedUpload
from ewdp_ray.tracking.tracked_run import TrackedRun

KEY = "ewdp.key"
CONTENT = "ewdp.content"
PARENT = "mlflow.parentRunId"

_DIGEST_CHARACTERS = 32
_INCOMPLETE = "incomplete"


class Logger:
    """A run is found again by its key.

    Every run gets its figures and is ended before any file is sent, as the files may go to another store.
    The parent gets its content's digest last, so one without it was cut short or lacks some files.
    """

    def __init__(
        self, client: MlflowClient, experiment: str, scratch: Path, pulse: Callable[[], None]
    ) -> None:
        self._client = client
        self.experiment = experiment
        self._scratch = scratch
        self._pulse = pulse

    def write(self, record: TrackedRun, at_once: int) -> tuple[str, bool, list[FailedUpload]]:
        """The id of the record's run, whether anything had to be written, and the files that were not."""
        found = next(iter(self._tagged(KEY, record.key)), None)
        if found is not None and _is_current(found, record):
            return found.info.run_id, False, []
        run = found or self._create(record, {CONTENT: _INCOMPLETE})
        run_id = run.info.run_id
        earlier = {child.data.tags.get(KEY): child for child in self._tagged(PARENT, run_id)} if found else {}

        def write_child(child: TrackedRun) -> Run:
            logged = earlier.get(child.key) or self._create(child, {PARENT: run_id})
            if not _is_current(logged, child):
                self._complete(logged, child, {})
            self._pulse()
            return logged

        with ThreadPoolExecutor(at_once) as threads:
            children = list(threads.map(write_child, record.children))
            if record.dataset is not None:
                name, digest, source = record.dataset
                dataset = Dataset(name, digest[:_DIGEST_CHARACTERS], "local", json.dumps({"uri": source}))
                self._client.log_inputs(run_id, [DatasetInput(dataset)])
            self._complete(run, record, {CONTENT: _INCOMPLETE})

            uploader = ArtifactUploader(self._client, self._scratch, self._pulse)
            uploader.upload(run.info, record.files)
            files = (child.files for child in record.children)
            list(threads.map(uploader.upload, (child.info for child in children), files))
        if not uploader.failures:
            self._client.set_tag(run_id, CONTENT, record.digest)
        return run_id, True, uploader.failures

    def _tagged(self, tag: str, value: str) -> list[Run]:
        """Both are ours and never a user's text, so they are safe in a query."""
        runs: list[Run] = []
        token = None
        while True:
            page = self._client.search_runs([self.experiment], f"tags.`{tag}` = '{value}'", page_token=token)
            runs += page
            if not (token := page.token):
                return runs

    def _create(self, record: TrackedRun, tags: dict[str, str]) -> Run:
        return self._client.create_run(self.experiment, record.started, _tags_of(record) | tags, record.name)

    def _complete(self, run: Run, record: TrackedRun, own_tags: dict[str, str]) -> None:
        run_id = run.info.run_id
        # A new run has them already, which spares the store a transaction.
        wanted = _tags_of(record) | own_tags
        tags = {key: value for key, value in wanted.items() if run.data.tags.get(key) != value}
        if run.info.run_name != record.name:
            tags["mlflow.runName"] = record.name
        self._client.log_batch(
            run_id,
            metrics=_metrics_of(record, run),
            params=[Param(key, value) for key, value in record.params.items() if key not in run.data.params],
            tags=[RunTag(key, value) for key, value in tags.items()],
        )
        self._client.set_terminated(run_id, "FAILED" if record.failed else "FINISHED", record.ended)


def _metrics_of(record: TrackedRun, run: Run) -> list[Metric]:
    """A value that comes again with the same time and step is stored once.

    Of two different values at one time, MLflow shows the larger, so a corrected one gets a later time.
    """
    last = {key: value for key, value, _ in record.metrics}
    corrected = {key for key, value in last.items() if run.data.metrics.get(key, value) != value}
    later = max(time.time_ns() // 1_000_000, record.ended + 1)
    return [
        Metric(key, value, later if key in corrected else record.ended, step)
        for key, value, step in record.metrics
    ]


def _tags_of(record: TrackedRun) -> dict[str, str]:
    return record.tags | {KEY: record.key, CONTENT: record.digest}


def _is_current(run: Run, record: TrackedRun) -> bool:
    return run.info.status != "RUNNING" and run.data.tags.get(CONTENT) == record.digest
