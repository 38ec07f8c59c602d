"""Writing records as MLflow runs, so that writing one again adds nothing."""

import json
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

from ewdp_ray.tracking.record import Record

KEY = "ewdp.key"
CONTENT = "ewdp.content"
PARENT = "mlflow.parentRunId"

_DIGEST_CHARACTERS = 32


class Writer:
    """A run is found again by its key. It ends last, so one that is still running was cut short."""

    def __init__(
        self, client: MlflowClient, experiment: str, scratch: Path, pulse: Callable[[], None]
    ) -> None:
        self._client = client
        self.experiment = experiment
        self._scratch = scratch
        self._pulse = pulse

    def write(self, record: Record, at_once: int) -> tuple[str, bool]:
        """The id of the record's run, and whether it or any of its children had to be written."""
        found = next(iter(self._tagged(KEY, record.key)), None)
        if found is not None and _is_current(found, record):
            return found.info.run_id, False
        run = found or self._create(record, {})
        run_id = run.info.run_id
        children = (
            {child.data.tags.get(KEY): child for child in self._tagged(PARENT, run_id)} if found else {}
        )

        def write_child(child: Record) -> None:
            earlier = children.get(child.key)
            if earlier is None or not _is_current(earlier, child):
                self._complete(earlier or self._create(child, {PARENT: run_id}), child)

        with ThreadPoolExecutor(at_once) as threads:
            for _ in threads.map(write_child, record.children):
                self._pulse()
        if record.dataset is not None:
            name, digest, source = record.dataset
            dataset = Dataset(name, digest[:_DIGEST_CHARACTERS], "local", json.dumps({"uri": source}))
            self._client.log_inputs(run_id, [DatasetInput(dataset)])
        self._complete(run, record)
        return run_id, True

    def _tagged(self, tag: str, value: str) -> list[Run]:
        """Both are ours and never a user's text, so they are safe in a query."""
        runs: list[Run] = []
        token = None
        while True:
            page = self._client.search_runs([self.experiment], f"tags.`{tag}` = '{value}'", page_token=token)
            runs += page
            if not (token := page.token):
                return runs

    def _create(self, record: Record, tags: dict[str, str]) -> Run:
        return self._client.create_run(self.experiment, record.started, _tags_of(record) | tags, record.name)

    def _complete(self, run: Run, record: Record) -> None:
        run_id = run.info.run_id
        if record.files:
            with tempfile.TemporaryDirectory(dir=self._scratch) as staged:
                for name, read in record.files.items():
                    path = Path(staged, name)
                    path.parent.mkdir(exist_ok=True)
                    path.write_bytes(read())
                if run.info.artifact_uri.startswith("file:"):
                    # The client would first read the whole run back, which takes longer than the copying.
                    LocalArtifactRepository(run.info.artifact_uri).log_artifacts(staged)
                else:
                    self._client.log_artifacts(run_id, staged)
        # A new run has them already, which spares the store a transaction.
        tags = {key: value for key, value in _tags_of(record).items() if run.data.tags.get(key) != value}
        if run.info.run_name != record.name:
            tags["mlflow.runName"] = record.name
        self._client.log_batch(
            run_id,
            # A value that comes again with the same time and step is stored once.
            metrics=[Metric(key, value, record.ended, step) for key, value, step in record.metrics],
            params=[Param(key, value) for key, value in record.params.items() if key not in run.data.params],
            tags=[RunTag(key, value) for key, value in tags.items()],
        )
        self._client.set_terminated(run_id, "FAILED" if record.failed else "FINISHED", record.ended)


def _tags_of(record: Record) -> dict[str, str]:
    return record.tags | {KEY: record.key, CONTENT: record.digest}


def _is_current(run: Run, record: Record) -> bool:
    return run.info.status != "RUNNING" and run.data.tags.get(CONTENT) == record.digest
