"""The non-negative lasso, solved exactly for a stack of small problems at once.

Each minimises b'Gb / 2 - (score - penalty)'b over b >= 0, by block principal pivoting (Judice and Pires,
1994): guess which coefficients are positive, solve for those, and swap any that break the optimality
conditions. A coefficient that is left out is exactly 0, so there is no rounding dust.
"""

import numpy as np

from ewdp_ray.demand.panel.rows import Flags
from ewdp_ray.model.arrays import Floats

_TOLERANCE = 1e-10
_BLOCK_ROUNDS = 8
_MOST_ROUNDS = 10_000


def solve_lasso(gram: Floats, target: Floats, guess: Flags | None = None) -> Floats:
    """`gram` is positive definite, and `target` is the score less the penalty."""
    active = target > 0 if guess is None else guess.copy()
    slopes = np.zeros(target.shape)
    slack = _TOLERANCE * np.abs(target).max(1, initial=0, keepdims=True)
    open_ = np.arange(len(target))
    for turn in range(_MOST_ROUNDS):
        grams = gram if turn == 0 else gram[open_]
        slopes[open_] = found = solve_on(grams, target[open_], active[open_])
        omitted_bias = target[open_] - (grams @ found[..., None])[..., 0]
        wrong = np.where(active[open_], found < 0, omitted_bias > slack[open_])
        if turn >= _BLOCK_ROUNDS:
            # Swapping whole blocks can cycle. Swapping only the first cannot (Murty's rule).
            wrong &= wrong.cumsum(1) == 1
        active[open_] ^= wrong
        if not (open_ := open_[wrong.any(1)]).size:
            return slopes
    raise ArithmeticError("The lasso did not settle.")


def solve_on(gram: Floats, target: Floats, active: Flags) -> Floats:
    """Solve for the active coefficients, and leave the rest at 0."""
    slopes = np.zeros(target.shape)
    sizes = active.sum(1)
    # Problems with as many coefficients are solved together, which is far less work than padding them.
    for size in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == size)[:, None]
        columns = np.nonzero(active[rows[:, 0]])[1].reshape(-1, size)
        block = gram[rows[..., None], columns[..., None], columns[:, None]]
        slopes[rows, columns] = np.linalg.solve(block, target[rows, columns][..., None])[..., 0]
    return slopes
