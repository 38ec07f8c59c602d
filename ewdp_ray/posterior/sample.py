"""Draws laid out for the summaries.

Every cluster of every draw is a *component*, numbered through all the draws. What depends only on an atom
is then worked out once for each component, and each product's draws are a row of component numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ewdp_ray.model.arrays import Floats, Ints, Labels
from ewdp_ray.posterior.draws import Posterior
from ewdp_ray.posterior.kernels.counting import count_components

Components = NDArray[np.uint32]
Table = dict[str, Any]

# Products times draws. This holds `components` to 200 MB, and leaves 2,000 draws whole up to 25,000 products.
_MOST_CELLS = 50_000_000
_LEAST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Partitions:
    """`components` is (product, draw). Draw s owns the components from `starts[s]` up to `starts[s + 1]`."""

    components: Components
    starts: Ints

    @classmethod
    def from_labels(cls, labels: Labels, n_clusters: Ints) -> Self:
        """From labels shaped (draw, product) that count from 0 in each draw."""
        starts = np.append(0, n_clusters.cumsum())
        components = np.empty(labels.shape[::-1], np.uint32)
        for block in blocks(len(components), len(labels), 200_000):
            components[block] = labels[:, block].T
            components[block] += starts[:-1].astype(np.uint32)
        return cls(components, starts)

    @property
    def products(self) -> int:
        return self.components.shape[0]

    @property
    def draws(self) -> int:
        return self.components.shape[1]

    @cached_property
    def sizes(self) -> Ints:
        """The number of products in each component."""
        return self.count(np.arange(self.products))

    def count(self, products: Ints) -> Ints:
        """How many of the given products each component holds."""
        counts = np.zeros(self.starts[-1], np.int64)
        count_components(self.components, products, counts)
        return counts

    def labels(self, draw: int) -> Ints:
        return self.components[:, draw] - self.starts[draw]

    def total_by_draw(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum the first axis, which has a value for each component, within each draw."""
        return np.add.reduceat(values, self.starts[:-1])

    def take(self, draws: Ints, products: Ints | None = None) -> "Partitions":
        """Some of the draws, and perhaps of the products. Components that lose all members remain, empty."""
        rows = self.components if products is None else self.components[products]
        starts = np.append(0, np.diff(self.starts)[draws].cumsum())
        components = rows.take(draws, axis=1)
        components -= (self.starts[draws] - starts[:-1]).astype(np.uint32)
        return Partitions(components, starts)


@dataclass(frozen=True, eq=False)
class Sample:
    """Evenly spaced draws of a posterior: their positions among all its draws, and each component's atom."""

    posterior: Posterior
    positions: Ints
    partitions: Partitions
    atoms: Floats

    @classmethod
    def of(cls, posterior: Posterior, most: int | None = None) -> Self:
        """Take `most` draws, or as many as the size of the category allows."""
        products, n_clusters = len(posterior.vectors), posterior.n_clusters.ravel()
        positions = spread(len(n_clusters), most or affordable_draws(products))
        labels = posterior.labels.reshape(-1, products)[positions]
        chosen = np.zeros(len(n_clusters), bool)
        chosen[positions] = True
        atoms = np.ascontiguousarray(posterior.cluster_atoms[np.repeat(chosen, n_clusters)], np.float64)
        return cls(posterior, positions, Partitions.from_labels(labels, n_clusters[positions]), atoms)

    @property
    def nu(self) -> Floats:
        return self.posterior.nu.ravel()[self.positions]


def affordable_draws(products: int) -> int:
    return max(_LEAST_DRAWS, _MOST_CELLS // products)


def spread(count: int, most: int) -> Ints:
    """Up to `most` evenly spaced positions out of `count`."""
    taken = min(count, most)
    return (2 * np.arange(taken) + 1) * count // (2 * taken)


def scattered(count: int) -> Floats:
    """The midpoints of equal slices of (0, 1), dealt out by the golden ratio so that any run covers it."""
    return ((np.arange(count) * (np.sqrt(5) - 1) / 2 % 1).argsort().argsort() + 0.5) / count


def resample(weights: Floats | Ints, count: int) -> Ints:
    """`count` positions, each appearing in proportion to its weight.

    The steps are uneven, as even ones could keep time with the draws and pick the same cluster of each.
    """
    cumulative, steps = weights.cumsum(), np.arange(count)
    return np.searchsorted(cumulative, (steps + (0.5 + steps * np.sqrt(2)) % 1) / count * cumulative[-1])


def blocks(count: int, width: int, cells: int) -> Iterator[slice]:
    """Cut `count` rows of some width into runs of about `cells` values, which bounds scratch memory."""
    step = max(1, cells // max(1, width))
    return (slice(low, min(low + step, count)) for low in range(0, count, step))


def interval(draws: Floats) -> Floats:
    """The 2.5%, 50% and 97.5% points along the first axis, as `np.quantile` gives them but sooner."""
    ascending = np.sort(draws, axis=0)
    below, fraction = np.divmod(np.array([0.025, 0.5, 0.975]) * (len(draws) - 1), 1)
    low = ascending[below.astype(np.int64)]
    high = ascending[np.minimum(below.astype(np.int64) + 1, len(draws) - 1)]
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + fraction.reshape(-1, *[1] * (draws.ndim - 1)) * (high - low))


def stack_tables(parts: list[Table]) -> Table:
    """Put tables of arrays end to end. Within a part, a scalar stands for a whole column."""
    filled = [np.broadcast_arrays(*map(np.atleast_1d, part.values())) for part in parts]
    return dict(zip(parts[0], map(np.concatenate, zip(*filled, strict=True)), strict=True))


def text(values: list[str]) -> list[str] | NDArray[np.str_]:
    """A column of text, which keeps its type even when it is empty."""
    return values or np.array([], dtype=np.str_)
