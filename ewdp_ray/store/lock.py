"""One writer for a run's folder. A dead run's lock does not block."""

import hashlib
import json
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from time import sleep, time

import filelock
import psutil

from ewdp_ray.errors import InputError
from ewdp_ray.store.folder import Folder, LocalFolder, RemoteFolder, StorageError

LOCK = ".ewdp-lock"
RENEWAL_SECONDS = 5.0
_MISSED_RENEWALS = 6


@contextmanager
def locked(folder: Folder) -> Iterator[None]:
    """Hold the folder, or raise InputError if a living run does. One that is held already stays so."""
    if folder.check_lock is not None:
        yield
        return
    assert isinstance(folder, LocalFolder | RemoteFolder)
    with _file_lock(folder) if isinstance(folder, LocalFolder) else _Lease(copy(folder)).held() as check:
        folder.check_lock = check
        try:
            yield
        finally:
            folder.check_lock = None


def _in_use(folder: Folder) -> InputError:
    return InputError(
        f"Another run is writing to {folder.location}. Wait for it, stop it, or choose another --out."
    )


@contextmanager
def _file_lock(folder: LocalFolder) -> Iterator[Callable[[], None]]:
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

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        self._acquire()
        renewer = threading.Thread(target=self._renew, daemon=True)
        renewer.start()
        try:
            yield self._check
        finally:
            self._released.set()
            renewer.join()
            with suppress(StorageError):
                self._release()

    def _acquire(self) -> None:
        if self._folder.create(LOCK, self._content()):
            return
        # A delete cannot be made conditional, so contenders race to create a file named after the dead
        # lease. Its winner may die too, before it has replaced the lock, and then has a successor of its own.
        names = [LOCK]
        dead = stale = self._read(LOCK)
        while dead is not None and not self._holder_lives(names[-1], dead):
            names.append(f"{LOCK}.{hashlib.sha256(dead + names[-1].encode()).hexdigest()[:16]}")
            if self._folder.create(names[-1], self._content()):
                # A slow contender can create the file again once the winner has removed it.
                won = self._read(LOCK) == stale
                if won:
                    self._folder.write(LOCK, self._content())
                for name in names[1:] if won else names[-1:]:
                    with suppress(StorageError):
                        self._folder.remove(name)
                if won:
                    return
                break
            dead = self._read(names[-1])
        if self._read(LOCK) is not None or not self._folder.create(LOCK, self._content()):
            raise _in_use(self._folder)

    def _release(self) -> None:
        if self._is_ours():
            try:
                self._folder.remove(LOCK)
            except StorageError:
                self._folder.write(LOCK, json.dumps({"released": self._holder}).encode())

    def _holder_lives(self, name: str, content: bytes) -> bool:
        lease = _parsed(content)
        if "released" in lease:
            return False
        if lease.get("machine") == _machine():
            return _started(lease["pid"]) == lease["started"]
        for _ in range(_MISSED_RENEWALS):
            sleep(RENEWAL_SECONDS)
            if self._read(name) != content:
                return True
        return False

    def _renew(self) -> None:
        while not self._released.wait(RENEWAL_SECONDS):
            # An outage is reported by the run's own next write.
            with suppress(StorageError):
                if not self._is_ours():
                    return
                self._folder.write(LOCK, self._content())

    def _check(self) -> None:
        if not self._is_ours():
            raise StorageError(f"Another run has taken over {self._folder.location}, so this one stops.")

    def _is_ours(self) -> bool:
        return _parsed(self._read(LOCK) or b"").get("holder") == self._holder

    def _read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._folder.read(name)
        return None

    def _content(self) -> bytes:
        process = {"machine": _machine(), "pid": os.getpid(), "started": _started(os.getpid())}
        return json.dumps({"holder": self._holder, "renewed": time(), **process}).encode()


def _parsed(content: bytes) -> dict:
    with suppress(ValueError):
        if isinstance(lease := json.loads(content), dict):
            return lease
    return {}


def _machine() -> str:
    """Where process ids mean the same. Laptops and containers can share a host name without sharing those."""
    namespace = Path("/proc/self/ns/pid")
    container = namespace.readlink() if namespace.exists() else ""
    return f"{socket.gethostname()} {psutil.boot_time():.0f} {container}"


def _started(pid: int) -> int | None:
    """When a living process began, which tells it from a later one with the same id."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return round(process.create_time())
    return None
