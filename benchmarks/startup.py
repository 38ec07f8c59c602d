"""What a user waits for before any work: the help, the first compilation, and loading its result."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import arguments, print_table
from ewdp_ray.engine.runtime.children import child_environment, module_command

_COMPILE = "from ewdp_ray.engine.runtime.compilation import *; compile_missing()"
_LOAD = f"{_COMPILE}; list(map(load, PACKAGES))"


def seconds(command: list[str], **environment: str) -> float:
    start = time.monotonic()
    subprocess.run(command, env=child_environment() | environment, stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - start


def main() -> None:
    arguments(__doc__)
    helps = [
        sorted(seconds(module_command("ewdp_ray", *words, "--help")) for _ in range(5))[2]
        for words in ([], ["run"])
    ]
    with tempfile.TemporaryDirectory() as cache:
        first = seconds([sys.executable, "-c", _COMPILE], NUMBA_CACHE_DIR=cache)
        compiled = set(Path(cache).rglob("*.nbc"))
        later = seconds([sys.executable, "-c", _LOAD], NUMBA_CACHE_DIR=cache)
        again = len(set(Path(cache).rglob("*.nbc")) - compiled)
    print_table(
        ["Measure", "Figure", "Target"],
        [
            ["`ewdp --help`, `ewdp run --help`", "{:.2f} s, {:.2f} s".format(*helps), "under 0.5 s"],
            ["First compilation", f"{first:.0f} s", "under 60 s"],
            ["Importing and loading it later", f"{later:.1f} s, {again} functions compiled", "none compiled"],
        ],
    )


if __name__ == "__main__":
    main()
