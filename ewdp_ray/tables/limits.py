"""Limits on a table's size. They lie far above any retailer's, and stop a wrong file before memory does."""

from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import MOST_COMPETITORS

ROWS = 500_000_000
CATEGORIES = 100_000
PRODUCTS = 2_000_000  # in one category
COMPETITORS = MOST_COMPETITORS
COLUMNS = 20_000
CELLS = 200_000_000  # of a matrix or a worksheet, which are read whole
LINE_CHARACTERS = 16_000_000
ID_CHARACTERS = 1_000


def enforce(count: int, limit: int, what: str, where: str, fix: str) -> None:
    """Refuse a count that is over its limit."""
    if count > limit:
        raise InputError(f"{where} has more than {limit:,} {what}, which is the limit. {fix}")
