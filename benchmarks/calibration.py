"""Simulation-based calibration (Talts and others, 2018) of the whole sampler: start, warm-up and tuning too.

If the sampler is right, a truth drawn from the prior has a uniform rank among its data's posterior draws.
"""

import numpy as np
from scipy import stats

from benchmarks.common import arguments, print_table
from ewdp_ray.model.arrays import Floats, Ints
from ewdp_ray.model.likelihood import log_likelihoods
from ewdp_ray.model.prior import PRESETS, Prior
from ewdp_ray.model.simulate import simulate_vectors
from ewdp_ray.posterior.fit import sample_posterior
from ewdp_ray.sampler.schedule import Sampling

QUANTITIES = ("alpha", "beta", "lam", "w", "nu", "clusters", "cluster size", "log likelihood")
_COMPETITORS, _DRAWS, _BINS = 10, 19, 10


def draw_from_prior(rng: np.random.Generator, prior: Prior, products: int) -> tuple[Ints, Floats, float]:
    """(labels, atoms, nu), by the Chinese restaurant process and with none of the sampler's code."""
    nu, labels = rng.gamma(prior.nu[0], 1 / prior.nu[1]), []
    for i in range(products):
        new = rng.random() * (i + nu) < nu
        labels.append(len(set(labels)) if new else labels[rng.integers(i)])
    clusters = len(set(labels))
    shapes = [rng.gamma(shape, 1 / rate, clusters) for shape, rate in (prior.alpha, prior.beta, prior.lam)]
    return np.array(labels), np.column_stack([*shapes, rng.beta(*prior.w, clusters)]), nu


def ranks(prior: Prior, products: int, repeats: int, thin: int, seed: int = 0) -> Ints:
    """The truth's rank among the draws, shaped (repeat, quantity). Atoms and size are the first product's."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < repeats:
        labels, atoms, nu = draw_from_prior(rng, prior, products)
        with np.errstate(all="ignore"):
            vectors = simulate_vectors(atoms[labels], _COMPETITORS, rng)
        # Both presets reach entries that a float cannot hold. A choice made on the data alone biases no rank.
        if not np.all((vectors.values > 1e-100) & (vectors.values < 1e100)):
            continue
        sampling = Sampling(chains=1, draws=_DRAWS, thin=thin, seed=int(rng.integers(2**32)))
        posterior = sample_posterior(vectors, prior, sampling)
        sizes = (posterior.labels[0] == posterior.labels[0, :, :1]).sum(axis=1)
        drawn = np.column_stack(
            [
                posterior.atoms(0)[0],
                posterior.nu[0],
                posterior.n_clusters[0],
                sizes,
                posterior.log_likelihood[0],
            ]
        )
        fit = log_likelihoods(vectors, atoms)[labels, np.arange(products)].sum()
        truth = np.array([*atoms[0], nu, len(atoms), np.sum(labels == 0), fit])
        found.append((drawn < truth).sum(axis=0) + rng.integers((drawn == truth).sum(axis=0) + 1))
    return np.array(found)


def uniformity(found: Ints) -> Floats:
    """For each quantity, the p-value of a chi-squared test on its ranks."""
    bins = found * _BINS // (_DRAWS + 1)
    return stats.chisquare([np.bincount(column, minlength=_BINS) for column in bins.T], axis=1).pvalue


def main() -> None:
    repeats = 200 if arguments(__doc__).quick else 2000
    rows = [
        [name, products, *(f"{p:.3f}" for p in uniformity(ranks(PRESETS[name], products, repeats, thin=40)))]
        for name, products in (("vague", 15), ("vague", 100), ("retail", 15), ("retail", 100))
    ]
    print(f"p-values for uniform ranks, from {repeats:,} simulated data sets a row.\n")
    print_table(["Prior", "Products", *QUANTITIES], rows)


if __name__ == "__main__":
    main()
