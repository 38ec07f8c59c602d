"""A category's pictures, by name."""

from collections.abc import Callable

from ewdp_ray.errors import InputError
from ewdp_ray.report import certainty, fit, kinds
from ewdp_ray.report.picture import Picture, Svg
from ewdp_ray.report.subject import Subject
from ewdp_ray.store.result import CategoryResult

# Each gives None if the category has nothing of the kind to show.
PICTURES: dict[str, Callable[[Subject], Picture | None]] = {
    "decay": kinds.decay,
    "attributes": kinds.attributes,
    "co_clustering": certainty.co_clustering,
    "cluster_count": certainty.cluster_count,
    "fit": fit.fit,
    "cluster_fit": fit.cluster_fit,
    "ac": fit.ac,
    "parameters": kinds.parameters,
    "traces": certainty.traces,
}


def draw(result: CategoryResult, name: str) -> Svg:
    if name not in PICTURES:
        raise InputError(f"There is no picture {name!r}. Choose one of {', '.join(PICTURES)}.")
    subject = Subject(result)
    picture = PICTURES[name](subject)
    if picture is None or not picture.plots:
        need = "a run with attributes" if name == "attributes" else "a cluster that is not an outlier"
        raise InputError(f"{result.name!r} has no picture {name!r}, which needs {need}.")
    return Svg(picture.svg(subject.heading))
