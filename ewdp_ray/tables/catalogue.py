"""A table's validated vectors, category by category."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ewdp_ray.common.wording import quote, suggestion
from ewdp_ray.errors import InputError
from ewdp_ray.model.vectors import Vectors
from ewdp_ray.tables.vectors.ledger import MEMBER, Ledger

_PRODUCTS_IN_A_PIECE = 100_000


@dataclass(frozen=True, eq=False)
class Category:
    """One category's modelled products, sorted by id, with a vector and attribute values for each."""

    name: str
    products: list[str]
    vectors: Vectors
    attributes: dict[str, list[str | None]]


class Catalogue:
    """What was read from a table.

    `summary` has a row for each category, sorted by name. `excluded` lists every product that is not
    modelled. In `warnings`, a null category means the whole table. `understood` can be stored as JSON.
    """

    def __init__(
        self, ledger: Ledger, summary: pl.DataFrame, warnings: pl.DataFrame, understood: dict[str, Any]
    ) -> None:
        self.summary = summary
        self.warnings = warnings
        self.understood = understood
        self.excluded = ledger.excluded.select("category", "product", pl.col("reason").cast(pl.String))
        self._ledger = ledger
        self._positions = {name: position for position, name in enumerate(summary["category"])}
        self._competitors = summary["competitors"].to_list()
        self._first_product = np.cumsum([0, *summary["products"]]).tolist()
        self._first_excluded = np.cumsum([0, *summary["excluded"]]).tolist()
        self._digests: dict[str, str] = {}

    @property
    def names(self) -> list[str]:
        """The categories' names, sorted."""
        return list(self._positions)

    def category(self, name: str) -> Category:
        """One category, which shares no memory with the rest."""
        products, vectors = self._slice(self._position(name))
        attributes = {
            key: products[column].to_list()
            for key, column in self._ledger.attributes.items()
            if column != MEMBER or products[column].is_not_null().any()
        }
        return Category(name, products["product"].to_list(), vectors, attributes)

    def entries(self) -> Iterator[pl.DataFrame]:
        """Every vector as rows of `category`, `product`, `rank` (1 is the largest) and `eta`, in pieces."""
        modelled, offsets = self._ledger.modelled, self._ledger.offsets
        for first in range(0, max(1, len(modelled)), _PRODUCTS_IN_A_PIECE):
            bounds = offsets[first : first + _PRODUCTS_IN_A_PIECE + 1]
            owners = np.repeat(np.arange(first, first + len(bounds) - 1), np.diff(bounds))
            yield modelled.select(pl.col("category", "product").gather(owners)).with_columns(
                rank=np.arange(bounds[0], bounds[-1]) - offsets[owners] + 1,
                eta=self._ledger.values[bounds[0] : bounds[-1]],
            )

    def digest_of(self, name: str) -> str:
        """A SHA-256 of all that a category's results depend on, whatever the table's order or format."""
        if name not in self._digests:
            category, position = self.category(name), self._position(name)
            excluded = self.excluded[self._first_excluded[position] : self._first_excluded[position + 1]]
            texts = [name, category.vectors.competitors, category.products, category.attributes]
            digest = hashlib.sha256(json.dumps([*texts, excluded.rows()], sort_keys=True).encode())
            digest.update(category.vectors.offsets.astype("<i8").tobytes())
            digest.update(category.vectors.values.astype("<f8").tobytes())
            self._digests[name] = digest.hexdigest()
        return self._digests[name]

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of every category's digest."""
        return hashlib.sha256("".join(map(self.digest_of, self._positions)).encode()).hexdigest()

    def _position(self, name: str) -> int:
        if name not in self._positions:
            raise InputError(f"The table has no category {quote(name)}.{suggestion(name, self._positions)}")
        return self._positions[name]

    def _slice(self, position: int) -> tuple[pl.DataFrame, Vectors]:
        first, last = self._first_product[position : position + 2]
        offsets = self._ledger.offsets[first : last + 1]
        values = self._ledger.values[offsets[0] : offsets[-1]].copy()
        vectors = Vectors(values, offsets - offsets[0], self._competitors[position])
        return self._ledger.modelled[first:last], vectors
