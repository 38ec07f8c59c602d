"""What the driver tells the logging process about a run that is under way. None of it is answered.

`location` is that of the run's folder. The logging process reads the results from there, which spares the
driver that work and keeps a backlog small.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import polars as pl

    from ewdp_ray.store.folder import Folder
    from ewdp_ray.store.frames import Tables


class Begun(NamedTuple):
    """The folder has its run.json, and any tables of the sales.

    `roster` and `warnings` are the rows that the input gives to `categories` and `warnings`.
    `complete` adds to a category's stored rows what they will have in the run's tables.
    """

    folder: "Folder"
    roster: "pl.DataFrame"
    warnings: "pl.DataFrame"
    complete: Callable[[str, "Tables"], "Tables"]

    @property
    def location(self) -> str:
        return self.folder.location


class CategoryStored(NamedTuple):
    location: str
    category: str


class TablesWritten(NamedTuple):
    location: str


class FileWritten(NamedTuple):
    location: str
    name: str


News = Begun | CategoryStored | TablesWritten | FileWritten
