"""The likelihood kernel: one (beta, lam) against every product.

With u = beta log(lam x), z = exp(u) and g = log(1 - exp(-z)), a product with l of n entries observed has

    log p = constant + l log(alpha beta) + body - alpha exposure + (l - 1) log w + (n - l) log(1 - w)
    body = sum_j (u_j - z_j - g_j)        exposure = -(sum_j g_j + (n - l) g_l)

`body` and `exposure` hold all the exps and logs, and depend on neither alpha nor w. Their values for all
products are called a column.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from ewdp_ray.model.arrays import Floats, Ints
from ewdp_ray.model.jit import helper, inline, jit, leaf, threaded
from ewdp_ray.model.vecmath import exp, exp_remainder, log_with_deficit, reduce_by_log_2
from ewdp_ray.model.vectors import Vectors

# Entries in a tile: few enough that its scratch arrays stay in the first-level cache.
_TILE_ENTRIES = 768
# Tiles in a block, which is one thread's piece of work.
_BLOCK_TILES = 16


class Data(NamedTuple):
    """Vectors as compiled code takes them. `tiles` and `blocks` are the bounds of runs of products."""

    log_x: Floats
    offsets: Ints
    lengths: Floats
    log_sums: Floats
    competitors: float
    tiles: Ints
    blocks: Ints
    scratch_size: int
    threaded: bool


def prepare(vectors: Vectors, threaded: bool = False) -> Data:
    """Lay vectors out for the kernel, which is quickest when they are sorted by length."""
    log_x, offsets = np.log(vectors.values), np.array(vectors.offsets, dtype=np.int64)
    starts = np.searchsorted(offsets, np.arange(0, offsets[-1], _TILE_ENTRIES))
    tiles = np.unique(np.append(starts, len(vectors)))
    blocks = np.append(tiles[:-1:_BLOCK_TILES], len(vectors))
    return Data(
        log_x=log_x,
        offsets=offsets,
        lengths=vectors.lengths.astype(np.float64),
        log_sums=np.add.reduceat(log_x, offsets[:-1]),
        competitors=float(vectors.competitors),
        tiles=tiles,
        blocks=blocks,
        scratch_size=int(np.diff(offsets[tiles]).max()),
        threaded=threaded and len(blocks) > 2,
    )


@inline
def split_cdf(u: float, z: float) -> tuple[float, float]:
    """(linear, deficit) such that g = linear + log(1 - deficit), with the deficit from 0 to 0.71.

    For a small z the CDF is z (1 - z/2 + ...): its leading factor is taken out as u, which cannot underflow.
    """
    power, r = reduce_by_log_2(-(z if z < 700.0 else 700.0))
    curve = r * exp_remainder(r)
    small = power == 1.0
    return (u if small else 0.0), (-curve if small else power * (1.0 + (r + r * curve)))


@helper
def fill_column(data: Data, beta: float, log_lam: float, body: Floats, exposure: Floats) -> None:
    """Write every product's `body` and `exposure`. Threads do not change the result."""
    if data.threaded:
        _fill_blocks(data, beta, log_lam, body, exposure)
    else:
        fill_tiles(data, 0, len(data.tiles) - 1, beta, log_lam, body, exposure)


@threaded
def _fill_blocks(data: Data, beta: float, log_lam: float, body: Floats, exposure: Floats) -> None:
    for block in prange(len(data.blocks) - 1):
        first = np.int64(block) * _BLOCK_TILES
        fill_tiles(data, first, min(first + _BLOCK_TILES, len(data.tiles) - 1), beta, log_lam, body, exposure)


@jit
def fill_tiles(
    data: Data, first: int, stop: int, beta: float, log_lam: float, body: Floats, exposure: Floats
) -> None:
    """Write `body` and `exposure` for the products of a run of tiles."""
    entry_terms, product_terms = np.empty((3, data.scratch_size)), np.empty((5, data.scratch_size))
    for tile in range(first, stop):
        low, high = data.tiles[tile], data.tiles[tile + 1]
        _transform_entries(data.log_x[data.offsets[low] : data.offsets[high]], beta, log_lam, entry_terms)
        _gather_products(data.offsets[low : high + 1], entry_terms, product_terms, body[low:high])
        _finish_products(data, low, beta, log_lam, product_terms, body[low:high], exposure[low:high])


@leaf
def _transform_entries(log_x: Floats, beta: float, log_lam: float, entry_terms: Floats) -> None:
    z, linear, deficit = entry_terms[0], entry_terms[1], entry_terms[2]
    # Two short loops overlap better in the processor than one with twice the latency.
    for j in range(len(log_x)):
        z[j] = exp(beta * (log_lam + log_x[j]))
    for j in range(len(log_x)):
        linear[j], deficit[j] = split_cdf(beta * (log_lam + log_x[j]), z[j])


@leaf
def _gather_products(offsets: Ints, entry_terms: Floats, product_terms: Floats, body: Floats) -> None:
    """Multiply each product's factors 1 - deficit, so that one log will serve for all its entries."""
    z, linear, deficit = entry_terms[0], entry_terms[1], entry_terms[2]
    for i in range(len(body)):
        z_sum, linear_sum, factor, factor_deficit = 0.0, 0.0, 1.0, 0.0
        # Unsigned, so that indexing need not allow for negative positions.
        j, last = np.uint64(offsets[i] - offsets[0]), np.uint64(offsets[i + 1] - offsets[0] - 1)
        while j <= last:
            z_sum += z[j]
            linear_sum += linear[j]
            factor_deficit += factor * deficit[j]
            factor -= factor * deficit[j]
            if factor < 1e-300:
                linear_sum, factor, factor_deficit = linear_sum + math.log(factor), 1.0, 0.0
            j += np.uint64(1)
        body[i] = -z_sum
        product_terms[0, i], product_terms[1, i], product_terms[2, i] = linear_sum, factor, factor_deficit
        product_terms[3, i], product_terms[4, i] = linear[last], deficit[last]


@leaf
def _finish_products(
    data: Data, low: int, beta: float, log_lam: float, product_terms: Floats, body: Floats, exposure: Floats
) -> None:
    lengths, log_sums = data.lengths[low:], data.log_sums[low:]
    g_sum, factor, factor_deficit = product_terms[0], product_terms[1], product_terms[2]
    last_linear, last_deficit = product_terms[3], product_terms[4]
    for i in range(len(body)):
        g_sum[i] += log_with_deficit(factor[i], factor_deficit[i])
    for i in range(len(body)):
        g_last = last_linear[i] + log_with_deficit(1.0 - last_deficit[i], last_deficit[i])
        exposure[i] = -(g_sum[i] + (data.competitors - lengths[i]) * g_last)
    for i in range(len(body)):
        body[i] += beta * (lengths[i] * log_lam + log_sums[i]) - g_sum[i]
