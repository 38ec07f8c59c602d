"""The names of a run's files."""

import hashlib
import re
import unicodedata

REPORT, WORKBOOK, PAGES, CSV = "report.html", "results.xlsx", "report", "csv"
# These are files too, beside their category's page.
KEY_PICTURES = ("decay", "co_clustering", "fit")


def report_file(category: str, ending: str) -> str:
    """Where a category's page ("html") or one of its pictures ("decay.svg") is."""
    return f"{PAGES}/{file_stem(category)}.{ending}"


def file_stem(category: str) -> str:
    """A name that is safe on any file system and in any URL, and differs between categories.

    The readable part is only a hint. The digest tells apart names that differ in case, accents or marks.
    """
    plain = unicodedata.normalize("NFKD", category).encode("ascii", "ignore").decode().lower()
    hint = "-".join(re.findall("[a-z0-9]+", plain))[:40].rstrip("-") or "category"
    return f"{hint}-{hashlib.sha256(category.encode(errors='surrogatepass')).hexdigest()[:12]}"
