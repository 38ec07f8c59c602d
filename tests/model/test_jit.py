"""The cache of compiled code."""

import os
import subprocess
import sys

SCRIPT = """
import sys

import numpy as np
from numba import prange

from ewdp_ray.model.jit import jit, threaded

# Only the package's own functions are cached.
__name__ = "ewdp_ray.model.jit"


@threaded
def inner(values):
    for i in prange(len(values)):
        values[i] += 1.0


@jit
def outer(values):
    inner(values)


function, values = globals()[sys.argv[1]], np.zeros(4)
function(values)
print(values.sum(), len(function.stats.cache_hits))
"""


def test_a_compilation_that_stopped_after_a_threaded_part_leaves_a_sound_cache(tmp_path):
    def call(name):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", SCRIPT, name], env=environment, text=True)

    assert [call(name) for name in ("inner", "outer", "outer")] == ["4.0 0\n", "4.0 0\n", "4.0 1\n"]
