"""The files that runs have written in a folder. No other file is ever removed."""

import json
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

from ewdp_ray.errors import InputError
from ewdp_ray.store.folder import Folder
from ewdp_ray.store.format_1 import files_of_format_1
from ewdp_ray.store.manifest import read_manifest
from ewdp_ray.store.names import CHECKPOINTS, CSV, DEMAND, DRAWS, PAGES

INVENTORY = ".ewdp-files"
# The names become paths to delete, so none may lead out of the folder.
_PLAIN_NAME = re.compile(rf"(?:(?:{CHECKPOINTS}|{CSV}|{DEMAND}|{DRAWS}|{PAGES})/)?\w[\w.-]*")


class Inventory:
    """A name is recorded before its file is written, so a run that is killed leaves no file unrecorded."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.names = {name for name in _recorded(folder) if _PLAIN_NAME.fullmatch(str(name))}

    def record(self, names: Iterable[str]) -> None:
        """Note files that are about to be written."""
        if new := set(names) - self.names:
            self.names |= new
            self._save()

    def reserve(self, names: Collection[str]) -> None:
        """Like `record`, but raises InputError if one of the names is that of somebody else's file."""
        if clashes := self.foreign(names):
            raise InputError(
                f"{self._folder.location}/{clashes[0]} was not written by a run, and would be replaced. "
                "Move or rename it."
            )
        self.record(names)

    def foreign(self, names: Iterable[str]) -> list[str]:
        """Those of the names that exist and are not recorded."""
        return sorted(self._folder.existing(set(names) - self.names))

    def remove(self, names: Iterable[str], spare: Collection[str] = ()) -> None:
        """Delete and forget the recorded ones among the names. Files at the `spare` locations stay."""
        ours = self.names.intersection(names)
        for name in sorted(self._folder.existing(ours)):
            if not self._folder.is_among(name, spare):
                self._folder.remove(name)
        for subfolder in {name.rpartition("/")[0] for name in ours} - {""}:
            self._folder.remove_if_empty(subfolder)
        if ours:
            self.names -= ours
            self._save()

    def _save(self) -> None:
        self._folder.write(INVENTORY, json.dumps(sorted(self.names), indent=0).encode())


def _recorded(folder: Folder) -> Iterable[Any]:
    with suppress(FileNotFoundError, ValueError):
        if isinstance(names := json.loads(folder.read(INVENTORY)), list):
            return names
    with suppress(InputError):
        if info := read_manifest(folder):
            return files_of_format_1(folder, info)
    return ()
