"""One writer for a run's folder. A dead run's lock does not block."""

import json
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from time import sleep, time

import filelock
import psutil

from ewdp_ray.errors import InputError
from ewdp_ray.store.folder import Folder, LocalFolder, RemoteFolder, StorageError

LOCK = ".ewdp-lock"
RENEWAL_SECONDS = 5.0
_MISSED_RENEWALS = 6

Check = Callable[[], None]


def locked(folder: Folder) -> AbstractContextManager[Check]:
    """Hold the folder, or raise InputError if a living run does. Gives a check to call before each write."""
    if isinstance(folder, LocalFolder):
        return _file_lock(folder)
    assert isinstance(folder, RemoteFolder)
    return _Lease(folder).held()


def _in_use(folder: Folder) -> InputError:
    return InputError(
        f"Another run is writing to {folder.location}. Wait for it, stop it, or choose another --out."
    )


@contextmanager
def _file_lock(folder: LocalFolder) -> Iterator[Check]:
    """The kernel releases this lock when its process ends, however that happens."""
    lock = filelock.FileLock(folder.path / LOCK, blocking=False, thread_local=False)
    with folder.explaining("lock", ""):
        try:
            folder.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise _in_use(folder) from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"Cannot use {folder.location} as a folder: {error.strerror}. Choose another --out."
            ) from None
    try:
        yield lambda: None
    finally:
        lock.release()


class _Lease:
    """An object store has no locks, so the holder keeps rewriting a file, and silence means death.

    Silence is timed by the watcher's clock alone, so the machines' clocks need not agree.
    """

    def __init__(self, folder: RemoteFolder) -> None:
        self._folder = folder
        self._holder = secrets.token_hex(8)
        self._released = threading.Event()
        self._lost = False

    @contextmanager
    def held(self) -> Iterator[Check]:
        self._acquire()
        renewer = threading.Thread(target=self._renew, daemon=True)
        renewer.start()
        try:
            yield self._check
        finally:
            self._released.set()
            renewer.join()
            with suppress(StorageError):
                if self._is_ours():
                    self._folder.remove(LOCK)

    def _acquire(self) -> None:
        seen = self._read()
        if seen is not None:
            if self._holder_lives(seen):
                raise _in_use(self._folder)
            self._folder.remove(LOCK)
        if not self._folder.create(LOCK, self._content()):
            raise _in_use(self._folder)

    def _holder_lives(self, seen: dict) -> bool:
        if seen.get("machine") == _machine():
            return _started(seen["pid"]) == seen["started"]
        for _ in range(_MISSED_RENEWALS):
            sleep(RENEWAL_SECONDS)
            if (latest := self._read()) != seen:
                return latest is not None
        return False

    def _renew(self) -> None:
        while not self._lost and not self._released.wait(RENEWAL_SECONDS):
            # An outage is reported by the run's own next write.
            with suppress(StorageError):
                self._lost = not self._is_ours()
                if not self._lost:
                    self._folder.write(LOCK, self._content())

    def _check(self) -> None:
        if self._lost:
            raise StorageError(f"Another run has taken over {self._folder.location}, so this one stops.")

    def _is_ours(self) -> bool:
        return (self._read() or {}).get("holder") == self._holder

    def _read(self) -> dict | None:
        try:
            return json.loads(self._folder.read(LOCK))
        except FileNotFoundError:
            return None
        except ValueError:
            return {}

    def _content(self) -> bytes:
        process = {"machine": _machine(), "pid": os.getpid(), "started": _started(os.getpid())}
        return json.dumps({"holder": self._holder, "renewed": time(), **process}).encode()


def _machine() -> str:
    """Where process ids mean the same. Containers can share a host name without sharing those."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"


def _started(pid: int) -> int | None:
    """When a living process began, which tells it from a later one with the same id."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return round(process.create_time())
    return None
