"""What can go wrong with the workers."""


class EngineError(OSError):
    """The run cannot go on, through no fault of any category. The message says why, and what to do."""


class WorkerLostError(RuntimeError):
    """A worker's process or node has gone."""
