"""Uploading files one by one, so that a failure costs only the file that it befell."""

import tempfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from time import monotonic
from typing import NamedTuple

from mlflow import MlflowClient
from mlflow.entities import RunInfo
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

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
        self._last_success = monotonic()
        self._given_up = False

    def upload(self, run: RunInfo, files: Files) -> None:
        for name, read in files.items():
            if self._given_up:
                self.failures.append(FailedUpload(name, self.failures[-1].error))
                continue
            try:
                self._upload_file(run, PurePosixPath(name), read())
            # Each kind of artifact store raises the errors of its own library.
            except Exception as error:
                self.failures.append(FailedUpload(name, error.with_traceback(None)))
                self._failures_in_a_row += 1
                waited = monotonic() - self._last_success
                self._given_up = self._failures_in_a_row >= _MOST_FAILURES and waited >= _PATIENCE_SECONDS
            else:
                self._failures_in_a_row, self._last_success = 0, monotonic()
            self._pulse()

    def _upload_file(self, run: RunInfo, name: PurePosixPath, content: bytes) -> None:
        folder = str(name.parent) if name.parent.name else None
        with tempfile.TemporaryDirectory(dir=self._scratch) as staged:
            path = Path(staged, name.name)
            path.write_bytes(content)
            if run.artifact_uri.startswith("file:"):
                # The client would first read the whole run back, which takes longer than the copying.
                LocalArtifactRepository(run.artifact_uri).log_artifact(str(path), folder)
            else:
                self._client.log_artifact(run.run_id, str(path), folder)
