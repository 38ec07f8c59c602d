"""A cluster in one line, for a category manager."""

import math
from collections.abc import Mapping
from typing import Any

from ewdp_ray.posterior.attributes import Hallmark


def describe(cluster: Mapping[str, Any], hallmark: Hallmark | None) -> str:
    """Put a row of the `clusters` table into words. An outlier gets only what was observed of it."""
    length = round(cluster["length"])
    strongest = figure(cluster["largest"])
    if length == 1:
        rivals = f"one listed competitor, at about {strongest}"
    else:
        rivals = f"about {length} listed competitors, the strongest near {strongest}"
    if cluster["outlier"]:
        who = "An outlier" if cluster["size"] == 1 else f"{cluster['size']:,} outliers"
        return f"{who}, too few to be a segment: {rivals}."
    words = rivals[0].upper() + rivals[1:]
    if length > 1 and not math.isnan(decay := cluster["decay"]):
        pace = "slowly" if decay >= 0.8 else "steadily" if decay >= 0.5 else "fast"
        words += f", fading {pace} (each {decay:.0%} of the one before)"
    if cluster["omitted"]:
        words += f"; a competitor near {figure(cluster['oc'])} is probably missing."
    else:
        words += "; unlisted ones are small on average."
    if hallmark:
        words += (
            f" {hallmark.share:.0%} have {hallmark.attribute} {hallmark.value}, "
            f"against {hallmark.category_share:.0%} overall."
        )
    return words


def figure(value: float) -> str:
    """Two significant figures, with an exponent only for the extremes."""
    return f"{float(f'{value:.2g}'):,.0f}" if 100 <= value < 1e6 else f"{value:.2g}"
