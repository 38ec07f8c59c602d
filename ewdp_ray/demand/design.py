"""One product's regressions, one for each group, with levels, drift and controls already taken out.

By the Frisch-Waugh theorem, a regression among what is left gives the coefficients of the full one.
"""

from dataclasses import dataclass

import numpy as np

from ewdp_ray.demand.panel import Panel
from ewdp_ray.demand.projection import drift_basis, orthonormal, ratio, remove, squares
from ewdp_ray.demand.response import response
from ewdp_ray.demand.rows import Flags
from ewdp_ray.model.arrays import Floats, Ints

# Prices that correlate above this are twins. A price that others explain as well as that cannot be tested.
TWINS = 0.95
LEAST_SHARE = 1 - TWINS**2
# A log price must vary by this much. Less is rounding, as when revenue is divided by units.
LEAST_SPREAD = 0.005
# A short series needs fewer cosines than the whole period. Directions that it barely has are dropped.
_LEAST_DRIFT = 1e-3


@dataclass(frozen=True, eq=False)
class Design:
    """`units` and `prices` are (group, row, ...), with a row for each store and week, times `roots`.

    `roots` is (group, store, week), the square root of each weight. `spread` is each price's sum of squares
    before the controls were taken out. `free_rows` and `free_weeks` are the degrees of freedom left.
    """

    product: int
    groups: Ints
    roots: Floats
    units: Floats
    prices: Floats
    spread: Floats
    rows: Floats
    weeks: Floats
    free_rows: Floats
    free_weeks: Floats
    priced: Flags

    def varies(self, sums_of_squares: Floats) -> Flags:
        return self.priced & (sums_of_squares > LEAST_SPREAD**2 * self.rows[:, None])

    def by_week(self, values: Floats) -> Floats:
        """A view with the rows unfolded into stores and weeks."""
        return values.reshape(*self.roots.shape, *values.shape[2:])


def design_of(panel: Panel, product: int, groups: Ints, shift: int = 0) -> Design:
    """With `shift`, every other product's prices are turned round in time by that many weeks."""
    chosen = slice(None) if len(groups) == len(panel.groups) else groups
    log_price = panel.log_price[chosen]
    own = log_price[..., product].astype(float)
    controls = panel.controls[chosen, :, :, product].astype(float)
    units = panel.units[chosen, :, :, product].astype(float)
    values, weights = response(units, np.concatenate([own[..., None], controls], axis=-1))
    if shift:
        log_price = np.roll(log_price, shift, axis=2)
        log_price[..., product] = own

    roots = np.sqrt(weights)[..., None]
    drift = _drift(roots)

    def detrended(columns: np.ndarray) -> Floats:
        return remove(drift, roots * columns).reshape(len(groups), roots[0].size, -1)

    prices = detrended(log_price)
    spread = squares(prices)
    sizes = np.sqrt(squares(controls.reshape(*prices.shape[:2], -1)))
    basis = orthonormal(detrended(controls) * ratio(np.ones(1), sizes)[:, None], 1e-10)
    in_stores, in_controls = np.rint(squares(drift).sum(-1)), np.rint(squares(basis).sum(-1))
    rows, weeks = (weights > 0).sum((1, 2)), (weights > 0).any(1).sum(1)
    return Design(
        product=product,
        groups=groups,
        roots=roots[..., 0],
        units=remove(basis, detrended(values[..., None]))[..., 0],
        prices=remove(basis, prices),
        spread=spread,
        rows=rows,
        weeks=weeks,
        free_rows=rows - in_stores.sum(1) - in_controls,
        free_weeks=weeks - in_stores.max(1) - in_controls,
        priced=panel.priced[chosen],
    )


def _drift(roots: Floats) -> Floats:
    """An orthonormal basis for each store's own level and slow cosines."""
    total = squares(roots)
    level = roots * ratio(np.ones(1), np.sqrt(total))[..., None]
    waves = remove(level, roots * drift_basis(roots.shape[2]))
    return np.concatenate([level, orthonormal(waves, _LEAST_DRIFT * total)], axis=-1)
