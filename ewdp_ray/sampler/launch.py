"""Propose how to divide a set of products between two anchors.

The result depends on the set and the anchors alone, and never on how the chain divides them now. That is
what lets a merge use it to score the reverse split (Jain and Neal, 2007).
"""

import math

import numpy as np
from numpy.random import Generator

from ewdp_ray.model.arrays import Floats, Ints
from ewdp_ray.model.jit import helper, inline, summing
from ewdp_ray.model.kernel import Data
from ewdp_ray.model.vecmath import exp, log
from ewdp_ray.sampler.conjugate import add_up, expect_alpha_and_w
from ewdp_ray.sampler.laplace import fit_proposal
from ewdp_ray.sampler.quadrature import compress
from ewdp_ray.sampler.state import Hyper, Mixture, count_clusters, place
from ewdp_ray.sampler.surrogate import beta_and_log_lam, surrogate_of
from ewdp_ray.sampler.weights import fill_log_likelihood

_ROUNDS = 3


@helper
def launch(
    rng: Generator, data: Data, hyper: Hyper, mixture: Mixture, union: Ints, anchors: tuple[int, int]
) -> Floats:
    """Each product's log odds of joining the second anchor, after a few rounds of stochastic EM.

    `union` is 0 for the products to divide and -1 for the rest. Two free slots are overwritten.
    """
    free = count_clusters(mixture)
    sides, log_odds, other = union.copy(), np.empty(len(union)), np.empty(len(union))
    _divide_by_distance(rng, data, sides, anchors)
    for done in range(_ROUNDS):
        if done:
            draw_sides(rng, log_odds, sides, anchors)
        quadrature = compress(data, sides, np.int64(2))
        size_ratio = 0.0
        for side in range(2):
            surrogate = surrogate_of(quadrature, side, hyper)
            beta, log_lam = beta_and_log_lam(surrogate, fit_proposal(surrogate).centre)
            place(data, mixture, free + side, beta, log_lam)
            totals = add_up(data, mixture, free + side, sides, side)
            expect_alpha_and_w(hyper, totals, data.competitors, mixture.atoms[free + side])
            fill_log_likelihood(data, mixture, free + side, np.int64(0), log_odds if side else other)
            size_ratio = math.log(totals.products) - size_ratio
        for i in range(len(sides)):
            log_odds[i] += size_ratio - other[i]
    return log_odds


@helper
def draw_sides(rng: Generator, log_odds: Floats, sides: Ints, anchors: tuple[int, int]) -> None:
    """Put each product that has a side on side 0 or 1, at these odds. The anchors take 0 and 1."""
    uniforms = rng.random(len(sides))
    for i in range(len(sides)):
        side = 1 if uniforms[i] * (1.0 + exp(-log_odds[i])) < 1.0 else 0
        sides[i] = side if sides[i] >= 0 else -1
    sides[anchors[0]], sides[anchors[1]] = 0, 1


@summing
def log_chance_of_sides(log_odds: Floats, sides: Ints, anchors: tuple[int, int]) -> float:
    """The log probability that `draw_sides` gives these sides."""
    total = 0.0
    for i in range(len(sides)):
        against = -log_odds[i] if sides[i] == 1 else log_odds[i]
        surprise = (against if against > 0.0 else 0.0) + log(1.0 + exp(-abs(against)))
        drawn = (sides[i] >= 0) & (i != anchors[0]) & (i != anchors[1])
        total -= surprise if drawn else 0.0
    return total


@helper
def _divide_by_distance(rng: Generator, data: Data, sides: Ints, anchors: tuple[int, int]) -> None:
    """Start each product with the nearer anchor, under a random metric that often favours the first."""
    scales = (
        rng.random() ** 2,
        0.2 * rng.random() ** 2,
        rng.random() ** 2 * 3.0 / math.sqrt(data.competitors),
    )
    handicap = math.exp(max(0.0, 6.0 * rng.random() - 3.0))
    for i in range(len(sides)):
        nearer = handicap * _distance(data, i, anchors[1], scales) < _distance(data, i, anchors[0], scales)
        sides[i] = int(nearer) if sides[i] >= 0 else -1
    sides[anchors[0]], sides[anchors[1]] = 0, 1


@inline
def _distance(data: Data, i: int, j: int, scales: tuple[float, float, float]) -> float:
    largest = data.log_x[data.offsets[i]] - data.log_x[data.offsets[j]]
    smallest = data.log_x[data.offsets[i + 1] - 1] - data.log_x[data.offsets[j + 1] - 1]
    length = data.lengths[i] - data.lengths[j]
    return scales[0] * abs(largest) + scales[1] * abs(smallest) + scales[2] * abs(length)
