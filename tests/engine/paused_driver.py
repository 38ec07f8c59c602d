"""`python -m tests.engine.paused_driver OUT OPTIONS`: a run that stands still half-way until stdin closes."""

import json
import signal
import sys
import time

from ewdp_ray.engine.scheduling import category_queue, fitting
from tests.engine.support import Recorder, analyse, small_table


class Pausing(Recorder):
    paused = False

    def advanced(self, category, sweeps, target):
        super().advanced(category, sweeps, target)
        if self.is_half_way and self.outcomes and not self.paused:
            self.paused = True
            print(json.dumps(list(self.outcomes)), flush=True)
            sys.stdin.read()
            # The main thread needs a moment to act on a signal, in which this small run could end.
            time.sleep(1)


async def write_in_turn(write):
    """So that what is stored at the pause does not depend on a race between the disk and the chains."""
    write()


if __name__ == "__main__":
    fitting.off_loop = category_queue.off_loop = write_in_turn
    # A shell ignores Ctrl-C in its background jobs, and they pass that on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    analyse(small_table(), sys.argv[1], Pausing(), **json.loads(sys.argv[2]))
