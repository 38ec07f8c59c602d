"""A Ray job runs in a temporary copy of its folder, where nothing may be left."""

import os


def in_ray_job() -> bool:
    """Whether this process was started by `ray job submit`."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def is_in_a_jobs_copy(location: str) -> bool:
    """Whether a full path or a URI leads into the copy that Ray made for this job, or for any other."""
    return "runtime_resources" in location.split("/")
