"""Least squares on stacks of small problems. Arrays are (..., row, column)."""

import numpy as np

from ewdp_ray.model.arrays import Floats

# Ten cosines for two years. Fewer let drifting demand pass for a competitor.
_WEEKS_FOR_A_COSINE = 11
_MOST_COSINES = 50


def drift_basis(weeks: int) -> Floats:
    """Slow cosines, which stand for trend and season. Each has a mean square of 1."""
    orders = np.arange(1, min(round(weeks / _WEEKS_FOR_A_COSINE), _MOST_COSINES) + 1)
    return np.sqrt(2) * np.cos(np.pi * np.outer((np.arange(weeks) + 0.5) / weeks, orders))


def orthonormal(columns: Floats, least: Floats | float) -> Floats:
    """A basis for the columns. A direction whose sum of squares is under `least` becomes all zeros."""
    sizes, directions = np.linalg.eigh(columns.mT @ columns)
    kept = sizes > least
    return columns @ (directions * (kept / np.sqrt(np.where(kept, sizes, 1)))[..., None, :])


def remove(basis: Floats, columns: Floats) -> Floats:
    """Take from the columns, in place, what an orthonormal basis explains."""
    columns -= basis @ (basis.mT @ columns)
    return columns


def squares(columns: Floats) -> Floats:
    return np.einsum("...nk,...nk->...k", columns, columns)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where there is nothing to divide by. Callers mask those entries by their own tests."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)
