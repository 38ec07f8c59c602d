"""The logging process's input, read as fast as it comes so that the driver never waits for MLflow."""

import pickle
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

# Bounds the results that are in memory at once.
_MOST_TAKEN = 64


class Inbox:
    """The driver sends each message as pickled bytes, and last a word: the status for runs that are left.

    `stop` is called with that word at once, ahead of any backlog, or with KILLED if the driver has died.
    """

    def __init__(self, source: BinaryIO, stop: Callable[[str], None]) -> None:
        self._waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._read, args=(source, stop), daemon=True).start()

    def take(self, seconds: float) -> list[Any]:
        """The messages that are waiting. If there are none, those that come first within this time."""
        taken = []
        with suppress(queue.Empty):
            taken.append(self._waiting.get(timeout=seconds))
            while len(taken) < _MOST_TAKEN:
                taken.append(self._waiting.get_nowait())
        # Not on the other thread, as unpickling imports modules.
        return [pickle.loads(message) for message in taken if message]

    def _read(self, source: BinaryIO, stop: Callable[[str], None]) -> None:
        try:
            while isinstance(message := pickle.load(source), bytes):
                self._waiting.put(message)
        except (EOFError, OSError, pickle.UnpicklingError):
            message = "KILLED"
        stop(message)
        # This makes `take` return.
        self._waiting.put(b"")
