"""This process as a client of Ray, by its public API."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ewdp_ray.common.credentials import redact
from ewdp_ray.engine.worker_errors import EngineError

# A head forks a server for each ray:// client, and now and then one dies of gRPC's threads as it starts.
_PASSING_FAILURE = "Starting Ray client server failed"
_ATTEMPTS = 4


def is_connected() -> bool:
    """Whether the caller has a Ray of its own."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def connection(address: str, advice: str) -> Iterator[None]:
    """`advice` is for the user if the cluster turns us away."""
    import ray

    on_termination = signal.getsignal(signal.SIGTERM)
    try:
        try:
            _initialise(address)
        # The kind of error differs with the cause, the transport and Ray's release.
        except Exception as error:
            message = f"Cannot join the Ray cluster at {address}: {_cause(error)}. {advice}"
            raise EngineError(redact(message)) from None
        finally:
            # Ray's own handler would end the process before the chains are saved.
            if on_termination is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, on_termination)
        yield
    finally:
        ray.shutdown()


def _initialise(address: str) -> None:
    import ray

    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            with warnings.catch_warnings():
                # Older releases advise every caller about GPUs.
                warnings.filterwarnings("ignore", "Tip: In future versions of Ray")
                ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
            return
        except ConnectionError as error:
            if not attempts_left or _PASSING_FAILURE not in str(error):
                raise
            ray.shutdown()


def _cause(error: BaseException) -> str:
    """gRPC's errors have their one useful sentence in `details`, and Ray's may begin with a traceback."""
    error = error.__cause__ or error
    details = getattr(error, "details", None)
    text = str(details() if callable(details) else error)
    if "Traceback (most recent call last)" in text:
        text = text[max(0, text.rfind("Error: ")) :].removeprefix("Error: ")
    return " ".join(text.split()).rstrip(".") or type(error).__name__


@contextmanager
def variables(settings: Mapping[str, str]) -> Iterator[None]:
    """Set these in the environment, and afterwards put back what was there."""
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
