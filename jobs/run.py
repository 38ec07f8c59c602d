"""The entry point for `ray job submit`. It takes the arguments of `ewdp run`, and exits with its status.

Some releases of Ray pass a job's command through a shell, which loses its quoting. So after `--hex`
the arguments may come as one word: each ended by a NUL, and all written in hexadecimal.
"""

import os
import sys

from ewdp_ray.cli import main

if __name__ == "__main__":
    arguments = sys.argv[1:]
    if arguments[:1] == ["--hex"]:
        arguments = os.fsdecode(bytes.fromhex(arguments[1])).split("\0")[:-1]
    main(["run", *arguments])
