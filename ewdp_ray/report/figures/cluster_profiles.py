"""Pictures of what each cluster is like."""

from itertools import combinations

import numpy as np
import polars as pl

from ewdp_ray.report.figures.axis import Axis
from ewdp_ray.report.figures.category_view import CategoryView, Group
from ewdp_ray.report.figures.palette import FAINT, INK, MUTED, OUTLIER
from ewdp_ray.report.figures.picture import Picture
from ewdp_ray.report.figures.plot import Plot, shortened

_PARAMETERS = {
    "alpha": "alpha (shape near zero)",
    "beta": "beta (lightness of the tail)",
    "lam": "lam (1 / scale)",
    "w": "w (chance of being listed)",
}
_DOTS_FOR_A_CLUSTER = 100
_MOST_VALUES = 12


def decay(view: CategoryView) -> Picture:
    epsilon = view.figures["epsilon"]
    tables = [view.rows("decay", group) for group in view.segments]
    # One scale for all, from well below both the threshold and the weakest cluster's strongest competitor.
    low = min(epsilon, *(rows["median"][0] for rows in tables)) / 30
    high = 1.5 * max(epsilon, *(min(rows["high"][0], 100 * rows["median"][0]) for rows in tables))
    y = Axis.logarithmic("Relative elasticity", low, high)
    return Picture(
        "How fast competition fades",
        "The line is the model's median strength of a product's first, second and later competitors, and "
        "the band holds 95% of products. Dots are the medians of those listed. In the grey part most "
        "products list none, so the dashed line is a prediction: above the threshold, the lists stop "
        "early.",
        [_decay(view, group, rows, y) for group, rows in zip(view.segments, tables, strict=True)],
    )


def _decay(view: CategoryView, group: Group, rows: pl.DataFrame, y: Axis) -> Plot:
    """Medians, because one draw with a heavy tail can lift the mean of the strongest out of its own band."""
    epsilon, members = view.figures["epsilon"], view.vectors(group)
    ranks, median, listed = rows["rank"], rows["median"], int((rows["observed_share"] >= 0.5).sum())
    x = Axis.linear("Competitor, from the strongest", 0.5, len(ranks) + 0.5, whole=True)
    plot = Plot(group.title, x, y)
    plot.boxes((listed + 0.5, x.high), (y.low, y.high), FAINT, 0.6)
    plot.band(ranks, rows["low"], rows["high"], group.colour)
    plot.line([x.low, x.high], [epsilon] * 2, MUTED, width=1)
    plot.line(ranks[:listed], median[:listed], group.colour)
    plot.line(ranks[listed - 1 :], median[listed - 1 :], group.colour, dashed=True)
    seen, starts = ranks.filter(rows["observed_share"] >= 0.1), members.offsets[:-1] - 1
    observed = [np.median(members.values[starts[members.lengths >= rank] + rank]) for rank in seen]
    plot.dots(seen, observed, INK, size=5)
    if listed < 0.7 * len(ranks):
        plot.note(x.high, y.low if y.share(rows["high"][-1]) > 0.75 else y.high, "usually unlisted", "end")
    # The curve falls, so the label goes to whichever end it has left free.
    on_left = median[len(ranks) // 3] > 1.5 * epsilon
    plot.note(x.low if on_left else x.high, epsilon, f"threshold {epsilon:g}", "start" if on_left else "end")
    return plot


def parameters(view: CategoryView) -> Picture | None:
    draws = [(group, rows) for group in view.segments if len(rows := view.rows("cluster_draws", group))]
    if not draws:
        return None
    draws = [(group, rows.gather_every(-(-len(rows) // _DOTS_FOR_A_CLUSTER))) for group, rows in draws]
    axes = {}
    for name, label in _PARAMETERS.items():
        values = np.concatenate([rows[name] for _, rows in draws])
        axes[name] = (
            Axis.linear(label, values.min() - 0.02, values.max() + 0.02)
            if name == "w"
            else Axis.logarithmic(label, values.min() / 1.15, values.max() * 1.15)
        )
    plots = []
    for first, second in combinations(_PARAMETERS, 2):
        plots.append(plot := Plot(f"{second} against {first}", axes[first], axes[second]))
        for group, rows in draws:
            plot.dots(rows[first], rows[second], group.colour, size=3.5, opacity=0.6)
    return Picture(
        "The clusters' parameters",
        "Each dot is a posterior draw of a cluster's mean parameters. Clouds that lie apart are distinct "
        "kinds of product. A long, slanted cloud means that two parameters trade off.",
        plots,
        view.key,
    )


def attributes(view: CategoryView) -> Picture | None:
    parts = view.tables["attributes"].partition_by("attribute")
    if not parts:
        return None
    return Picture(
        "What the clusters are made of",
        "Each dot is the share of a cluster's products that have a value, and the grey bar is the share in "
        "the whole category. A dot far beyond its bar marks a value that is typical of the cluster.",
        [_attribute(rows, view.segments) for rows in parts],
        [*view.key, ("Whole category", OUTLIER)],
        columns=2,
    )


def _attribute(rows: pl.DataFrame, groups: list[Group]) -> Plot:
    overall = rows.filter(cluster=0).sort("count", descending=True, maintain_order=True)
    shown = overall.head(_MOST_VALUES).reverse()
    values, levels = shown["value"].to_list(), np.arange(len(shown))
    found = {(k, value): share for k, value, share in rows["cluster", "value", "share"].iter_rows()}
    shares = np.array([[found.get((group.number, value), 0.0) for value in values] for group in groups])
    most = max(shares.max(), shown["share"][-1])
    part = f" ({len(shown)} commonest of {len(overall):,})" if len(shown) < len(overall) else ""
    plot = Plot(
        f"{rows['attribute'][0]}{part}",
        Axis.linear("Share of products", -0.03 * most, 1.05 * most, unit="%"),
        Axis.named("", [shortened(value, 230) for value in values]),
        width=440,
        height=70 + 26 * len(values),
    )
    plot.boxes((0, shown["share"]), (levels - 0.36, levels + 0.36), OUTLIER, 0.45)
    offsets = np.linspace(0.3, -0.3, len(groups) + 2)[1:-1]
    for group, row, offset in zip(groups, shares, offsets, strict=True):
        plot.dots(row, levels + offset, group.colour, size=8)
    return plot
