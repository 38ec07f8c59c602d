"""The `ewdp` command."""

from ewdp_ray.cli.app import main

__all__ = ["main"]
