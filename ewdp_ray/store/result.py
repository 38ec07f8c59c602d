"""One finished category: its draws and its rows of every table, as one file."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Self

import polars as pl

from ewdp_ray.store.archive import Archive, DamagedError, pack
from ewdp_ray.store.folder import Folder
from ewdp_ray.store.format_1 import with_median_oc
from ewdp_ray.store.frames import frame_of
from ewdp_ray.store.names import result_file

if TYPE_CHECKING:
    from ewdp_ray.posterior.columns import Columns
    from ewdp_ray.posterior.draws import Posterior


class CategoryResult(Archive):
    """Holds the file's bytes and unpacks on demand, so it is cheap to send to a worker."""

    @classmethod
    def build(cls, name: str, key: str, posterior: "Posterior", tables: Mapping[str, "Columns"]) -> Self:
        """`key` is the digest of all that the result depends on."""
        frames = {table: frame_of(table, name, columns) for table, columns in tables.items()}
        return cls(pack({"category": name, "key": key}, posterior.to_arrays(), frames))

    @property
    def name(self) -> str:
        return self.record()["category"]

    @cached_property
    def tables(self) -> dict[str, pl.DataFrame]:
        return with_median_oc(self.frames())

    @cached_property
    def posterior(self) -> "Posterior":
        from ewdp_ray.posterior.draws import Posterior

        return Posterior.from_arrays(self.arrays())

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return type(self), (self.content,)


def stored_result(folder: Folder, category: str, key: str) -> CategoryResult | None:
    """The category's result, if its file is there, is intact and has this `key`."""
    try:
        result = CategoryResult(folder.read(result_file(category)))
        if result.record()["key"] != key:
            return None
        result.verify()
    except (FileNotFoundError, DamagedError):
        return None
    return result
