"""A child process of the local engine. It answers pickled calls until its input closes."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from traceback import format_exc
from typing import BinaryIO

import cloudpickle

from ewdp_ray.engine.runtime.children import private_input
from ewdp_ray.engine.runtime.worker_setup import limit_blas, timed


def serve() -> None:
    # Whatever a call prints must not get among the replies.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive, args=(private_input(), calls), daemon=True).start()
    limit_blas()
    while True:
        reply = _answer(calls.get())
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)


def _receive(source: BinaryIO, calls: "SimpleQueue[bytes]") -> None:
    """The input closes however the driver ends, and then so does this process, even within a call."""
    try:
        while True:
            calls.put(pickle.load(source))
    finally:
        os._exit(0)


def _answer(call: bytes) -> bytes:
    """The result with its duration, or else the exception with its traceback."""
    try:
        return cloudpickle.dumps((timed(pickle.loads(call)), ""))
    except Exception as error:
        traceback = format_exc()
        try:
            pickle.loads(reply := cloudpickle.dumps((error, traceback)))
        except Exception:
            return pickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), traceback))
        return reply


if __name__ == "__main__":
    serve()
