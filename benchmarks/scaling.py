"""The time for a sweep as a category grows, with the moves that its own warm-up chose."""

import time
from itertools import pairwise

from benchmarks.common import arguments, print_table, simulated
from ewdp_ray.model.prior import Prior
from ewdp_ray.sampler.chain import advance, start_chain
from ewdp_ray.sampler.schedule import Length, Sampling

_CHAINS = 4


def sweep_seconds(study: str, products: int, sweeps: int) -> tuple[float, float]:
    """The CPU seconds for a sweep after warm-up, and the number of clusters, as means over the chains."""
    vectors, prior, seconds, clusters = simulated(study, products), Prior(), 0.0, 0.0
    for number in range(_CHAINS):
        chain = start_chain(vectors, prior, seed=0, category=study, number=number)
        chain = advance(chain, vectors, prior, Length(Sampling.warmup, 0, 1))
        start = time.process_time()
        chain = advance(chain, vectors, prior, Length(Sampling.warmup, sweeps, 1))
        seconds += time.process_time() - start
        clusters += chain.draws.n_clusters.mean()
    return seconds / _CHAINS / sweeps, clusters / _CHAINS


def main() -> None:
    sizes = (1000, 10_000) if arguments(__doc__).quick else (1000, 10_000, 100_000)
    rows = []
    for study in ("sim1", "snacks"):
        costs = [sweep_seconds(study, products, max(250, 2_000_000 // products)) for products in sizes]
        growth = ", ".join(f"{after[0] / before[0]:.1f}x" for before, after in pairwise(costs))
        rows.append([study, *(f"{1e3 * seconds:.2f} ms ({k:.1f})" for seconds, k in costs), growth])
    print("The mean number of clusters is in brackets.\n")
    print_table(["Data", *(f"{size:,} products" for size in sizes), "Growth (target at most 12x)"], rows)


if __name__ == "__main__":
    main()
