"""The chain against a posterior that was found by enumerating all 877 partitions of seven products."""

import numpy as np
import pytest

from benchmarks import baseline
from ewdp_ray.model.prior import PRESETS
from ewdp_ray.model.vectors import Vectors
from ewdp_ray.sampler.chain import prepare_problem, run_plan, start_chain
from ewdp_ray.sampler.tuning import Moves, Plan

SWEEPS, WARMUP, BATCHES = 120_000, 1_000, 50
MOVES = {
    "all": Moves(split_merges=0.3, overrelaxation=0.9),
    # No cluster of these few products is large enough to be overrelaxed by default.
    "overrelaxed": Moves(split_merges=0.3, overrelaxation=0.9, overrelax_from=1),
    "labels alone": Moves(split_merges=0.0),
    "split-merge alone": Moves(split_merges=1.5, relabel=False),
}


def assert_mean(draws, expected, rounding):
    """Within 4.5 standard errors from batch means, which about 90 comparisons pass 199 times in 200."""
    means = draws.reshape(BATCHES, -1, *draws.shape[1:]).mean(axis=1)
    error = means.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    miss = np.abs(means.mean(axis=0) - expected)
    assert np.all(miss <= 4.5 * error + rounding), f"missed by {miss.max():.4f}"
    return error.max()


@pytest.mark.parametrize("moves", MOVES)
@pytest.mark.parametrize("prior", PRESETS)
def test_the_chain_has_the_exact_posterior(reference, prior, moves):
    case = reference["exact_posterior"]
    vectors, exact = Vectors.from_lists(case["vectors"], case["competitors"]), case[prior]
    chain = start_chain(vectors, PRESETS[prior], seed=0, category=moves, number=1)
    plan = Plan(sweeps=WARMUP + SWEEPS, first_kept=WARMUP, thin=1, moves=MOVES[moves])
    draws = run_plan(chain, prepare_problem(vectors, PRESETS[prior]), plan).draws

    together = draws.labels[:, :, None] == draws.labels[:, None, :]
    # A chain that hardly moved would have errors wide enough to pass anything.
    assert assert_mean(together, exact["co_clustering"], 2e-4) < 0.015
    assert_mean(draws.n_clusters[:, None] == np.arange(1, 8), exact["p_n_clusters_from_1"], 2e-4)
    assert_mean(draws.nu, exact["mean_nu"], 2e-4)
    atoms = draws.atoms[(np.cumsum(draws.n_clusters) - draws.n_clusters)[:, None] + draws.labels]
    atoms[..., :3] = np.log(atoms[..., :3])
    assert_mean(atoms, exact["mean_logalpha_logbeta_loglam_w"], 1e-3)


def test_the_benchmarks_baseline_has_it_too(reference):
    """A yardstick that sampled something else would make the speed ratios meaningless."""
    case, rng = reference["exact_posterior"], np.random.default_rng(0)
    vectors, exact = Vectors.from_lists(case["vectors"], case["competitors"]), case["vague"]
    start = np.zeros(len(vectors), int), np.array([[1.0, 1.0, 1.0, 0.5]])
    labels, atoms = baseline.run(rng, vectors, PRESETS["vague"], *start, WARMUP + SWEEPS, 0.8)
    assert_mean(labels[WARMUP:, :, None] == labels[WARMUP:, None, :], exact["co_clustering"], 2e-4)
    atoms[..., :3] = np.log(atoms[..., :3])
    assert_mean(atoms[WARMUP:], exact["mean_logalpha_logbeta_loglam_w"], 1e-3)
