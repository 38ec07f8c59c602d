"""The columns of the pages' tables, in the reader's terms."""

from markupsafe import Markup

from ewdp_ray.report.listing import Column, amount, badge, chance, chip, fixed, share, span, whole

_OC = "The predicted strength of the next competitor, were the list to go on"
_AC = "The sum of the listed competitors' elasticities"
_REASONS = {
    "own_missing": "It has no own elasticity",
    "own_not_negative": "Its own elasticity is zero or has the wrong sign",
    "own_too_small": "Its own elasticity is too near zero",
    "no_competitors": "It lists no competitor",
    "category_skipped": "Its category has too few usable products",
    "category_failed": "Its category failed",
}


def reason(code: str) -> str:
    return _REASONS.get(code, code)


def _omitted(oc: float, omitted: bool) -> object:
    return badge(amount(oc), "flag") if omitted else amount(oc)


def _shift(changed: bool, before: float, after: float) -> object:
    words = f"{amount(before)} → {amount(after)}"
    return badge(words, "flag") if changed else words


def _pair(first: object, second: object) -> Markup:
    return Markup("{} / {}").format(first, second)


PRODUCT = Column("Product", "product", kind="name")
CLUSTER = Column("Cluster", "cluster outlier", chip)
WORKLIST = (
    Column("Stops early", "p_omitted", chance, hint="The chance that the next reaches the threshold"),
    Column("Number cut off", "hidden", fixed(1), hint="The expected number of those that reach it"),
    Column("OC", "oc", amount, hint=_OC),
    Column("OC, 95% range", "oc_low oc_high", span),
    Column("Listed", "length", whole, hint="The number of competitors listed"),
    Column("Weakest listed", "smallest", amount),
    Column("AC", "ac", amount, hint=_AC),
)
MEMBERSHIP = Column("How sure", "probability", chance, hint="The chance that it belongs to that cluster")
EXPOSURE = (
    Column("AC", "ac", amount, hint=_AC),
    Column("Listed", "length", whole),
    Column("Strongest listed", "largest", amount),
)
CATEGORIES = (
    Column("Flagged", "flagged", whole, hint="Products whose list stops early"),
    Column("Share flagged", "flagged products", lambda flagged, products: share(flagged / products)),
    Column("OC", "oc omitted", _omitted, hint=_OC),
    Column("AC", "ac", amount, hint=_AC),
    Column("Clusters", "clusters", whole),
    Column("Products", "products", whole),
    Column("Excluded", "excluded", whole),
)
CLUSTERS = (
    CLUSTER,
    Column("What it is", "description", kind="words"),
    Column("Products", "size", whole),
    Column("Flagged", "flagged", whole),
    Column("OC", "oc omitted", _omitted, hint=_OC),
    Column("OC, 95% range", "oc_low oc_high", span),
    Column("AC", "ac", amount, hint=_AC),
    Column("Typical product", "exemplar", kind="name"),
)
PARAMETERS = (
    CLUSTER,
    *(
        Column(name, f"{name} {name}_low {name}_high", "{:.3g} ({:.3g} to {:.3g})".format)
        for name in ("alpha", "beta", "lam", "w")
    ),
    Column("Tail", "tail", kind="name"),
    Column("Shape", "shape", kind="name"),
    Column("Cohesion", "cohesion", chance, hint="The chance that two members share a cluster"),
)
PENALTIES = (
    Column("Penalty", "penalty", fixed(1)),
    Column("Segments", "segments", whole),
    Column("Outlying products", "outliers", whole),
    Column("Largest cluster", "largest", whole),
    Column("Agreement", "ari", fixed(2), hint="The adjusted Rand index against the consensus"),
)
EXCLUDED = (PRODUCT, Column("Why", "reason", reason, "words"))
CHANGES = (
    Column("Change", "change", kind="name"),
    Column("Came", "came", whole),
    Column("Went", "went", whole),
    Column("Moved", "moved", whole),
    Column("Newly flagged", "newly_flagged", whole),
    Column("Agreement", "ari", fixed(2), hint="The adjusted Rand index: 1 if the clusters are the same"),
    Column("OC", "oc_changed oc_before oc_after", _shift),
    Column("AC", "ac_changed ac_before ac_after", _shift),
)
NEWLY_FLAGGED = (
    Column("Chance before", "p_omitted_before", chance),
    Column("Chance now", "p_omitted_after", chance),
)
SENSITIVITY = (
    Column("Other run", "other", kind="name"),
    Column("Clusters: this / other", "clusters other_clusters", _pair),
    Column("In the draws", "mean_clusters other_mean_clusters", "{:.1f} / {:.1f}".format),
    Column("Agreement", "ari", fixed(2), hint="The adjusted Rand index: 1 if the clusters are the same"),
    Column("Flags agree", "flags_agree", share),
    Column(
        "Held-out gain",
        "heldout_gain heldout_gain_se",
        "{:+.1f} ± {:.1f}".format,
        hint="Positive if this run predicts the data better",
    ),
)
