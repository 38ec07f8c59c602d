"""One category to analyse."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ewdp_ray.engine.settings import Settings
from ewdp_ray.store.writer import RunWriter
from ewdp_ray.tables.catalogue import Category


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """The data are fetched only when the job's turn comes, so waiting jobs take no memory.

    `label` is the name shown in progress, `size` orders the jobs, and `key` is the digest of all that
    the result depends on. `numbering` gives an earlier run's cluster of each product, if there is one.
    """

    name: str
    label: str
    size: int
    key: str
    category: Callable[[], Category]
    numbering: Callable[[], Mapping[str, int] | None]
    settings: Settings
    writer: RunWriter
    checkpoint_seconds: float
