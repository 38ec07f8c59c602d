"""How many workers there are: started as work calls for them, replaced if lost, and released when idle."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.scheduling.worker import Worker
from ewdp_ray.engine.worker_errors import EngineError, WorkerLostError

_START_ATTEMPTS = 4
_PATIENCE_SECONDS = 120.0
# Workers that no call has needed for a whole period are given back to a cluster that is not ours.
_RELEASE_SECONDS = 5.0
# With no limit, a cluster is asked for this many CPUs, or for twice those that it has.
_FIRST_REQUEST = 32


class Source(NamedTuple):
    """Where workers come from. `advice` is for the user when one cannot start.

    `cpus` is None for a machine that is ours alone. A cluster that we join had that many on connecting, and
    may gain or lose some at any time. Only such a one may have no `limit`.
    """

    start: Callable[[], Awaitable[Worker]]
    limit: int | None
    cpus: int | None = None
    advice: str = ""


class Supply:
    """`workers` are those that can take a call, with each node's together, and the oldest node's first.

    `ready` is when the first of them could, and `peak` the most that there have been at once. `on_change` is
    called when one joins them, or when `failure` says why none will.
    """

    def __init__(self, source: Source, progress: Progress, on_change: Callable[[], None]) -> None:
        self.workers: list[Worker] = []
        self.ready: float | None = None
        self.peak = 0
        self.failure: EngineError | None = None
        self.is_elastic = source.cpus is not None
        self._source = source
        self._progress = progress
        self._on_change = on_change
        # Each task's worker, once it has a CPU.
        self._starting: dict[asyncio.Task[None], Worker | None] = {}
        self._needs_sampler = False
        self._wanted = self._most_wanted = 0
        self._releasing: asyncio.Task[None] | None = None
        self._last_loss: dict[str, float] = {}

    @property
    def size(self) -> int:
        """The workers that can be counted on: those that there are, or will be without a new node."""
        limit, cpus = self._source.limit, self._source.cpus
        expected = max(1, (limit if cpus is None else cpus) or 0, len(self.workers))
        return min(expected, limit or expected)

    def want(self, count: int) -> None:
        """Say how many workers the work in hand and in the queue could use."""
        self._wanted = min(count, self._source.limit or max(_FIRST_REQUEST, 2 * self.size))
        self._most_wanted = max(self._most_wanted, self._wanted)
        missing = self._wanted - len(self.workers) - len(self._starting)
        if missing <= 0 or self.failure is not None:
            return
        if not self.workers and not self._starting:
            asyncio.get_running_loop().call_later(_PATIENCE_SECONDS, self._explain_wait)
        for _ in range(missing):
            self._starting[asyncio.create_task(self._add(None))] = None
        if self.is_elastic and self._releasing is None:
            self._releasing = asyncio.create_task(self._release_surplus())

    def require_sampler(self) -> None:
        """From now on, a worker takes no call until it has loaded the sampler."""
        if not self._needs_sampler:
            self._needs_sampler, self.ready = True, None
            while self.workers:
                worker = self.workers.pop(0)
                self._starting[asyncio.create_task(self._add(worker))] = worker

    def lose(self, worker: Worker) -> None:
        if worker not in self.workers:
            return
        self.workers.remove(worker)
        worker.stop()
        # A node that leaves takes all of its workers with it, which is worth one warning.
        if time.monotonic() - self._last_loss.get(worker.node, -_PATIENCE_SECONDS) >= _PATIENCE_SECONDS:
            self._last_loss[worker.node] = time.monotonic()
            self._progress.warning("A worker was lost. Another repeats its last few seconds of work.")

    def close(self) -> None:
        self.failure = EngineError("The engine has been closed.")
        if self._releasing is not None:
            self._releasing.cancel()
        while self._starting:
            self._abandon(next(iter(self._starting)))
        while self.workers:
            self.workers.pop().stop()

    async def _add(self, worker: Worker | None) -> None:
        task = asyncio.current_task()
        assert task is not None
        for attempts_left in reversed(range(_START_ATTEMPTS)):
            try:
                worker = self._starting[task] = worker or await self._source.start()
                if self._needs_sampler:
                    await worker.load_sampler()
            except Exception as error:
                if worker is not None:
                    worker.stop()
                worker = self._starting[task] = None
                if attempts_left and isinstance(error, WorkerLostError):
                    continue
                cause = (str(error).strip() or repr(error)).splitlines()[-1].rstrip(".")
                self.failure = EngineError(f"A worker could not start: {cause}. {self._source.advice}")
            else:
                self._join(worker)
            break
        del self._starting[task]
        self._on_change()

    def _join(self, worker: Worker) -> None:
        beside = [at for at, other in enumerate(self.workers) if other.node == worker.node]
        self.workers.insert(beside[-1] + 1 if beside else len(self.workers), worker)
        self.ready = self.ready or time.monotonic()
        self.peak = max(self.peak, len(self.workers))

    async def _release_surplus(self) -> None:
        """Requests go first, then the newest nodes' workers, so that whole nodes can be removed.

        One worker stays, so that the next stage need not wait for a node.
        """
        while True:
            self._most_wanted = self._wanted
            await asyncio.sleep(_RELEASE_SECONDS)
            surplus = max(0, len(self.workers) + len(self._starting) - max(1, self._most_wanted))
            requests = sorted(self._starting, key=lambda task: self._starting[task] is None)[::-1]
            for task in requests[:surplus]:
                self._abandon(task)
            idle = [worker for worker in reversed(self.workers) if not worker.calls]
            for worker in idle[: max(0, surplus - len(requests))]:
                self.workers.remove(worker)
                worker.stop()

    def _abandon(self, task: "asyncio.Task[None]") -> None:
        task.cancel()
        if (worker := self._starting.pop(task)) is not None:
            worker.stop()

    def _explain_wait(self) -> None:
        if not self.workers and self._starting:
            self._progress.note("Still waiting for a worker, which needs a free CPU and compiled code.")
