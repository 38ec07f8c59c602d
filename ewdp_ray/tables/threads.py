"""Work on a few items at once. polars, NumPy and storage calls release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from polars import thread_pool_size

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds an item, so more of them would cost memory.
_MOST_THREADS = 8


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """`map`, in order, so that a table with several faults is always refused for the same one.

    The default is a thread for each core.
    """
    threads = threads or min(thread_pool_size(), _MOST_THREADS)
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
