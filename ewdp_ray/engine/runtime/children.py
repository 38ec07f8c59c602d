"""Python processes of our own."""

import os
import site
import subprocess
import sys
from pathlib import Path
from typing import Any, BinaryIO

# With these options of `Popen`, Ctrl-C reaches only the driver, which saves its chains first.
OWN_SIGNALS: dict[str, Any]
if sys.platform == "win32":
    OWN_SIGNALS = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    OWN_SIGNALS = {"start_new_session": True}


def module_command(module: str, *arguments: object) -> list[str]:
    # -P keeps a user's own `random.py` in the current folder from shadowing a library.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def child_environment() -> dict[str, str]:
    """Our environment, pinned so that a child finds the same code and caches even under another HOME."""
    package_parent = str(Path(__file__).resolve().parents[3])
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    installed = package_parent in (*site.getsitepackages(), site.getusersitepackages())
    search_path = filter(None, inherited if installed else [package_parent, *inherited])
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(dict.fromkeys(search_path)),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
    }


def private_input() -> BinaryIO:
    """Take over standard input, for a thread that waits on it, and leave nothing in its place.

    On Windows, loading a library or starting a process can hang while a thread reads standard input.
    """
    source = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return source
