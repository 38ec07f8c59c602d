"""Pictures of the data against what the fitted model would produce."""

import numpy as np
import polars as pl

from ewdp_ray.report.figures.axis import Axis
from ewdp_ray.report.figures.category_view import CategoryView, Group
from ewdp_ray.report.figures.palette import INK
from ewdp_ray.report.figures.picture import Picture
from ewdp_ray.report.figures.plot import Plot

_RANKS = ("Strongest competitor", "Second strongest", "Third strongest")
_CAPTION = (
    "Bars are the data. The line is the fitted model, and its band holds 95% of data sets simulated from it. "
    "Bars that end well outside the band mean a poor fit."
)
_WIDTH, _HEIGHT = 280, 200
_AC_BINS = 20


def fit(view: CategoryView) -> Picture:
    return Picture("The data against the model", _CAPTION, _fit(view, view.whole), columns=4)


def cluster_fit(view: CategoryView) -> Picture | None:
    plots = [plot for group in view.segments for plot in _fit(view, group)]
    return Picture("Each cluster against the model", _CAPTION, plots, columns=4) if plots else None


def _fit(view: CategoryView, group: Group) -> list[Plot]:
    lengths = view.rows("lengths", group)
    if lengths.is_empty():
        return []
    longest = np.flatnonzero(lengths["observed"].to_numpy() + lengths["high"].to_numpy())[-1] + 1
    lengths = lengths.head(longest + 1)
    x = Axis.linear("Competitors listed", 0.5, len(lengths) + 0.5, whole=True)
    plots = [_histogram(group, "List length", lengths, x)]
    for rows in view.rows("densities", group).partition_by("rank"):
        # The last bin has no upper end.
        rows, beyond = rows.head(-1), rows["observed"][-1]
        rest = f" ({beyond:.0%} lie beyond)" if beyond >= 0.005 else ""
        x = Axis.linear(f"Relative elasticity{rest}", 0, rows["right"][-1])
        plots.append(_histogram(group, _RANKS[rows["rank"][0] - 1], rows, x))
    return plots


def _histogram(group: Group, title: str, rows: pl.DataFrame, x: Axis) -> Plot:
    """The rows are equal bins that fill the axis."""
    observed, high = rows["observed"].to_numpy(), rows["high"].to_numpy()
    edges = np.linspace(x.low, x.high, len(rows) + 1)
    left, right = edges[:-1], edges[1:]
    y = Axis.linear("Share of products", 0, 1.05 * max(observed.max(), high.max(), 0.01), unit="%")
    plot = Plot(
        f"{group.name}: {title.lower()}" if group.number else title, x, y, width=_WIDTH, height=_HEIGHT
    )
    gap, middle = 0.06 * (right - left), (left + right) / 2
    plot.boxes((left + gap, right - gap), (0, observed), group.colour, 0.55)
    plot.band(middle, rows["low"], high, INK, 0.16)
    plot.line(middle, rows["predicted"], INK, width=1.4)
    return plot


def ac(view: CategoryView) -> Picture:
    plots = []
    for group in (view.whole, *view.segments):
        replicates = view.rows("cluster_draws", group)["ac_replicate"].to_numpy()
        figures = view.rows("clusters", group).row(0, named=True) if group.number else view.figures
        if np.isfinite(replicates).any():
            plots.append(_ac(group, replicates, figures["ac"], figures["ac_pvalue"]))
    return Picture(
        "Vulnerability against the model",
        "Bars show the AC of data simulated from the fit, and the line marks the observed AC. A small p "
        "means that they disagree. For a cluster, overlap with another can cause that too.",
        plots,
        columns=4,
    )


def _ac(group: Group, replicates: np.ndarray, observed: float, pvalue: float) -> Plot:
    # Heavy tails give a few replicates that would squeeze the rest into one bar.
    first, last = np.quantile(replicates[np.isfinite(replicates)], [0.0, 0.98])
    low, high = min(first, observed), max(min(last, 10 * np.median(replicates)), observed)
    x = Axis.linear("AC", low - (high - low) / 10, high + (high - low) / 10)
    counts, edges = np.histogram(replicates, _AC_BINS, (x.low, x.high))
    shares = counts / len(replicates)
    y = Axis.linear("Share of simulations", 0, 1.2 * max(shares.max(), 0.01), unit="%")
    plot = Plot(
        f"{group.name}: {f'p = {pvalue:.2f}' if pvalue >= 0.01 else 'p < 0.01'}",
        x,
        y,
        width=_WIDTH,
        height=_HEIGHT,
    )
    plot.boxes((edges[:-1], edges[1:]), (0, shares), group.colour, 0.55)
    plot.line([observed] * 2, [y.low, y.high], INK)
    plot.note(
        observed, y.high, f"observed {observed:.3g}", "end" if x.share(observed) > 0.5 else "start", INK
    )
    return plot
