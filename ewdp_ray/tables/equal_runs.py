"""Runs of neighbouring rows that belong together."""

import numpy as np

from ewdp_ray.model.arrays import Floats, Ints


def run_starts(keys: np.ndarray) -> Ints:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.concatenate([np.ones(min(1, len(keys)), dtype=bool), keys[1:] != keys[:-1]]))


def largest_of_runs(values: Floats, counts: Ints, lengths: Ints) -> Floats:
    """The `lengths` largest of each run of `counts` values, descending. Runs of one size sort as a matrix."""
    starts, targets = np.cumsum(counts) - counts, np.cumsum(lengths) - lengths
    result = np.empty(lengths.sum())
    kept = np.flatnonzero(lengths)
    kept = kept[np.argsort(counts[kept], kind="stable")]
    for runs in np.split(kept, run_starts(counts[kept]))[1:]:
        count, length = counts[runs[0]], lengths[runs[0]]
        ascending = np.sort(values[starts[runs, None] + np.arange(count)], axis=1)
        result[targets[runs, None] + np.arange(length)] = ascending[:, ::-1][:, :length]
    return result
