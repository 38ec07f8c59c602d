"""A bounded pool of long-lived workers, which takes calls in order of priority and outlives its workers."""

import asyncio
import heapq
import itertools
import time
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.worker_errors import EngineError, WorkerLostError

Result = TypeVar("Result")

# A call that has lost this many workers is taken to be what kills them.
_ATTEMPTS = 4
_PATIENCE_SECONDS = 120.0


class Worker(ABC):
    """A process on a node. `calls` counts those that it has been given, running or next in line."""

    def __init__(self, cores: int = 1) -> None:
        self.cores = cores
        self.node = ""
        self.calls = 0
        self.reserved = False

    @abstractmethod
    async def execute(self, call: Callable[[], Result]) -> tuple[Result, float]:
        """The call's result and the seconds that it took. Raises its exception, or WorkerLostError."""

    @abstractmethod
    def stop(self) -> None:
        """Give the CPU back."""


@dataclass(order=True)
class _Request:
    priority: tuple[int, int]
    threads: int = field(compare=False)
    alone: bool = field(compare=False)
    group: "asyncio.Future[list[Worker]]" = field(compare=False)


class Pool:
    """Starts up to `size` workers as calls need them. All its methods belong to one event loop.

    `busy` holds the worker seconds spent on each kind of call, `ready` the time of the first start, and
    `peak` the most workers that there have been at once.
    """

    def __init__(self, start: Callable[[], Awaitable[Worker]], size: int, progress: Progress) -> None:
        self.size = size
        self.busy: defaultdict[str, float] = defaultdict(float)
        self.ready: float | None = None
        self.peak = 0
        self.workers: list[Worker] = []
        self._start_worker = start
        self._progress = progress
        self._starting: set[asyncio.Task[None]] = set()
        self._waiting: list[_Request] = []
        self._tickets = itertools.count()
        self._failure: EngineError | None = None

    async def run(
        self, call: Callable[..., Result], *, kind: str, priority: int, threads: int = 1
    ) -> tuple[Result, float]:
        """The call's result and duration. The lowest `priority` goes first.

        If `threads` is above 1, up to that many idle CPUs of one node are set aside for the call, which
        is told how many as `threads=`. A call whose worker is lost is made again, so it must be pure.
        """
        losses, retrying = 0, False
        while losses < _ATTEMPTS:
            group = await self._reserve(priority, threads, alone=retrying)
            worker, was_alive = group[0], not retrying
            try:
                if retrying:
                    # A lost node leaves many dead workers behind, and the call is not to blame for those.
                    await worker.execute(int)
                    was_alive = True
                granted = min(threads, sum(member.cores for member in group))
                result, seconds = await worker.execute(
                    partial(call, threads=granted) if granted > 1 else call
                )
            except WorkerLostError:
                losses, retrying = losses + was_alive, True
                self._retire(worker)
            else:
                self.busy[kind] += seconds * len(group)
                return result, seconds
            finally:
                self._release(group)
        raise WorkerLostError(f"its worker died {losses} times, which usually means too little memory")

    def close(self) -> None:
        for task in self._starting:
            task.cancel()
        while self.workers:
            self.workers.pop().stop()

    async def _reserve(self, priority: int, threads: int, alone: bool) -> list[Worker]:
        loop = asyncio.get_running_loop()
        request = _Request((priority, next(self._tickets)), threads, alone, loop.create_future())
        heapq.heappush(self._waiting, request)
        # Deferred, so that calls made together are seen together when spare CPUs are shared out.
        loop.call_soon(self._dispatch)
        try:
            return await request.group
        except asyncio.CancelledError:
            if not request.group.cancelled() and request.group.exception() is None:
                self._release(request.group.result())
            raise

    def _release(self, group: list[Worker]) -> None:
        for worker in group:
            worker.calls -= 1
            worker.reserved = False
        asyncio.get_running_loop().call_soon(self._dispatch)

    def _dispatch(self) -> None:
        self._grow()
        while self._waiting:
            request = self._waiting[0]
            if not request.group.cancelled():
                if self._failure is not None:
                    request.group.set_exception(self._failure)
                elif group := self._choose(request):
                    for worker in group:
                        worker.calls += 1
                        worker.reserved = request.alone or len(group) > 1
                    request.group.set_result(group)
                else:
                    return
            heapq.heappop(self._waiting)

    def _choose(self, request: _Request) -> list[Worker]:
        idle = [worker for worker in self.workers if worker.calls == 0]
        if idle:
            share = max(1, min(request.threads, len(idle) // len(self._waiting)))
            node = Counter(worker.node for worker in idle).most_common(1)[0][0]
            return [worker for worker in idle if worker.node == node][:share]
        # With its next call already in hand, a worker never waits for the driver. But near the end, such
        # a call could be stuck behind a long one while another worker is free.
        if request.alone or len(self._waiting) <= len(self.workers):
            return []
        return [worker for worker in self.workers if worker.calls == 1 and not worker.reserved][:1]

    def _grow(self) -> None:
        if len(self.workers) + len(self._starting) >= self.size or self._failure is not None:
            return
        wanted = sum(request.threads for request in self._waiting if not request.group.cancelled())
        wanted += sum(worker.calls for worker in self.workers)
        if wanted and not self.workers and not self._starting:
            asyncio.get_running_loop().call_later(_PATIENCE_SECONDS, self._explain_wait)
        for _ in range(min(self.size, wanted) - len(self.workers) - len(self._starting)):
            self._starting.add(asyncio.create_task(self._add_worker()))

    async def _add_worker(self) -> None:
        try:
            self.workers.append(await self._start_with_retries())
            self.ready = self.ready or time.monotonic()
            self.peak = max(self.peak, len(self.workers))
        except Exception as error:
            cause = (str(error).strip() or repr(error)).splitlines()[-1].rstrip(".")
            self._failure = EngineError(
                f"A worker could not start: {cause}. Check that every node has this release of ewdp-ray, "
                "or use --engine local."
            )
        self._starting -= {asyncio.current_task()}
        self._dispatch()

    async def _start_with_retries(self) -> Worker:
        for _ in range(_ATTEMPTS - 1):
            try:
                return await self._start_worker()
            except WorkerLostError:
                continue
        return await self._start_worker()

    def _explain_wait(self) -> None:
        if not self.workers and self._starting:
            self._progress.note("Still waiting for a worker, which needs a free CPU and compiled code.")

    def _retire(self, worker: Worker) -> None:
        if worker in self.workers:
            self.workers.remove(worker)
            worker.stop()
            self._progress.warning(
                "A worker was lost. Its chain carries on from the end of its last segment."
            )
