"""How hard to shrink, chosen once for a category by how well its models predict unseen weeks.

Each setting is in standard errors or in strengths, so it means the same for every product, and hundreds of
models can choose it together. A model on its own has too few weeks to choose well.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ewdp_ray.demand.fit.lasso import solve_lasso, solve_on
from ewdp_ray.demand.fit.screening import FOLDS, Fold, Problems, stacked
from ewdp_ray.demand.panel.rows import Flags
from ewdp_ray.model.arrays import Floats

Place = tuple[int, ...]

# One for each setting of `Shrinkage`.
_GRIDS = (
    (0.3, 0.45, 0.7, 0.95, 1.2, 1.45, 1.75, 2.1, 2.5, 3.0, 3.6, 4.5, 6.0),
    (0.0, 0.5, 1.0),
    (0.1, 0.17, 0.3, 0.55, 1.0),
    (-0.9, -0.6, -0.3, 0.0, 0.25, 0.5, 0.75),
)
_START: Place = (6, 1, 2, 3)
# The folds share their training weeks, which about doubles the variance of the gain. So this is 2 x 1.4.
_CLEAR_GAIN = 2.8


class Shrinkage(NamedTuple):
    """`penalty` is the evidence that a competitor needs, in standard errors.

    `relaxation` is the share of the lasso's shrinkage that is undone once it has chosen. `spread` is the size
    that strengths tend to have, so that a slope whose error is larger is pulled towards 0. With `--by`,
    a positive `borrowing` moves a store towards the others, which helps if they have the same competitors.
    A negative one subtracts what the others show, which helps if all that they share is noise.
    """

    penalty: float
    relaxation: float
    spread: float
    borrowing: float

    def solve(self, problems: Problems, guess: Flags | None = None) -> Floats:
        """The slopes of the scaled prices. A `guess` at which are positive only saves time."""
        mixed = (1 - max(self.borrowing, 0)) * problems.score + self.borrowing * problems.elsewhere
        score = np.where(np.isnan(mixed), problems.score, mixed)
        gram = problems.gram + (problems.eta_error[..., None] / self.spread) ** 2 * np.eye(score.shape[1])
        shrunk = solve_lasso(gram, score - self.penalty * problems.error, guess)
        if not self.relaxation:
            return shrunk
        return np.maximum(shrunk + self.relaxation * (solve_on(gram, score, shrunk > 0) - shrunk), 0)


def choose_shrinkage(folds_by_product: Sequence[Sequence[Fold]], rivals: int) -> tuple[Shrinkage, bool]:
    """The settings, and whether competitors clearly help to predict. `rivals` is the number of prices tried.

    If they do, the lists are the shortest that predict within a standard error of the best. If not, a price
    is listed only if it stands above what chance gives among so many.
    """
    trials = _Trials(folds_by_product)
    best = trials.search()
    if not _is_beyond(trials.gains(best), _CLEAR_GAIN):
        return _at(_START)._replace(penalty=max(2.0, math.sqrt(2 * math.log(rivals)))), False
    chosen = best
    for penalty in range(best[0] + 1, len(_GRIDS[0])):
        sparser = trials.best_of((penalty, relaxation, *best[2:]) for relaxation in range(len(_GRIDS[1])))
        if _is_beyond(trials.gains(best) - trials.gains(sparser), 1.0):
            break
        chosen = sparser
    return _at(chosen), True


class _Trials:
    """Cross-validation at places on the grids."""

    def __init__(self, folds_by_product: Sequence[Sequence[Fold]]) -> None:
        folds = [fold for folds in folds_by_product for fold in folds]
        self._training = stacked([fold.training for fold in folds])
        self._gram = np.concatenate([fold.gram for fold in folds])
        self._score = np.concatenate([fold.score for fold in folds])
        self._fold = np.repeat(np.arange(len(folds)), [len(fold.score) for fold in folds])
        self._gains: dict[Place, Floats] = {}
        self._last_chosen: Flags | None = None

    def gains(self, place: Place) -> Floats:
        """By product and fold, the fall in the unseen weeks' squared error."""
        if place not in self._gains:
            slopes = _at(place).solve(self._training, self._last_chosen)
            self._last_chosen = slopes > 0
            gain = (slopes * (2 * self._score - (self._gram @ slopes[..., None])[..., 0])).sum(1)
            self._gains[place] = np.bincount(self._fold, gain).astype(float).reshape(-1, FOLDS)
        return self._gains[place]

    def best_of(self, places: Iterable[Place]) -> Place:
        return max(places, key=lambda place: self.gains(place).sum())

    def search(self) -> Place:
        """Walk along each grid in turn for as long as that gains, until none does."""
        has_stores = not np.isnan(self._training.elsewhere).all()
        place, before = _START, None
        while place != before:
            before = place
            for axis, step in product((3, 0, 2, 1) if has_stores else (0, 2, 1), (1, -1)):
                while (better := self.best_of([place, _moved(place, axis, step)])) != place:
                    place = better
        return place


def _is_beyond(gains: Floats, errors: float) -> bool:
    """Whether the total is more than this many standard errors. Each product's folds are its replicates."""
    return bool(gains.sum() > errors * np.sqrt(FOLDS * gains.var(1, ddof=1).sum()))


def _at(place: Place) -> Shrinkage:
    return Shrinkage(*(grid[at] for grid, at in zip(_GRIDS, place, strict=True)))


def _moved(place: Place, axis: int, step: int) -> Place:
    at = min(max(place[axis] + step, 0), len(_GRIDS[axis]) - 1)
    return (*place[:axis], at, *place[axis + 1 :])
