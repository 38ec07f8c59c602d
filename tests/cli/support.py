"""Small, clearly clustered tables, and a way to call the command in this process."""

import io
import socket
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import numpy as np
import polars as pl

import ewdp_ray
from ewdp_ray.cli import main

LOCAL = ["--engine", "local", "--no-tracking", "--no-report", "--competitors", "10"]
AWKWARD = ["[red]Nuts[/red] :smile:", "a\x1b[2Jb", "../up", "it's 50% = $5 & `x`", "Tea", "TEA", "é" * 300]
# The scale of the entries, and the chance that each is listed. Only the first kind omits competitors.
KINDS = {"strong": (0.5, 0.5), "weak": (0.004, 0.2)}


class Result(NamedTuple):
    status: int
    out: str
    err: str


def ewdp(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Result(end.code, out.getvalue(), err.getvalue())
    raise AssertionError("The command must exit.")


def products(category, kind, names, seed=0):
    rng, (scale, listed) = np.random.default_rng(seed), KINDS[kind]
    rows = [
        (category, name, eta)
        for name in names
        for eta in np.sort(scale * rng.weibull(2.0, 10))[::-1][: 1 + rng.binomial(9, listed)]
    ]
    return pl.DataFrame(rows, schema=["category", "product", "eta"], orient="row")


def table(*categories, strong=24, weak=16):
    """In each category, products s0, s1... are strong and w0, w1... are weak."""
    return pl.concat(
        products(category, kind, [f"{kind[0]}{i}" for i in range(size)], seed=position)
        for position, category in enumerate(categories)
        for kind, size in (("strong", strong), ("weak", weak))
    )


def quick_run(frame, out, **options):
    defaults = {"engine": "local", "tracking": False, "report": False, "quiet": True, "competitors": 10}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*did not converge")
        return ewdp_ray.run(frame, out=out, **defaults | options)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
