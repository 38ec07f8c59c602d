"""The entry point for `ray job submit`. It takes the arguments of `ewdp run`, and exits with its status."""

import sys

from ewdp_ray.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
