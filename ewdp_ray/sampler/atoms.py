"""Update every cluster's atom, given the partition.

(beta, lam) takes several cheap Metropolis steps on the surrogate. That chain is reversible, so one exact
evaluation corrects the whole run of it (Liu's surrogate transition method), and the column computed for
the correction is the one that the next label update needs. alpha and w are then drawn exactly.
"""

import math

from numpy.random import Generator

from ewdp_ray.model.jit import helper
from ewdp_ray.model.kernel import Data
from ewdp_ray.sampler.conjugate import add_up, draw_alpha_and_w
from ewdp_ray.sampler.laplace import draw_near, fit_proposal, log_proposal
from ewdp_ray.sampler.quadrature import compress
from ewdp_ray.sampler.state import BETA, LOG_LAM, Hyper, Mixture, count_clusters, place
from ewdp_ray.sampler.surrogate import (
    Point,
    Surrogate,
    approximate,
    beta_and_log_lam,
    log_density,
    point_of,
    surrogate_of,
)

_SURROGATE_STEPS = 4
# Random-walk steps find the way back from tails that the fitted proposal underrates.
_RANDOM_WALK_SHARE = 0.25


@helper
def update_atoms(rng: Generator, data: Data, hyper: Hyper, mixture: Mixture) -> None:
    clusters = count_clusters(mixture)
    quadrature = compress(data, mixture.labels, clusters)
    for slot in range(clusters):
        _update_atom(rng, data, surrogate_of(quadrature, slot, hyper), mixture, slot)


@helper
def _update_atom(rng: Generator, data: Data, surrogate: Surrogate, mixture: Mixture, slot: int) -> None:
    atom = mixture.atoms[slot]
    old_beta, old_log_lam = atom[BETA], atom[LOG_LAM]
    totals = add_up(data, mixture, slot, mixture.labels, slot)
    start = point_of(surrogate, atom)
    end, surrogate_gain = _explore(rng, surrogate, start)
    if end.log_beta != start.log_beta:
        beta, log_lam = beta_and_log_lam(surrogate, end)
        place(data, mixture, slot, beta, log_lam)
        proposed = add_up(data, mixture, slot, mixture.labels, slot)
        exact_gain = log_density(surrogate, end, proposed) - log_density(surrogate, start, totals)
        if math.log(rng.random()) < exact_gain - surrogate_gain:
            totals = proposed
        else:
            place(data, mixture, slot, old_beta, old_log_lam)
    draw_alpha_and_w(rng, surrogate.hyper, totals, data.competitors, atom)


@helper
def _explore(rng: Generator, surrogate: Surrogate, point: Point) -> tuple[Point, float]:
    """Where the surrogate's chain ends, and the log density that it gained on the way."""
    proposal = fit_proposal(surrogate)
    first = value = approximate(surrogate, point)
    for _ in range(_SURROGATE_STEPS):
        walking = rng.random() < _RANDOM_WALK_SHARE
        trial = draw_near(rng, proposal, point if walking else proposal.centre)
        trial_value = approximate(surrogate, trial)
        correction = 0.0 if walking else log_proposal(proposal, point) - log_proposal(proposal, trial)
        if math.log(rng.random()) < trial_value - value + correction:
            point, value = trial, trial_value
    return point, value - first
