"""Work on a few items at once. polars, NumPy and storage calls release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds an item, so more of them would cost memory.
_MOST_THREADS = 8
_ROOT = Path("/")


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """`map`, in order, so that a table with several faults is always refused for the same one.

    The default is a thread for each core.
    """
    threads = threads or min(usable_cores(), _MOST_THREADS)
    if threads == 1:
        yield from map(function, items)
        return
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def usable_cores() -> int:
    """Those that this process may run on, and that a container's or a service's quota pays for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([cores, *_cpu_quotas()]))


def _cpu_quotas() -> Iterator[int]:
    """The whole cores allowed by each Linux control group that this process is in, at any depth.

    A container sees its own group at the top of the tree, whatever path it is told that it has.
    """
    try:
        memberships = (_ROOT / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if not controllers:
            tree, files = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            tree, files = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = _ROOT / "sys/fs/cgroup" / tree / level
            # No limit is written as "max" in version 2, and as -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
                if quota > 0:
                    yield quota // period
