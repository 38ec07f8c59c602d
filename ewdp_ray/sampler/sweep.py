"""The compiled loop: sweeps of the four moves, and the draws kept from them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ewdp_ray.model.arrays import Floats, Ints
from ewdp_ray.model.jit import as_int, helper, jit
from ewdp_ray.model.kernel import Data
from ewdp_ray.sampler.conjugate import add_up
from ewdp_ray.sampler.moves.atoms import update_atoms
from ewdp_ray.sampler.moves.concentration import draw_log_nu
from ewdp_ray.sampler.moves.labels import update_labels
from ewdp_ray.sampler.moves.prune import prune
from ewdp_ray.sampler.moves.regroup import WORKING_SLOTS
from ewdp_ray.sampler.moves.split_merge import split_or_merge
from ewdp_ray.sampler.state import (
    ALPHA,
    Hyper,
    Mixture,
    build_mixture,
    count_clusters,
    linear_terms,
    with_free_slots,
)
from ewdp_ray.sampler.tuning import MoveCounts, Plan, near_acceptance


class DrawBuffer(NamedTuple):
    """Room for the kept draws. The log likelihood leaves out the products' constants."""

    labels: Ints
    n_clusters: Ints
    log_nu: Floats
    log_likelihood: Floats


class SweepResult(NamedTuple):
    """The last atoms and nu, the kept draws' atoms end to end, and how the moves went."""

    atoms: Floats
    log_nu: float
    kept_atoms: Floats
    counts: MoveCounts


@jit
def run_sweeps(
    rng: Generator,
    data: Data,
    hyper: Hyper,
    labels: Ints,
    atoms: Floats,
    log_nu: float,
    plan: Plan,
    buffer: DrawBuffer,
) -> SweepResult:
    """Run a plan from the given labels, atoms and nu. `labels` and `buffer` are changed in place."""
    mixture = build_mixture(data, labels, atoms)
    kept_atoms = [0.0][:0]
    moves, products = plan.moves, len(labels)
    kept, attempts, nearness, changes = as_int(0), 0, 0, 0
    for sweep in range(plan.sweeps):
        if moves.relabel:
            mixture, changed = update_labels(rng, data, hyper, mixture, log_nu)
            changes += changed
        for _ in range(int(moves.split_merges + rng.random()) if products > 1 else 0):
            mixture = with_free_slots(mixture, as_int(WORKING_SLOTS))
            log_ratio, smaller = split_or_merge(rng, data, hyper, mixture, log_nu)
            attempts, nearness = attempts + 1, nearness + near_acceptance(log_ratio, smaller / products)
        if rng.random() < moves.prunes:
            mixture = with_free_slots(mixture, as_int(WORKING_SLOTS))
            prune(rng, data, hyper, mixture, log_nu)
        update_atoms(rng, data, hyper, mixture, moves)
        log_nu = draw_log_nu(rng, hyper, log_nu, count_clusters(mixture), products)

        if sweep == plan.first_kept + kept * plan.thin:
            _keep(data, mixture, log_nu, buffer, kept)
            for slot in range(buffer.n_clusters[kept]):
                for value in mixture.atoms[slot]:
                    kept_atoms.append(value)
            kept += 1
    counts = MoveCounts(attempts, nearness, plan.sweeps * products, changes)
    return SweepResult(mixture.atoms[: count_clusters(mixture)], log_nu, np.array(kept_atoms), counts)


@helper
def _keep(data: Data, mixture: Mixture, log_nu: float, buffer: DrawBuffer, draw: int) -> None:
    clusters, log_likelihood = count_clusters(mixture), 0.0
    for slot in range(clusters):
        totals = add_up(data, mixture, slot, mixture.labels, slot)
        intercept, slope = linear_terms(mixture.atoms[slot], data.competitors)
        log_likelihood += totals.products * intercept + totals.entries * slope
        log_likelihood += totals.body - mixture.atoms[slot, ALPHA] * totals.exposure
    buffer.n_clusters[draw], buffer.log_nu[draw], buffer.log_likelihood[draw] = (
        clusters,
        log_nu,
        log_likelihood,
    )
    for i in range(len(mixture.labels)):
        buffer.labels[draw, i] = mixture.labels[i]
