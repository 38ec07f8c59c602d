"""All the sales, held compactly, and handed out a category at a time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ewdp_ray.demand.panel.rows import SalesRows


class Piece(NamedTuple):
    """Rows in the order of their category's code. Keys are codes, in the narrowest type that holds them."""

    categories: NDArray
    bounds: NDArray
    codes: dict[str, NDArray]
    units: NDArray
    price: NDArray
    controls: NDArray


class Key(NamedTuple):
    """A key's distinct texts in order, and each code's position among them. -1 marks rows to leave out."""

    texts: Sequence[str]
    ranks: NDArray


@dataclass(frozen=True, eq=False)
class Sales:
    """`members` has a row for each category and product, with its `group`, which is the value of `--by` or
    empty, and its `model`: the id that results give it. Each of `attributes` has `category`, `model`
    and `value`.
    `notes` count the rows that a rule applied to, and `understood` can be stored as JSON.
    """

    name: str
    members: pl.DataFrame
    attributes: dict[str, pl.DataFrame]
    notes: list[str]
    understood: dict[str, Any]
    keys: dict[str, Key]
    week_numbers: NDArray
    places: dict[str, list[tuple[Piece, slice]]]

    @property
    def categories(self) -> list[str]:
        return list(self.places)

    def rows(self, categories: Collection[str], products: Collection[str] | None = None) -> SalesRows:
        """The rows of these categories, or of just some of their products, numbered afresh."""
        wanted = np.ones(len(self.keys["product"].texts), bool)
        if products is not None:
            wanted = pl.Series(self.keys["product"].texts).is_in(list(products)).to_numpy()
        wanted, dated = wanted[self.keys["product"].ranks], self.keys["time"].ranks >= 0
        parts = [
            (piece, span, wanted[piece.codes["product"][span]] & dated[piece.codes["time"][span]])
            for name in categories
            for piece, span in self.places[name]
        ]
        ranks = {
            name: key.ranks[np.concatenate([piece.codes[name][span][keep] for piece, span, keep in parts])]
            for name, key in self.keys.items()
        }
        amounts = {
            name: np.concatenate([getattr(piece, name)[span][keep] for piece, span, keep in parts])
            for name in ("units", "price", "controls")
        }
        # Without a column of stores or of groups, there is one with no name.
        names = {"store": [""], "by": [""]}
        local = dict.fromkeys(names, np.zeros(len(ranks["time"]), np.uint8))
        used = {}
        for key in ranks:
            used[key], local[key] = _renumbered(ranks[key])
            names[key] = [self.keys[key].texts[at] for at in used[key]]
        # A store that changes its region counts as another store.
        stores = len(names["store"])
        outlets, store = _renumbered(local["by"].astype(np.int64) * stores + local["store"])
        weeks = self.week_numbers[used["time"]]
        return SalesRows(
            products=names["product"],
            groups=names["by"],
            weeks=names["time"],
            missing_weeks=int(np.ptp(weeks)) + 1 - len(weeks) if len(weeks) else 0,
            group_of_store=outlets // stores,
            product=local["product"],
            store=store,
            week=local["time"],
            **amounts,
        )


def narrowed(codes: NDArray) -> NDArray:
    return codes.astype(np.min_scalar_type(codes.max(initial=0)))


def _renumbered(ranks: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct values, and each row's position among them."""
    if ranks.max(initial=0) > 10_000_000:
        used, positions = np.unique(ranks, return_inverse=True)
        return used, narrowed(positions)
    present = np.bincount(ranks) > 0
    return np.flatnonzero(present), narrowed(np.maximum(np.cumsum(present) - 1, 0))[ranks]
