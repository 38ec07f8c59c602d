"""Split one cluster in two, or merge two into one (after Jain and Neal, 2007).

Two products are picked at random. If they share a cluster, a split is proposed that parts them; if not, a
merge of their clusters. alpha and w are integrated out, and each new (beta, lam) is drawn from its Laplace
proposal. Moves of one product at a time cannot cross between such partitions in any useful time.
"""

import math

import numpy as np
from numpy.random import Generator

from ewdp_ray.model.arrays import Ints
from ewdp_ray.model.jit import helper, leaf
from ewdp_ray.model.kernel import Data
from ewdp_ray.sampler.conjugate import add_up, draw_alpha_and_w, log_count_evidence
from ewdp_ray.sampler.laplace import draw_near, fit_proposal, log_proposal
from ewdp_ray.sampler.launch import draw_sides, launch, log_chance_of_sides
from ewdp_ray.sampler.quadrature import compress
from ewdp_ray.sampler.state import Hyper, Mixture, close_gap, copy_slot, count_clusters, place
from ewdp_ray.sampler.surrogate import beta_and_log_lam, log_density, point_of, surrogate_of

# The free slots that an attempt works in.
WORKING_SLOTS = 3


@helper
def split_or_merge(rng: Generator, data: Data, hyper: Hyper, mixture: Mixture, log_nu: float) -> int:
    """Make one attempt. Returns the number of products in the smaller part if it is accepted, else 0."""
    labels, free = mixture.labels, count_clusters(mixture)
    first = int(rng.random() * len(labels))
    anchors = (first, (first + 1 + int(rng.random() * (len(labels) - 1))) % len(labels))
    left, right = labels[anchors[0]], labels[anchors[1]]
    union, sides = np.empty_like(labels), np.empty_like(labels)
    for i in range(len(labels)):
        sides[i] = 0 if labels[i] == left else 1 if labels[i] == right else -1
        union[i] = min(sides[i], 0)
    threshold = math.log(rng.random())

    if left == right:
        log_odds = launch(rng, data, hyper, mixture, union, anchors)
        draw_sides(rng, log_odds, sides, anchors)
        gain = _score(rng, data, hyper, mixture, sides, np.array([free, free + 1])) + log_nu
        gain -= _score(rng, data, hyper, mixture, union, np.array([left]))
        if not threshold < gain - log_chance_of_sides(log_odds, sides, anchors):
            return 0
        _install(rng, data, hyper, mixture, sides, np.int64(0), free, left)
        _install(rng, data, hyper, mixture, sides, np.int64(1), free + 1, free)
        return min(mixture.sizes[left], mixture.sizes[free])

    gain = _score(rng, data, hyper, mixture, union, np.array([free + 2])) - log_nu
    gain -= _score(rng, data, hyper, mixture, sides, np.array([left, right]))
    # The reverse split's chance is at most 1, so clusters that are far apart need no launch.
    if not threshold < gain:
        return 0
    if not threshold < gain + log_chance_of_sides(
        launch(rng, data, hyper, mixture, union, anchors), sides, anchors
    ):
        return 0
    moved = min(mixture.sizes[left], mixture.sizes[right])
    _install(rng, data, hyper, mixture, union, np.int64(0), free + 2, left)
    close_gap(mixture, right, free - 1)
    return moved


@helper
def _score(rng: Generator, data: Data, hyper: Hyper, mixture: Mixture, groups: Ints, slots: Ints) -> float:
    """The log of posterior over proposal for groups as clusters, each with the (beta, lam) of its slot.

    A slot that is free is first given a draw from its group's proposal.
    """
    quadrature, score = compress(data, groups, len(slots)), 0.0
    for group, slot in enumerate(slots):
        surrogate = surrogate_of(quadrature, group, hyper)
        proposal = fit_proposal(surrogate)
        if mixture.sizes[slot] == 0:
            beta, log_lam = beta_and_log_lam(surrogate, draw_near(rng, proposal, proposal.centre))
            place(data, mixture, slot, beta, log_lam)
        point, totals = point_of(surrogate, mixture.atoms[slot]), add_up(data, mixture, slot, groups, group)
        score += math.lgamma(totals.products) + _log_prior_constant(hyper)
        score += log_count_evidence(hyper, totals.products, totals.entries, data.competitors)
        score += log_density(surrogate, point, totals) - log_proposal(proposal, point)
    return score


@leaf
def _log_prior_constant(hyper: Hyper) -> float:
    """The normalising constants of beta's and lam's priors, which `log_density` leaves out."""
    beta = hyper.beta_shape * math.log(hyper.beta_rate) - math.lgamma(hyper.beta_shape)
    return beta + hyper.lam_shape * math.log(hyper.lam_rate) - math.lgamma(hyper.lam_shape)


@helper
def _install(
    rng: Generator,
    data: Data,
    hyper: Hyper,
    mixture: Mixture,
    groups: Ints,
    group: int,
    source: int,
    slot: int,
) -> None:
    """Make a group the cluster in `slot`, with the (beta, lam) of the free slot `source`."""
    copy_slot(mixture, source, mixture, slot)
    totals = add_up(data, mixture, slot, groups, group)
    draw_alpha_and_w(rng, hyper, totals, data.competitors, mixture.atoms[slot])
    mixture.sizes[slot] = int(totals.products)
    for i in range(len(groups)):
        mixture.labels[i] = slot if groups[i] == group else mixture.labels[i]
