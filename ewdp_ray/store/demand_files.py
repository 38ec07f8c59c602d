"""Each category's fitted demand and audit, kept under a digest of their inputs."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from ewdp_ray.store.archive import Archive, DamagedError
from ewdp_ray.store.folder import Folder, StorageError
from ewdp_ray.store.names import demand_file
from ewdp_ray.store.writer import RunWriter


class DemandFiles:
    """Every run of `writers` gets each file. Those of `earlier` runs are only read."""

    def __init__(self, writers: Iterable[RunWriter], earlier: Iterable[Folder]) -> None:
        self._writers = list(writers)
        self._earlier = list(earlier)

    def reserve(self, keys: Mapping[str, str]) -> None:
        """`keys` are by category."""
        for writer in self._writers:
            writer.reserve_demand([demand_file(*each) for each in keys.items()])

    def read(self, category: str, key: str) -> Archive | None:
        """The first intact copy."""
        folders = [writer.folder for writer in self._writers] + self._earlier
        return next(filter(None, (stored_demand(folder, category, key) for folder in folders)), None)

    def needed(self, category: str, key: str) -> Archive:
        """A file that this run has saved."""
        if archive := self.read(category, key):
            return archive
        raise StorageError(
            f"{demand_file(category, key)} was changed while the run was going. "
            "Run the same command again to restore it."
        )

    def save(self, category: str, key: str, archive: Archive) -> None:
        for writer in self._writers:
            if stored_demand(writer.folder, category, key) is None:
                writer.folder.write(demand_file(category, key), archive.content)


def stored_demand(folder: Folder, category: str, key: str) -> Archive | None:
    with suppress(FileNotFoundError, DamagedError):
        archive = Archive(folder.read(demand_file(category, key)))
        archive.verify()
        if archive.record()["key"] == key:
            return archive
    return None
