"""Where a run's time went."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ewdp_ray.common.stages import Stage
from ewdp_ray.engine.session import Usage

if TYPE_CHECKING:
    from ewdp_ray.store.manifest import RunInfo


class Stopwatch:
    """Wall seconds by stage. What belongs to no stage is start-up: imports, Ray, compilation, shutdown."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._seconds = dict.fromkeys(Stage, 0.0)
        self._workers: dict[str, Any] = {"count": 0, "busy": {}}

    @contextmanager
    def timing(self, stage: Stage) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._seconds[stage] += time.monotonic() - start

    def add(self, usage: Usage) -> None:
        """Sampling and summaries overlap, so their wall time is shared as the workers' time was."""
        if not usage.busy:
            return
        summaries = usage.working * usage.busy.get("summaries", 0.0) / sum(usage.busy.values())
        self._seconds[Stage.summaries] += summaries
        self._seconds[Stage.sampling] += usage.working - summaries
        available = usage.workers * usage.working
        shares = {kind: round(seconds / available, 3) for kind, seconds in usage.busy.items()}
        self._workers = {"count": usage.workers, "busy": shares}

    def entries(self) -> "RunInfo":
        """For run.json."""
        total = time.monotonic() - self._start
        stages = {stage.name: seconds for stage, seconds in self._seconds.items()}
        seconds = {"startup": total - sum(stages.values()), **stages, "total": total}
        return {
            "seconds": {stage: round(value, 3) for stage, value in seconds.items()},
            "workers": self._workers,
        }
