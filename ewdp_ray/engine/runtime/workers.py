"""The two kinds of worker: a Ray actor, and this process."""

import asyncio
import gc
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

from ewdp_ray import __version__
from ewdp_ray.engine.scheduling.pool import Result, Worker
from ewdp_ray.engine.worker_errors import EngineError, WorkerLostError


def _timed(call: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _prepare() -> None:
    """Load all code before the first call, so that no call's duration includes it."""
    import arviz_stats.base  # noqa: F401

    from ewdp_ray.engine.runtime.compilation import PACKAGES, compile_missing, load

    compile_missing()
    for package in PACKAGES:
        load(package)


class ChainActor:
    """Runs one call at a time: segments of a category's chains, its summaries or a part of the report.

    It keeps nothing between calls and touches no shared file, so any actor can stand in for another.
    """

    def configure(self, release: str, environment: Mapping[str, str]) -> tuple[str, bool]:
        """Gives the id of the actor's node, and whether that has yet to compile our code."""
        if release != __version__:
            raise EngineError(f"its node has ewdp-ray {__version__}, and the driver has {release}")
        # The actor has one CPU. Ray limits OpenMP and BLAS to that, but not polars.
        os.environ.update(environment, POLARS_MAX_THREADS="1")
        # Imports make many objects and no garbage.
        gc.disable()
        import ray

        from ewdp_ray.engine.runtime.compilation import missing_packages

        return ray.get_runtime_context().get_node_id(), bool(missing_packages())

    def prepare(self) -> None:
        _prepare()
        gc.freeze()
        gc.enable()

    def execute(self, call: Callable[[], Result]) -> tuple[Result, float]:
        return _timed(call)


class RayWorker(Worker):
    def __init__(self, actor: Any) -> None:
        super().__init__()
        self._actor = actor

    @classmethod
    async def start(cls, environment: Mapping[str, str], on_compiling: Callable[[], None]) -> "RayWorker":
        """Waits for as long as the cluster has no free CPU."""
        import ray

        worker = cls(ray.remote(num_cpus=1)(ChainActor).remote())
        try:
            worker.node, must_compile = await _outcome(
                worker._actor.configure.remote(__version__, environment)
            )
            if must_compile:
                on_compiling()
            await _outcome(worker._actor.prepare.remote())
        except BaseException:
            worker.stop()
            raise
        return worker

    async def execute(self, call: Callable[[], Result]) -> tuple[Result, float]:
        return await _outcome(self._actor.execute.remote(call))

    def stop(self) -> None:
        import ray

        ray.kill(self._actor)


async def _outcome(reference: Any) -> Any:
    from ray import exceptions

    try:
        return await reference
    except exceptions.RayTaskError as error:
        if isinstance(error.cause, exceptions.RayError):
            raise WorkerLostError(str(error.cause).strip()) from None
        raise error.cause from error
    except exceptions.RayError as error:
        raise WorkerLostError(str(error).strip()) from None


class LocalWorker(Worker):
    """This process. Calls block the event loop, so they run one at a time, and each may use all `cores`."""

    @classmethod
    async def start(cls, cores: int) -> "LocalWorker":
        _prepare()
        return cls(cores)

    async def execute(self, call: Callable[[], Result]) -> tuple[Result, float]:
        # The loop's chance to notice a cancellation.
        await asyncio.sleep(0)
        return _timed(call)

    def stop(self) -> None:
        """It holds nothing."""
