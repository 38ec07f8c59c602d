"""Colours. A cluster's follows from its number, so it is the same in every picture and in the next run."""

# Okabe and Ito's set without its yellow, then three of Tol's. Colour-blind readers can tell them apart.
_CLUSTERS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"),
    *("#D55E00", "#332288", "#999933", "#882255"),
)
INK = "#1f2933"
MUTED = "#616e7c"
FAINT = "#e4e7eb"
OUTLIER = "#9aa5b1"
# For a product that is in no cluster.
UNMODELLED = "#000000"
# For a competitor that the sales show and the model lacks.
MISSING = "#b42318"


def colour_of(cluster: int, outlier: bool = False) -> str:
    """Cluster 0 is the whole category."""
    return OUTLIER if outlier else _CLUSTERS[(cluster - 1) % len(_CLUSTERS)] if cluster else MUTED
