"""What the pool needs of a worker. The kinds of worker are in `engine/runtime`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from ewdp_ray.common.threads import Result

# Called on any worker, it gives the result, or None if the node that held it is gone.
Kept: TypeAlias = Callable[[], Result | None]


class Worker(ABC):
    """One CPU of a node. `calls` counts those that it has been given, running or next in line."""

    def __init__(self) -> None:
        self.node = ""
        self.calls = 0
        self.reserved = False

    @abstractmethod
    async def load_sampler(self) -> None:
        """Load the sampler's machine code, compiling it if the node has none. May raise WorkerLostError."""

    @abstractmethod
    async def execute(self, call: Callable[[], Result]) -> tuple[Result, float]:
        """The call's result and the seconds that it took. Raises its exception, or WorkerLostError."""

    async def execute_and_keep(self, call: Callable[[], Result]) -> tuple[Kept[Result], float]:
        """Like `execute`, for a result that only other workers need. Where it can, it stays on the node."""
        result, seconds = await self.execute(call)
        return lambda: result, seconds

    @abstractmethod
    def stop(self) -> None:
        """Give the CPU back."""
