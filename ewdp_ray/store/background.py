"""Storage calls on other threads. An object store answers slowly, but answers many at once."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 6


def map_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with a few calls under way, and so only a few results in memory."""
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(_AHEAD) as threads:
        for item in items:
            pending.append(threads.submit(function, item))
            if len(pending) == _AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


async def off_loop(write: Callable[[], None]) -> None:
    """Let the event loop feed the workers meanwhile. If cancelled, this still waits for the write to end."""
    with ThreadPoolExecutor(1) as thread:
        await asyncio.wrap_future(thread.submit(write))
