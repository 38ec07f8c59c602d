"""Whether finished runs count as a success."""

from collections.abc import Sequence

from ewdp_ray.common.wording import counted
from ewdp_ray.store.run import Run


def shortfall(runs: Sequence[Run], *, strict: bool) -> str | None:
    """Why the runs do not count as a success, if they do not."""
    failed = sum(run.categories.filter(status="failed").height for run in runs)
    unconverged = sum(run.categories.filter(converged=False).height for run in runs)
    if failed:
        return f"{counted(failed, 'category')} failed. The rest are saved, and the same command tries again."
    if strict and unconverged:
        return (
            f"{counted(unconverged, 'category')} did not converge. The results are saved, and marked as such."
        )
    return None
