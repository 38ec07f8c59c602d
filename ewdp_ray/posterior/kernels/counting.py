"""Passes over every product's components."""

import numpy as np
from numpy.typing import NDArray

from ewdp_ray.model.arrays import Ints
from ewdp_ray.model.jit import jit


@jit
def count_components(components: NDArray[np.uint32], products: Ints, counts: Ints) -> None:
    """Add to `counts` the number of the given products in each component."""
    for i in products:
        for draw in range(components.shape[1]):
            counts[components[i, draw]] += 1


@jit
def count_votes(components: NDArray[np.uint32], choices: Ints, votes: Ints) -> None:
    """Add to `votes[i, k]` the number of draws in which product i's component chooses k."""
    for i in range(components.shape[0]):
        for draw in range(components.shape[1]):
            votes[i, np.uint64(choices[components[i, draw]])] += 1
