"""Every stored table: its columns in order, their types and their meanings.

The writer enforces it, and the workbook's guide, the pages' hints and docs/columns.md are made from it.
Every table starts with `category`.
"""

from collections.abc import Iterator
from typing import NamedTuple

# A share is a real that is shown as a percentage.
TEXT, WHOLE, REAL, SHARE, FLAG = "text", "whole", "real", "share", "flag"


class Column(NamedTuple):
    """One or more columns that are explained together. `name*` stands for name, name_low and name_high."""

    names: str
    kind: str
    meaning: str

    def expanded(self) -> Iterator[str]:
        for name in self.names.split():
            yield from (name.replace("*", end) for end in (("", "_low", "_high") if "*" in name else ("",)))


class Table:
    """`row` completes "A row for each". A `sheet` goes into the workbook and the CSV files too."""

    def __init__(self, row: str, *columns: tuple[str, str, str], sheet: bool = False) -> None:
        self.row, self.sheet = row, sheet
        self.columns = [Column(*column) for column in columns]
        self.by_name = {name: column for column in self.columns for name in column.expanded()}


_PRODUCT = ("product", TEXT, "Its id")
_CLUSTER = ("cluster", WHOLE, "The cluster's number. 0 is the whole category")
_OC = "The predicted strength of the next competitor, were a list to go on"
_COMPETITION = (
    (
        "oc_median oc_mean",
        REAL,
        "OC's median over the draws, which is `oc`, and its mean, which one draw can carry",
    ),
    ("omitted", FLAG, "`oc` reaches `epsilon`: such lists tend to stop early"),
)
_MISSING_SHARE = (
    "missing_share",
    SHARE,
    "With sales: the share of its tested products whose model lacks a competitor",
)
_PAIR = ("product competitor", TEXT, "The product whose sales respond, and the one whose price changes")
_AC_PVALUE = ("ac_pvalue", REAL, "Two-sided p-value of AC against data simulated from the fit")
_BAND = ("observed predicted low high", REAL, "The data's figure, the model's, and the model's 95% range")
_AGREEMENT = ("vi ari", REAL, "Variation of information (0 if the groupings agree), adjusted Rand index (1)")

TABLES = {
    "categories": Table(
        "category",
        ("status", TEXT, "`done`, `skipped` or `failed`"),
        ("products excluded", WHOLE, "Products that are modelled, and that are listed in `excluded`"),
        ("competitors", WHOLE, "The number of candidates for each product, n"),
        ("clusters", WHOLE, "The number of consensus clusters"),
        ("oc", REAL, f"{_OC}: the posterior median of its average over the products"),
        ("ac", REAL, "The sum of a product's listed strengths, averaged over the products"),
        ("rhat ess", REAL, "The worst R-hat, and the least effective sample size"),
        ("converged", FLAG, "R-hat is at most 1.01 and ESS at least 400. If not, the figures are rough"),
        ("entries", WHOLE, "The elasticities modelled"),
        ("cause", TEXT, "Why it was skipped, or failed"),
        ("carried_over", FLAG, "Its draws were taken from the previous run"),
        (
            "mean_clusters",
            REAL,
            "The posterior mean number of clusters, with those that the consensus merges",
        ),
        ("segments outliers", WHOLE, "Clusters that are not outliers, and products in those that are"),
        ("oc_low oc_high", REAL, "The 95% interval of `oc`"),
        *_COMPETITION,
        ("ac_low ac_high", REAL, "The 95% interval of `ac`"),
        _AC_PVALUE,
        ("flagged", WHOLE, "Products whose list probably stops early"),
        ("hidden", REAL, "The sum of the products' `hidden`"),
        ("mean_probability", REAL, "The mean of the products' `probability`"),
        ("ball_radius", REAL, "The distance from the consensus within which 95% of the draws lie"),
        ("heldout heldout_se", REAL, "The mean of the products' `heldout`, and its standard error"),
        ("fit_pvalue", REAL, "The least p-value in `checks`, times their number"),
        ("poor_fit", FLAG, "That is below 0.05: the model does not reproduce the data"),
        ("epsilon", REAL, "The threshold: the strength from which a competitor matters"),
        _MISSING_SHARE,
        sheet=True,
    ),
    "clusters": Table(
        "consensus cluster",
        ("cluster", WHOLE, "From 1, largest first. With `--previous`, numbers follow the earlier run"),
        ("size", WHOLE, "Its products"),
        ("share", SHARE, "Their share of the category"),
        ("outlier", FLAG, "It has under 5 products or under 0.5% of them, and less than a quarter"),
        ("description", TEXT, "The row in words"),
        ("oc*", REAL, f"{_OC}: the posterior median for this kind of product"),
        *_COMPETITION,
        ("ac*", REAL, "The sum of a product's listed strengths, averaged over the members"),
        _AC_PVALUE,
        ("length largest", REAL, "The mean number of listed competitors, and the median of the strongest"),
        ("decay", REAL, "Each expected strength as a share of the one before, over the first four"),
        (
            "tail",
            TEXT,
            "`heavy` if beta < 1, so that very strong competitors turn up; `light`; or `uncertain`",
        ),
        ("shape", TEXT, "`peaked` if alpha beta > 1, so that strengths bunch; `falling`; or `uncertain`"),
        ("mode", REAL, "Where a peaked cluster's strengths bunch"),
        ("p_heavy_tail p_peaked", REAL, "The probabilities behind `tail` and `shape`. A verdict needs 0.9"),
        ("alpha* beta* lam*", REAL, "The two shapes and the inverse scale of its strengths' distribution"),
        ("w*", REAL, "The chance that each candidate after the first is listed"),
        ("cohesion", SHARE, "The chance that two members share a cluster. Below 0.6 it is called a blend"),
        ("flagged", WHOLE, "Members whose own list probably stops early"),
        ("probability", SHARE, "The mean of its members' `probability`"),
        ("exemplar", TEXT, "A typical member"),
        _MISSING_SHARE,
        sheet=True,
    ),
    "products": Table(
        "modelled product",
        _PRODUCT,
        ("cluster", WHOLE, "Its consensus cluster"),
        ("probability", SHARE, "The chance that it belongs to that cluster"),
        ("outlier", FLAG, "Its cluster is an outlier"),
        ("length", WHOLE, "The number of competitors listed"),
        ("largest smallest", REAL, "The strongest and the weakest of them"),
        ("ac", REAL, "The sum of the listed competitors' strengths"),
        ("oc*", REAL, f"{_OC}. It is below `smallest`"),
        ("p_omitted", SHARE, "The chance that the next competitor would reach the threshold"),
        ("hidden", REAL, "The expected number of further competitors that would reach the threshold"),
        ("omitted", FLAG, "`p_omitted` is a half or more: the list stops early"),
        ("priority", WHOLE, "From 1 in its category: by `p_omitted` in whole percents, `hidden`, then `oc`"),
        ("heldout", REAL, "The log density of its list, given all the others. A low one is a surprise"),
        ("clout", REAL, "The sum of the strengths with which other products list it"),
        sheet=True,
    ),
    "listed": Table(
        "competitor on a modelled product's list, if the table names competitors",
        _PAIR,
        ("rank", WHOLE, "1 is the strongest"),
        ("eta", REAL, "Its strength: the cross elasticity over the size of the own elasticity"),
    ),
    "unlisted": Table(
        "missing competitor, and each tested product's five likeliest, with sales",
        _PAIR,
        ("rank", WHOLE, "1 has the most evidence among those that the product does not list"),
        ("eta*", REAL, "Its strength, were it added to the product's model"),
        ("z", REAL, "The evidence, in standard errors. It orders the worklist"),
        ("q", REAL, "The share of false flags to expect in the category, were this the last one flagged"),
        ("missing", FLAG, "`q` is within `--fdr`, and `eta` reaches `epsilon`"),
        ("twins", TEXT, "Products priced in step with the competitor, any of which may be the real one"),
        sheet=True,
    ),
    "tested": Table(
        "product of the table or of the sales, with sales",
        _PRODUCT,
        ("status", TEXT, "`missing` (its model lacks a competitor), `nothing found` or `not tested`"),
        ("reason", TEXT, "Why it was not tested"),
        ("weeks", WHOLE, "The weeks in which it sold"),
        ("missing", WHOLE, "The competitors that its model lacks"),
        ("detectable", REAL, "The least strength that its sales would show, four times in five"),
        ("compared untested", WHOLE, "The unlisted products that could be tested for it, and that could not"),
        (
            "untestable",
            TEXT,
            "Up to ten of the latter, priced in step with it or with those that it lists",
        ),
        sheet=True,
    ),
    "sales": Table(
        "category, with sales",
        ("products stores weeks", WHOLE, "What its sales hold. With `--by`, a product counts once in each"),
        ("estimated", WHOLE, "Products in our estimate. It is blank if the table was given"),
        ("tested with_missing", WHOLE, "Products that were tested, and those that lack a competitor"),
        (
            "listed placebo",
            REAL,
            "The estimate's mean length of list; the same with prices shifted in time",
        ),
        ("noise", FLAG, "`placebo` is half of `listed` or more, or competitors do not help to predict"),
        ("penalty", REAL, "The evidence that a competitor needed to be listed, in standard errors"),
        ("stores_added", FLAG, "Each store sold too little to model, so their sales were added up"),
        ("missing_weeks", WHOLE, "Weeks within the period in which the category has no row"),
        ("zero_weeks", WHOLE, "A product's unsold weeks in a store that count as sales of zero"),
        ("absent_weeks", WHOLE, "Those left out instead: it was not on the shelf, or nothing was recorded"),
        ("filled_prices", WHOLE, "Prices taken from other stores or from the neighbouring weeks"),
        (
            "digest",
            TEXT,
            "Stands for the sales, lists and settings. An equal one is not worked out again",
        ),
        sheet=True,
    ),
    "evidence": Table(
        "week of each category's leading finds, with sales",
        _PAIR,
        ("week", TEXT, "The week"),
        (
            "price sales",
            REAL,
            "Its log price and the product's log units, less what the model explains",
        ),
    ),
    "elasticities": Table(
        "product and candidate, if the table was estimated from the sales",
        _PAIR,
        ("own_elasticity", REAL, "The percentage change in its units when its own price rises by 1%"),
        ("cross_elasticity", REAL, "The same for the competitor's price. 0 means that it is not listed"),
    ),
    "excluded": Table("other product", _PRODUCT, ("reason", TEXT, "Why it is not modelled"), sheet=True),
    "warnings": Table("warning", ("kind message", TEXT, "Its kind, and what to do about it"), sheet=True),
    "attributes": Table(
        "value of an attribute that occurs in a cluster",
        ("attribute value", TEXT, 'The `--attribute`, and its value. A blank is "(missing)"'),
        _CLUSTER,
        ("count", WHOLE, "The cluster's products that have the value"),
        ("share category_share", SHARE, "Their share of the cluster, and the value's share of the category"),
        sheet=True,
    ),
    "product_attributes": Table(
        "product and `--attribute`", _PRODUCT, ("attribute value", TEXT, "Its name, and its value")
    ),
    "backtest": Table(
        "category, with `--backtest`",
        ("hidden", WHOLE, "The entries that were hidden"),
        ("coverage", SHARE, "The share that fell inside their 95% intervals"),
        ("mean_quantile", REAL, "0.5 if unbiased. Below that, the model predicts too high"),
        (
            "verdict message",
            TEXT,
            "`confirmed`, `too_high`, `too_low`, `too_narrow` or `inconclusive`; in words",
        ),
        ("converged", FLAG, "The second fit converged"),
        sheet=True,
    ),
    "changes": Table(
        "category of either run, with `--previous`",
        ("change", TEXT, "`unchanged`, `changed`, `new`, `gone`, or `not compared` if it failed in either"),
        (
            "came went moved",
            WHOLE,
            "Products only in the later run, only in the earlier, or in another cluster",
        ),
        ("newly_flagged no_longer_flagged newly_flagged_clusters", WHOLE, "Changes in `omitted`"),
        ("clusters_before clusters_after", WHOLE, "The number of clusters"),
        _AGREEMENT,
        ("oc_before oc_after oc_z", REAL, "OC in each run, and its change in standard errors"),
        ("oc_changed", FLAG, "That change is beyond its 95% margin"),
        ("ac_before ac_after ac_z", REAL, "The same for AC"),
        ("ac_changed", FLAG, "That change is beyond its 95% margin"),
        ("status_before status_after", TEXT, "Its `status`"),
        (
            "newly_missing no_longer_missing",
            WHOLE,
            "If both runs had sales: competitors found missing in only the later, or only the earlier",
        ),
        ("converged", FLAG, "It converged in every run that fitted it"),
        sheet=True,
    ),
    "product_changes": Table(
        "product that came, went, moved or changed its flag",
        ("product change", TEXT, "Its id, and `came`, `went`, `moved` or `stayed`"),
        ("newly_flagged no_longer_flagged", FLAG, "A change in `omitted`. Coming with a flag counts as new"),
        ("cluster_before cluster_after", WHOLE, "Its cluster"),
        ("probability_before probability_after", SHARE, "Its `probability`. A move at about a half is noise"),
        ("p_omitted_before p_omitted_after", SHARE, "Its `p_omitted`"),
        ("reason", TEXT, "Why it was excluded from one run, if it was"),
        sheet=True,
    ),
    "missing_changes": Table(
        "competitor that only one of two runs with sales finds missing",
        _PAIR,
        (
            "change",
            TEXT,
            "`new`; or why it is not missing now: `listed`, `not found` or `not tested`",
        ),
        ("eta z", REAL, "As in `unlisted`, from the run that finds it missing"),
        sheet=True,
    ),
    "sensitivity": Table(
        "category and other run, with several priors or seeds",
        ("variant other", TEXT, "This run, and the other"),
        ("clusters other_clusters flagged other_flagged", WHOLE, "As in `categories`, for each run"),
        ("mean_clusters other_mean_clusters", REAL, "Likewise"),
        _AGREEMENT,
        (
            "flags_agree cluster_flags_agree",
            SHARE,
            "Products whose own flag, or cluster's, is the same in both",
        ),
        ("oc other_oc", REAL, "As in `categories`, for each run"),
        (
            "heldout_gain heldout_gain_se",
            REAL,
            "Positive if this run predicts better; and its standard error",
        ),
        ("converged", FLAG, "Both converged"),
        sheet=True,
    ),
    "reading": Table(
        "category of the table",
        ("products excluded competitors entries", WHOLE, "As in `categories`"),
        ("usable", FLAG, "It has enough products to fit"),
        ("shortest longest", WHOLE, "The lengths of its lists"),
        ("positive zeros blanks complements beyond_top", WHOLE, "Its entries of each kind"),
        ("own_missing own_not_negative own_too_small no_competitors", WHOLE, "Products excluded for that"),
        ("dust", WHOLE, "The zeros that were rounding dust"),
    ),
    "convergence": Table(
        "check of a category's chains",
        ("sweeps thin", WHOLE, "Each chain's length then, and its sweeps for each kept draw"),
        ("rhat ess", REAL, "As in `categories`"),
        ("converged", FLAG, "Likewise"),
        ("worst", TEXT, "The quantity that mixed worst"),
    ),
    "failures": Table("failed category", ("cause traceback", TEXT, "The error, and where it arose")),
    "cluster_numbers": Table(
        "category", ("highest", WHOLE, "The highest cluster number that it has ever had")
    ),
    "membership": Table(
        "product and cluster that it may belong to",
        _PRODUCT,
        ("cluster", WHOLE, "The cluster. 0 is being alone"),
        ("probability", SHARE, "The share of draws that put it in a group most like that cluster"),
    ),
    "cluster_counts": Table(
        "number of clusters",
        ("clusters", WHOLE, "The number, tiny clusters included"),
        ("probability", SHARE, "Its posterior probability"),
    ),
    "co_clustering": Table(
        "pair among the 30 largest clusters",
        ("cluster other", WHOLE, "The two"),
        ("probability", SHARE, "The chance that a product of each shares a cluster in a draw"),
    ),
    "credible_ball": Table(
        "extreme grouping among the 95% of draws nearest to the consensus (Wade and Ghahramani)",
        ("bound", TEXT, "`coarsest`, `finest` or `farthest`"),
        ("clusters", WHOLE, "Its number of clusters"),
        ("distance", REAL, "Bits of variation of information or, under Binder's loss, the pairs in dispute"),
        ("chain draw", WHOLE, "It is `posterior.labels[chain, draw]`"),
    ),
    "penalties": Table(
        "penalty from 0.1 to 0.9, in a short search for the Lau-Green partition",
        ("penalty", REAL, "A higher one splits more readily"),
        ("clusters segments outliers largest", WHOLE, "As in `categories`, and the largest cluster's size"),
        ("score ari", REAL, "Its score, which cannot choose a penalty, and its agreement with the consensus"),
        ("products", WHOLE, "The products searched, at most 1,000"),
    ),
    "checks": Table(
        "statistic of the category, and of its 12 largest segments",
        _CLUSTER,
        ("statistic", TEXT, "What is compared with data simulated from the fit"),
        _BAND,
        ("pvalue", REAL, "A small one means that they disagree"),
    ),
    "lengths": Table("length of list", _CLUSTER, ("length", WHOLE, "The number of competitors"), _BAND),
    "densities": Table(
        "bin of the three strongest competitors",
        _CLUSTER,
        ("rank", WHOLE, "1 is the strongest"),
        ("left right", REAL, "The bin. The last has no upper end"),
        _BAND,
    ),
    "decay": Table(
        "cluster and rank, up to 50",
        ("cluster rank", WHOLE, "Rank 1 is the strongest competitor"),
        ("expected*", REAL, "The cluster's mean strength there, listed or not, at its median over the draws"),
        ("low median high", REAL, "The 95% range and the median for one product"),
        (
            "observed observed_share",
            REAL,
            "The mean of those listed, and the share of products that list one",
        ),
    ),
    "cluster_draws": Table(
        "cluster and draw, up to 200",
        _CLUSTER,
        ("alpha beta lam w oc ac_replicate", REAL, "Its figures in that draw, and the AC of simulated data"),
    ),
}
