"""All the sales, held compactly, and handed out a category at a time."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ewdp_ray.demand.rows import SalesRows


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
    """`members` has a row for each category and product, with its `model`: the id that results give it.

    `notes` count the rows that a rule applied to, and `understood` can be stored as JSON.
    """

    name: str
    members: pl.DataFrame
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
        parts = [part for name in categories for part in self.places[name]]
        ranks = {
            key: self.keys[key].ranks[np.concatenate([piece.codes[key][span] for piece, span in parts])]
            for key in self.keys
        }
        keep = ranks["time"] >= 0
        if products is not None:
            wanted = pl.Series(self.keys["product"].texts).is_in(list(products)).to_numpy()
            keep &= wanted[ranks["product"]]
        amounts = {
            name: np.concatenate([getattr(piece, name)[span] for piece, span in parts])[keep]
            for name in ("units", "price", "controls")
        }
        names, local = defaultdict(lambda: [""]), defaultdict(lambda: np.zeros(keep.sum(), np.uint8))
        used = {}
        for key in ranks:
            used[key], local[key] = _renumbered(ranks[key][keep])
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
