"""What the driver holds as categories pass through the pool."""

import gc

from ewdp_ray.sampler.chain import Chain
from tests.engine.support import Recorder, analyse, small_table


def live_chains():
    return sum(type(thing) is Chain for thing in gc.get_objects())


class Census(Recorder):
    def __init__(self):
        super().__init__()
        self.counts = []

    def finished(self, category, outcome):
        self.counts.append(live_chains())


def test_a_finished_categorys_draws_are_freed_without_the_garbage_collector(tmp_path):
    census = Census()
    gc.collect()
    others = live_chains()
    gc.disable()
    try:
        analyse(small_table(12), tmp_path, census, thin=1)
    finally:
        gc.enable()
    # One worker has five categories open at a time, each with four chains.
    assert 0 < max(census.counts) - others <= 5 * 4
    assert census.counts[-1] == others
