"""A category's pictures, by name."""

from collections.abc import Callable

from ewdp_ray.errors import InputError
from ewdp_ray.report.figures import certainty, cluster_profiles, model_fit
from ewdp_ray.report.figures.category_view import CategoryView
from ewdp_ray.report.figures.picture import Picture, Svg
from ewdp_ray.store.result import CategoryResult

# Each gives None if the category has nothing of the kind to show.
PICTURES: dict[str, Callable[[CategoryView], Picture | None]] = {
    "decay": cluster_profiles.decay,
    "attributes": cluster_profiles.attributes,
    "co_clustering": certainty.co_clustering,
    "cluster_count": certainty.cluster_count,
    "fit": model_fit.fit,
    "cluster_fit": model_fit.cluster_fit,
    "ac": model_fit.ac,
    "parameters": cluster_profiles.parameters,
    "traces": certainty.traces,
}


def draw(result: CategoryResult, name: str) -> Svg:
    if name not in PICTURES:
        raise InputError(f"There is no picture {name!r}. Choose one of {', '.join(PICTURES)}.")
    view = CategoryView(result)
    picture = PICTURES[name](view)
    if picture is None or not picture.plots:
        need = "a run with attributes" if name == "attributes" else "a cluster that is not an outlier"
        raise InputError(f"{result.name!r} has no picture {name!r}, which needs {need}.")
    return Svg(picture.svg(view.heading))
