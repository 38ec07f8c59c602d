"""The scheduling rules, on workers whose timing the test controls. Real actors are in test_recovery."""

import asyncio
from functools import partial

import pytest

from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.scheduling.pool import Pool
from ewdp_ray.engine.scheduling.supply import Source
from ewdp_ray.engine.scheduling.worker import Worker
from ewdp_ray.engine.worker_errors import EngineError, WorkerLostError


class Scripted(Worker):
    def __init__(self, node):
        super().__init__()
        self.node = node
        self.dead = self.has_sampler = False
        self._turn = asyncio.Lock()

    async def load_sampler(self):
        await self.execute(int)
        self.has_sampler = True

    async def execute(self, call):
        async with self._turn:
            for _ in range(5):
                await asyncio.sleep(0)
            if self.dead:
                raise WorkerLostError
            return call(), 1.0

    def stop(self):
        self.dead = True


def pool_of(size, nodes="a"):
    hired = []

    async def start():
        hired.append(Scripted(nodes[len(hired) % len(nodes)]))
        return hired[-1]

    return Pool(Source(start, size), Progress()), hired


async def results(pool, calls, threads=1):
    runs = [pool.run(call, kind="test", priority=-index, threads=threads) for index, call in enumerate(calls)]
    return [result for result, _ in await asyncio.gather(*runs)]


def threads_given(threads=1):
    return threads


def test_many_calls_share_a_bounded_number_of_workers():
    pool, hired = pool_of(3)
    assert asyncio.run(results(pool, [partial(abs, -index) for index in range(200)])) == list(range(200))
    assert len(hired) == 3
    assert pool.busy == {"test": 200}


def test_no_more_workers_are_hired_than_there_are_calls():
    pool, hired = pool_of(64)
    asyncio.run(results(pool, [int] * 4))
    assert len(hired) == 4


def test_the_lowest_priority_goes_first():
    order = []
    asyncio.run(results(pool_of(1)[0], [partial(order.append, index) for index in range(6)]))
    assert order == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize(
    ("calls", "wanted", "nodes", "given"),
    [(1, 9, "a", [4]), (1, 3, "a", [3]), (2, 9, "a", [2, 2]), (4, 9, "a", [1] * 4), (1, 9, "ab", [2])],
)
def test_spare_cpus_of_one_node_become_threads(calls, wanted, nodes, given):
    async def scenario():
        pool, _ = pool_of(4, nodes)
        await results(pool, [int] * 4)
        return await results(pool, [threads_given] * calls, wanted)

    assert asyncio.run(scenario()) == given


def test_cpus_lent_as_threads_take_no_other_call():
    async def scenario():
        pool, _ = pool_of(2)
        await results(pool, [int] * 2)
        order = []
        wide = asyncio.ensure_future(results(pool, [lambda threads: order.append(threads)], 2))
        while not pool.supply.workers[0].calls:
            await asyncio.sleep(0)
        narrow = asyncio.ensure_future(results(pool, [partial(order.append, "narrow")] * 9))
        while not order:
            assert [worker.calls for worker in pool.supply.workers] == [1, 1]
            await asyncio.sleep(0)
        await asyncio.gather(wide, narrow)
        return order

    assert asyncio.run(scenario()) == [2] + ["narrow"] * 9


@pytest.mark.parametrize(("delays", "found"), [([0.5, 0.6], 2), ([0.5, 3600], 1)])
def test_a_muster_allows_for_a_slow_start_and_gives_up_on_a_cpu_that_is_taken(monkeypatch, delays, found):
    monkeypatch.setattr("ewdp_ray.engine.scheduling.pool._MUSTER_SECONDS", 0.01)
    waits = iter(delays)

    async def start():
        await asyncio.sleep(next(waits))
        return Scripted("a")

    async def scenario():
        pool = Pool(Source(start, None, cpus=2), Progress())
        await pool.muster(2)
        return len(pool.supply.workers)

    assert asyncio.run(scenario()) == found


def test_a_call_is_not_blamed_for_the_dead_workers_of_a_lost_node():
    async def scenario():
        pool, hired = pool_of(12)
        await results(pool, [int] * 12)
        for worker in hired:
            worker.dead = True
        return await results(pool, [partial(abs, -7)])

    assert asyncio.run(scenario()) == [7]


def test_a_call_that_keeps_killing_its_worker_fails_alone():
    def fatal():
        raise WorkerLostError

    async def scenario():
        pool, _ = pool_of(1)
        runs = [pool.run(call, kind="test", priority=0) for call in [fatal, *[int] * 5]]
        return await asyncio.gather(*runs, return_exceptions=True)

    failure, *others = asyncio.run(scenario())
    assert "died 4 times" in str(failure)
    assert others == [(0, 1.0)] * 5


@pytest.mark.parametrize("mustered", [False, True])
def test_a_worker_that_cannot_start_stops_the_run(mustered):
    async def start():
        raise ModuleNotFoundError("No module named 'ewdp_ray'")

    async def scenario():
        pool = Pool(Source(start, 2), Progress())
        if mustered:
            await pool.muster(2)
        await results(pool, [int] * 3)

    with pytest.raises(EngineError, match="could not start: No module named"):
        asyncio.run(scenario())
