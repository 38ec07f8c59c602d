"""Storage calls on other threads. An object store answers slowly, but answers many at once."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ewdp_ray.common.threads import Item, Result, in_threads

_AHEAD = 6


def map_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with a few calls under way however few the cores."""
    return in_threads(function, items, _AHEAD)


async def off_loop(call: Callable[[], Result]) -> Result:
    """Let the event loop feed the workers meanwhile. If cancelled, this still waits for the call to end."""
    with ThreadPoolExecutor(1) as thread:
        return await asyncio.wrap_future(thread.submit(call))
