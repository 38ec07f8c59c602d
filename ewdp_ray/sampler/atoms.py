"""Update every cluster's atom, given the partition.

(beta, lam) takes several cheap Metropolis steps on the surrogate. That chain is reversible, so one exact
evaluation corrects the whole run of it (Liu's surrogate transition method), and the column computed for
the correction is the one that the next label update needs. alpha and w are then drawn exactly.
"""

import math

from numpy.random import Generator

from ewdp_ray.model.jit import helper
from ewdp_ray.model.kernel import Data
from ewdp_ray.sampler.conjugate import add_up, draw_alpha_and_w, reflect_alpha_and_w
from ewdp_ray.sampler.laplace import draw_near, fit_proposal, log_proposal, point_at, scores_of
from ewdp_ray.sampler.overrelax import NEARLY_NORMAL, reflect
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
# A reflection cannot leave such a tail, so some updates explore instead.
_REFLECTION_SHARE = 0.9
# Where the choice of the surrogate's coordinates is close, each suits a part of the posterior: use both.
_MOST_LEAN = 2.0


@helper
def update_atoms(rng: Generator, data: Data, hyper: Hyper, mixture: Mixture, overrelaxation: float) -> None:
    clusters = count_clusters(mixture)
    quadrature = compress(data, mixture.labels, clusters)
    for slot in range(clusters):
        reflecting = mixture.sizes[slot] >= NEARLY_NORMAL and rng.random() < _REFLECTION_SHARE
        strength = overrelaxation if reflecting else 0.0
        surrogate = surrogate_of(quadrature, slot, hyper, _MOST_LEAN * (2.0 * rng.random() - 1.0))
        _update_atom(rng, data, surrogate, mixture, slot, strength)


@helper
def _update_atom(
    rng: Generator, data: Data, surrogate: Surrogate, mixture: Mixture, slot: int, strength: float
) -> None:
    atom = mixture.atoms[slot]
    old_beta, old_log_lam = atom[BETA], atom[LOG_LAM]
    before = totals = add_up(data, mixture, slot, mixture.labels, slot)
    start = point_of(surrogate, atom)
    end, surrogate_gain = (
        _reflect(rng, surrogate, start, strength) if strength else _explore(rng, surrogate, start)
    )
    if end.log_beta != start.log_beta:
        beta, log_lam = beta_and_log_lam(surrogate, end)
        place(data, mixture, slot, beta, log_lam)
        proposed = add_up(data, mixture, slot, mixture.labels, slot)
        exact_gain = log_density(surrogate, end, proposed) - log_density(surrogate, start, totals)
        if math.log(rng.random()) < exact_gain - surrogate_gain:
            totals = proposed
        else:
            place(data, mixture, slot, old_beta, old_log_lam)
    if strength:
        reflect_alpha_and_w(rng, surrogate.hyper, before, totals, data.competitors, strength, atom)
    else:
        draw_alpha_and_w(rng, surrogate.hyper, totals, data.competitors, atom)


@helper
def _reflect(rng: Generator, surrogate: Surrogate, point: Point, strength: float) -> tuple[Point, float]:
    """Like `_explore`, by one overrelaxed step."""
    proposal = fit_proposal(surrogate)
    first, second = scores_of(proposal, point)
    first, first_correction = reflect(rng, first, strength)
    second, second_correction = reflect(rng, second, strength)
    trial = point_at(proposal, proposal.centre, first, second)
    gain = approximate(surrogate, trial) - approximate(surrogate, point)
    if math.log(rng.random()) < gain + first_correction + second_correction:
        return trial, gain
    return point, 0.0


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
