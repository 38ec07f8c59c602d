"""Where a run's time went."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ewdp_ray.engine.session import Usage

_STAGES = ("reading", "sampling", "summaries", "tables", "report", "tracking")


class Stopwatch:
    """Wall seconds by stage. What belongs to no stage is start-up: imports, Ray, compilation, shutdown."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._seconds = dict.fromkeys(_STAGES, 0.0)
        self._workers: dict[str, Any] = {"count": 0, "busy": {}}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._seconds[stage] += time.monotonic() - start

    def add(self, usage: Usage) -> None:
        """Sampling and summaries overlap, so their wall time is shared as the workers' time was."""
        if not usage.busy:
            return
        summaries = usage.working * usage.busy.get("summaries", 0.0) / sum(usage.busy.values())
        self._seconds["summaries"] += summaries
        self._seconds["sampling"] += usage.working - summaries
        available = usage.workers * usage.working
        shares = {kind: round(seconds / available, 3) for kind, seconds in usage.busy.items()}
        self._workers = {"count": usage.workers, "busy": shares}

    def entries(self) -> dict[str, Any]:
        """For run.json."""
        total = time.monotonic() - self._start
        seconds = {"startup": total - sum(self._seconds.values()), **self._seconds, "total": total}
        return {
            "seconds": {stage: round(value, 3) for stage, value in seconds.items()},
            "workers": self._workers,
        }
