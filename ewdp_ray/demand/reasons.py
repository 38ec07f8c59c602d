"""What became of a product: its status, and why it was not estimated or not tested."""

MISSING, NOTHING_FOUND, NOT_TESTED = "missing", "nothing found", "not tested"
NOTHING_TO_TEST = "nothing to test"

LEAST_WEEKS = 20

MEANINGS = {
    "never_sold": "it has no sale in a whole week",
    "few_weeks": f"it sold in fewer than {LEAST_WEEKS} weeks",
    "too_sparse": "it went unsold, and so unpriced, in most weeks",
    "fixed_price": "its price hardly changes, or only together with the controls",
    "own_unclear": "its sales do not clearly fall when its own price rises, so no strength can be worked out",
    "own_too_large": "its own elasticity comes out too large to believe",
    "long_list": "it has too few weeks for the number of terms in its model",
    "no_candidates": "no other product's price changes enough, and apart from the prices in its model",
    "not_in_sales": "the sales do not have its id",
    "not_in_table": "the table has no model for it",
}
