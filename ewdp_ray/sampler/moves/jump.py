"""Replace all the large clusters at once, with their members' labels summed out.

Where large clusters overlap, one more or fewer shifts all the others, so splits and merges are refused. This
move proposes the whole set afresh from `proposals/modes.py`. Small clusters keep their members and atoms.

Let the large clusters hold M products. Each is given a weight r ~ Gamma(size, M), which cancels the
Gamma(size) of the Dirichlet process. The labels of the M products are then independent, and sum out to

    p(r, atoms) = constant  prod_k [nu prior(atom_k) exp(-M r_k) / r_k]  prod_i sum_k r_k p(x_i | atom_k)

A few steps of an independence sampler are made on that density, and if any is accepted the labels are drawn
from their conditional. Should they leave a new cluster small, no jump could lead back, and so the whole move
is refused after all. The weights are then forgotten.
"""

import math

import numpy as np
from numpy.random import Generator

from ewdp_ray.model.arrays import Floats, Ints
from ewdp_ray.model.jit import as_int, helper, leaf, summing
from ewdp_ray.model.kernel import Data
from ewdp_ray.model.vecmath import exp, log
from ewdp_ray.sampler.label_weights import fill_log_likelihood
from ewdp_ray.sampler.proposals.modes import (
    ANGLE,
    LOCATION,
    LOG_ALPHA,
    LOG_SPREAD,
    POINT_WIDTH,
    ROOT_WEIGHT,
    Modes,
    draw_points,
    log_proposal_of_points,
    unit_quantiles,
)
from ewdp_ray.sampler.state import (
    ALPHA,
    BETA,
    LOG_LAM,
    LOG_NOT_W,
    LOG_W,
    Hyper,
    Mixture,
    close_gap,
    count_clusters,
    place,
)


@helper
def jump(
    rng: Generator, data: Data, hyper: Hyper, mixture: Mixture, log_nu: float, modes: Modes, attempts: int
) -> int:
    """Make some attempts, and count those accepted. A free slot is needed for each cluster of a mode."""
    free, products = count_clusters(mixture), len(mixture.labels)
    old_slots, large, members = np.empty(free, np.int64), 0, 0
    for slot in range(free):
        if mixture.sizes[slot] >= modes.least_size:
            old_slots[large], large, members = slot, large + 1, members + mixture.sizes[slot]
    points = np.empty((large, POINT_WIDTH))
    for k in range(large):
        points[k, ROOT_WEIGHT] = math.sqrt(rng.standard_gamma(float(mixture.sizes[old_slots[k]])) / members)
        _write_point(mixture.atoms[old_slots[k]], data.competitors, points[k])
    log_weight = -log_proposal_of_points(modes, points, as_int(-1))
    # No mode has this many clusters, so no jump could lead back.
    if not log_weight < math.inf:
        return 0

    new_slots = np.empty(modes.centres.shape[1] // POINT_WIDTH, np.int64)
    for k in range(len(new_slots)):
        new_slots[k] = free + k
    chances = np.empty((len(new_slots) + 2, products))
    log_weight += large * log_nu + _log_prior(hyper, mixture, old_slots, points, members)
    log_weight += _sum_out_labels(data, mixture, modes.least_size, old_slots, points, chances)
    accepted, is_placed = 0, False
    for _ in range(attempts):
        mode = _pick(modes.shares, rng.random())
        trial = draw_points(rng, modes, mode)
        _write_atoms(trial, data.competitors, mixture.atoms[free:])
        trial_weight = len(trial) * log_nu + _log_prior(hyper, mixture, new_slots, trial, members)
        trial_weight -= log_proposal_of_points(modes, trial, mode)
        is_placed = False
        # NaN comes from a point outside the range of its coordinates, or from points out of order.
        if trial_weight > -math.inf:
            _place_all(data, mixture, free, len(trial))
            trial_weight += _sum_out_labels(data, mixture, modes.least_size, new_slots, trial, chances)
            if math.log(rng.random()) < trial_weight - log_weight:
                points, log_weight, accepted, is_placed = trial, trial_weight, accepted + 1, True
    if not accepted:
        return 0

    if not is_placed:
        _write_atoms(points, data.competitors, mixture.atoms[free:])
        _place_all(data, mixture, free, len(points))
        _sum_out_labels(data, mixture, modes.least_size, new_slots, points, chances)
    labels, uniforms = np.empty(products, np.int64), rng.random(products)
    if not _relabel(mixture, modes.least_size, new_slots[: len(points)], chances, uniforms, labels):
        return 0
    for k in range(large):
        close_gap(mixture, old_slots[large - 1 - k], free + len(points) - 1 - k)
    return accepted


@helper
def _place_all(data: Data, mixture: Mixture, first: int, count: int) -> None:
    for slot in range(first, first + count):
        place(data, mixture, slot, mixture.atoms[slot, BETA], mixture.atoms[slot, LOG_LAM])


@leaf
def _pick(shares: Floats, uniform: float) -> int:
    for mode in range(len(shares) - 1):
        uniform -= shares[mode]
        if uniform < 0.0:
            return mode
    return len(shares) - 1


@leaf
def _write_point(atom: Floats, competitors: float, point: Floats) -> None:
    high, log_spread = unit_quantiles(atom[ALPHA], math.exp(atom[LOG_W]), competitors)
    point[ANGLE] = math.atan2(math.exp(0.5 * atom[LOG_W]), math.exp(0.5 * atom[LOG_NOT_W]))
    point[LOG_ALPHA] = math.log(atom[ALPHA])
    point[LOCATION], point[LOG_SPREAD] = high / atom[BETA] - atom[LOG_LAM], log_spread - math.log(atom[BETA])


@leaf
def _write_atoms(points: Floats, competitors: float, atoms: Floats) -> None:
    for k in range(len(points)):
        atom, angle = atoms[k], points[k, ANGLE]
        atom[ALPHA] = math.exp(points[k, LOG_ALPHA])
        atom[LOG_W] = 2.0 * math.log(math.sin(angle)) if 0.0 < angle < 0.5 * math.pi else math.nan
        atom[LOG_NOT_W] = 2.0 * math.log(math.cos(angle))
        high, log_spread = unit_quantiles(atom[ALPHA], math.exp(atom[LOG_W]), competitors)
        atom[BETA] = math.exp(log_spread - points[k, LOG_SPREAD])
        atom[LOG_LAM] = high / atom[BETA] - points[k, LOCATION]


@leaf
def _log_prior(hyper: Hyper, mixture: Mixture, slots: Ints, points: Floats, members: int) -> float:
    """The log of prod_k prior(atom_k) exp(-M r_k) / r_k, as a density in the points' coordinates."""
    total = 0.0
    for k in range(len(points)):
        atom, root_weight = mixture.atoms[slots[k]], points[k, ROOT_WEIGHT]
        # dr = 2 sqrt(r) d sqrt(r), and dw = 2 sqrt(w (1 - w)) d angle
        total += math.log(4.0 / root_weight) - members * root_weight * root_weight
        total += (hyper.w_a - 0.5) * atom[LOG_W] + (hyper.w_b - 0.5) * atom[LOG_NOT_W]
        total += math.lgamma(hyper.w_a + hyper.w_b) - math.lgamma(hyper.w_a) - math.lgamma(hyper.w_b)
        total += _log_gamma_density(math.log(atom[ALPHA]), hyper.alpha_shape, hyper.alpha_rate)
        total += _log_gamma_density(math.log(atom[BETA]), hyper.beta_shape, hyper.beta_rate)
        total += _log_gamma_density(atom[LOG_LAM], hyper.lam_shape, hyper.lam_rate)
    return total


@leaf
def _log_gamma_density(log_value: float, shape: float, rate: float) -> float:
    """The log density of the log of a Gamma variate."""
    return shape * (log_value + math.log(rate)) - rate * math.exp(log_value) - math.lgamma(shape)


@summing
def _sum_out_labels(
    data: Data, mixture: Mixture, least_size: int, slots: Ints, points: Floats, chances: Floats
) -> float:
    """The log of prod_i sum_k r_k p(x_i | atom_k), over the members of large clusters.

    Row k of `chances` is left with each product's term for cluster k, on a scale whose sum is the last row.
    """
    largest, sums = chances[len(chances) - 2], chances[len(chances) - 1]
    for i in range(len(sums)):
        largest[i], sums[i] = -math.inf, 0.0
    for k in range(len(points)):
        row = chances[k]
        fill_log_likelihood(data, mixture, slots[k], as_int(0), row)
        for i in range(len(row)):
            largest[i] = row[i] if row[i] > largest[i] else largest[i]
    for k in range(len(points)):
        row, weight = chances[k], points[k, ROOT_WEIGHT] * points[k, ROOT_WEIGHT]
        for i in range(len(row)):
            row[i] = weight * exp(row[i] - largest[i])
            sums[i] += row[i]
    for i in range(len(sums)):
        largest[i] += log(sums[i])
    total = 0.0
    for i in range(len(sums)):
        total += largest[i] if mixture.sizes[mixture.labels[i]] >= least_size else 0.0
    return total


@leaf
def _relabel(
    mixture: Mixture, least_size: int, slots: Ints, chances: Floats, uniforms: Floats, labels: Ints
) -> bool:
    """Move the members of large clusters to the free `slots`, unless that leaves one of those small."""
    sizes = mixture.sizes
    for i in range(len(labels)):
        labels[i] = mixture.labels[i]
        if sizes[labels[i]] >= least_size:
            left, chosen = uniforms[i] * chances[len(chances) - 1, i], slots[0]
            for k in range(len(slots) - 1):
                left -= chances[k, i]
                chosen += left >= 0.0
            labels[i] = chosen
            sizes[chosen] += 1
    for slot in slots:
        if sizes[slot] < least_size:
            for other in slots:
                sizes[other] = 0
            return False
    for i in range(len(labels)):
        mixture.labels[i] = labels[i]
    return True
