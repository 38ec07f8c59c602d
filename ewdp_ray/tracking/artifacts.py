"""Uploading files one by one, so that a failure costs only the file that it befell."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from mlflow import MlflowClient
from mlflow.entities import RunInfo
from mlflow.utils.file_utils import local_file_uri_to_path

from ewdp_ray.common.jobs import is_in_a_jobs_copy
from ewdp_ray.tracking.tracked_run import Files

# A store that is down takes seconds to refuse each of what may be thousands of files.
# It is given up after this many failures in a row, once they have also taken this long.
_MOST_FAILURES = 3
_PATIENCE_SECONDS = 30


class FailedUpload(NamedTuple):
    name: str
    error: Exception


class ArtifactUploader:
    """Uploads the files of one analysis, and collects the failures. Threads may share it."""

    def __init__(self, client: MlflowClient, scratch: Path, pulse: Callable[[], None]) -> None:
        self._client = client
        self._scratch = scratch
        self._pulse = pulse
        self.failures: list[FailedUpload] = []
        self._failures_in_a_row = 0
        self._seconds_lost = 0.0

    def upload(self, run: RunInfo, files: Files) -> set[str]:
        """Gives the names of those that arrived."""
        arrived = set()
        for name, read in files.items():
            self._pulse()
            if self._failures_in_a_row >= _MOST_FAILURES and self._seconds_lost >= _PATIENCE_SECONDS:
                self.failures.append(FailedUpload(name, self.failures[-1].error))
                continue
            start = monotonic()
            try:
                self._upload_file(run, name, read())
            # Each kind of artifact store raises the errors of its own library.
            except Exception as error:
                self.failures.append(FailedUpload(name, error.with_traceback(None)))
                self._failures_in_a_row += 1
                self._seconds_lost += monotonic() - start
            else:
                arrived.add(name)
                self._failures_in_a_row, self._seconds_lost = 0, 0.0
        return arrived

    def _upload_file(self, run: RunInfo, name: str, content: bytes) -> None:
        if is_in_a_jobs_copy(run.artifact_uri):
            raise LookupError(
                "the experiment keeps them in a Ray job's temporary folder; use a new --experiment"
            )
        if run.artifact_uri.startswith("file:"):
            # The client would read the whole run back and copy the file twice, which takes far longer.
            _write_whole(Path(local_file_uri_to_path(run.artifact_uri), name), content)
            return
        folder, _, file = name.rpartition("/")
        with tempfile.TemporaryDirectory(dir=self._scratch) as staged:
            Path(staged, file).write_bytes(content)
            self._client.log_artifact(run.run_id, str(Path(staged, file)), folder or None)


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
