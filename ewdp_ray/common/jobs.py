"""A Ray job runs in a temporary copy of its folder, where nothing may be left."""

import os
from pathlib import Path


def in_ray_job() -> bool:
    """Whether this process was started by `ray job submit`."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def would_vanish(location: str) -> bool:
    """Whether this is a job, and the location is relative to it or inside the copy that Ray made for it."""
    text = location.removeprefix("file://")
    if "://" in text or not in_ray_job():
        return False
    path = Path(text).expanduser()
    return not path.is_absolute() or is_in_a_jobs_copy(path.resolve().as_posix())


def is_in_a_jobs_copy(location: str) -> bool:
    """Whether a full path or a URI leads into the copy that Ray made for this job, or for any other."""
    return "runtime_resources" in location.split("/")
