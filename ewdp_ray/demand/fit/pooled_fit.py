"""The steps of a fit to all the stores together, from series to model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ewdp_ray.common.threads import in_threads
from ewdp_ray.demand.fit.drawing import draw_coefficients, falling, own_errors
from ewdp_ray.demand.fit.own_pass import OwnFit
from ewdp_ray.demand.fit.propagation import CategoryPosterior
from ewdp_ray.demand.fit.rivals import Rivals
from ewdp_ray.demand.fit.screening import watched_rivals
from ewdp_ray.demand.fit.statistics import Columns, Statistics, columns_of, statistics_of
from ewdp_ray.demand.model import DemandModel, Terms
from ewdp_ray.demand.panel.series import SalesSeries
from ewdp_ray.model.arrays import Floats, Ints

# A strength this small counts as measured only if the sales could tell it from nothing.
_SMALL_STRENGTH = 0.01


@dataclass(frozen=True, eq=False)
class PooledFit:
    """A fit of `products`, for which every product of the category is a rival."""

    series: SalesSeries
    own: OwnFit
    rivals: Rivals
    products: Ints
    watched: Ints
    posterior: CategoryPosterior

    def means(self) -> Floats:
        posterior, means = self.posterior, self.posterior.totals
        spread = np.sqrt(posterior.variances[:, 0] + own_errors(posterior)[:, 0])
        means[:, 0] = falling(means[:, 0], spread, 0.5)
        return means

    def model(self, rng: np.random.Generator | None) -> DemandModel:
        """Of a fit of every product. Without `rng` it has no draws."""
        posterior, rivals, means = self.posterior, self.rivals, self.means()
        draws = draw_coefficients(posterior, rng) if rng else means[..., None].astype(np.float32)
        return DemandModel(
            posterior.terms,
            rivals.likeness,
            self.watched,
            means,
            draws,
            self._basis(),
            rivals.cut,
            posterior.hidden,
        )

    def strengths(self) -> Iterator[Floats]:
        """Each fitted product's mean strengths, for every rival."""
        everyone, terms = np.arange(len(self.series.products)), self.posterior.terms
        for product, watched, means in zip(self.products, self.watched, self.means(), strict=True):
            cross = self.rivals.likeness.effects(product, everyone) @ means[terms.pattern]
            cross[watched] += means[terms.count :]
            yield cross / -means[0]

    def _basis(self) -> Floats:
        """The weight of a coefficient's own evidence, against the spread of what it borrows from."""
        posterior, terms = self.posterior, self.posterior.terms
        precision, linear = posterior.cavities()
        borrowed = 1 / posterior.prior[0]
        borrowed[:, : terms.count] += np.diag(posterior.shared_covariance)
        small = _SMALL_STRENGTH * self.rivals.likeness.pull[self.products, None]
        expected = posterior.alike @ posterior.shared[terms.pattern]
        borrowed[:, terms.count :] = (expected / 2) ** 2 + posterior.local[:, terms.count :] ** 2 + small**2
        basis = precision * borrowed / (1 + precision * borrowed)
        # Where the sales rise with the price, the falling elasticity that is given is not theirs.
        rise = (linear[:, 0] + precision[:, 0] * posterior.shared[0]) / np.sqrt(precision[:, 0] + 1e-12)
        basis[:, 0] *= np.minimum(2 * special.ndtr(-rise), 1)
        return basis


def fit_pooled(
    series: SalesSeries,
    own: OwnFit,
    rivals: Rivals,
    products: Ints,
    turn: int = 0,
    threads: int = 1,
    *,
    roughly: bool = False,
) -> PooledFit:
    """With `turn`, every rival's series is turned round in time by that many weeks, as a placebo."""
    watched = watched_rivals(series, own, rivals, products, turn)
    layout = Columns(Terms(len(series.controls), len(rivals.likeness.names)), watched.shape[1])

    def statistics(at: int) -> Statistics:
        columns, part = (
            columns_of(series, own, rivals, layout, products[at], watched[at]),
            series.of(products[at]),
        )
        if turn:
            columns[layout.pattern.start : -1] = np.roll(columns[layout.pattern.start : -1], turn, axis=2)
        return statistics_of(
            columns, own.weights[part], rivals.lift[part], layout, series.period, own.distrust
        )

    found = (
        in_threads(statistics, range(len(products)), threads)
        if threads > 1
        else map(statistics, range(len(products)))
    )
    stats = Statistics(*map(np.array, zip(*found, strict=True)))
    posterior = CategoryPosterior(stats, layout, rivals.likeness, products, watched, own.spans).settle(
        roughly=roughly
    )
    return PooledFit(series, own, rivals, products, watched, posterior)
