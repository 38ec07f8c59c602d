"""A Ray of our own, which lasts for one run and is reached only from this machine."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from importlib import metadata
from pathlib import Path

from ewdp_ray.engine.runtime.children import OWN_SIGNALS, child_environment, module_command
from ewdp_ray.engine.runtime.guard import CHECKED_SERIES, HOME_VARIABLES, TRIED_RELEASES, private_environment
from ewdp_ray.engine.runtime.ray_client import connection, variables
from ewdp_ray.engine.worker_errors import EngineError

# A socket's path may have 103 bytes, of which Ray adds up to 68 and our folder's name 14.
_LONGEST_TEMPORARY_PATH = 21
_ADVICE = "To run without it, use --engine local."


def obstacle() -> str | None:
    """Why the installed Ray cannot be started with its outside contacts surely off, if that is so."""
    release = metadata.version("ray")
    if ".".join(release.split(".")[:2]) not in CHECKED_SERIES:
        return f"This release of ewdp-ray does not know how to keep Ray {release} from contacting other hosts"
    if "ray" in sys.modules and release not in TRIED_RELEASES:
        return f"Ray {release} has been imported already, and will not take new settings"
    return None


class EmbeddedRay(ExitStack):
    """Making one returns at once, while Ray starts in the background. Close it after use."""

    def __init__(self, cpus: int) -> None:
        super().__init__()
        folder = _private_folder()
        self.callback(shutil.rmtree, folder, ignore_errors=True)
        private = private_environment(folder)
        self._settings = {name: value for name, value in private.items() if name not in HOME_VARIABLES}
        environment = child_environment() | private
        environment.pop("RAY_ADDRESS", None)
        way = "lean" if metadata.version("ray") in TRIED_RELEASES else "public"
        self._log = folder / "head.log"
        with self._log.open("wb") as log:
            self._head = self.enter_context(
                subprocess.Popen(
                    module_command("ewdp_ray.engine.runtime.head", folder, cpus, way),
                    env=environment,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    **OWN_SIGNALS,
                )
            )

    def connect(self) -> None:
        """Wait for Ray. Once this is closed, the process has no trace of its token or settings."""
        self.callback(_forget_settings)
        self.enter_context(variables(self._settings))
        if "ray" in sys.modules:
            _reread_settings()
        # The import takes a second, which the head can use to start.
        import ray  # noqa: F401

        self.enter_context(connection(self._address(), _ADVICE))

    def _address(self) -> str:
        assert self._head.stdout is not None
        if address := self._head.stdout.readline().decode().strip():
            return address
        cause = self._log.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]
        raise EngineError(f"Ray did not start: {cause.rstrip('.')}. {_ADVICE}")


def _private_folder() -> Path:
    """On Windows, Ray has no sockets in the file system, so any length will do."""
    parent = tempfile.gettempdir()
    if sys.platform != "win32" and len(os.fsencode(parent)) > _LONGEST_TEMPORARY_PATH:
        parent = "/tmp"
    try:
        return Path(tempfile.mkdtemp(prefix="ewdp-", dir=parent))
    except OSError as error:
        raise EngineError(
            f"Ray cannot have a folder in {parent}: {error.strerror}. Set TMPDIR to a folder whose path has "
            f"at most {_LONGEST_TEMPORARY_PATH} characters, or use --engine local."
        ) from None


def _reread_settings() -> None:
    """Ray reads its environment once, on import, and has no public way to read it again."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    read = ray_constants.env_bool
    ray_constants.ENABLE_RAY_CLUSTER = read("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform == "linux")
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = read("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


def _forget_settings() -> None:
    """For a caller that goes on to use Ray itself. On an untried release, this may not be possible."""
    with suppress(ImportError, AttributeError, TypeError):
        _reread_settings()
