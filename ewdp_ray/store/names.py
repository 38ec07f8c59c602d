"""The names of a run's files."""

import hashlib
import re
import unicodedata

REPORT, WORKBOOK, PAGES, CSV = "report.html", "results.xlsx", "report", "csv"
# These are files too, beside their category's page.
KEY_PICTURES = ("decay", "co_clustering", "fit")


def report_files(category: str) -> dict[str, str]:
    """The paths of a category's page and key pictures, by the names that they have on their own."""
    stem = f"{PAGES}/{file_stem(category)}"
    return {REPORT: f"{stem}.html", **{f"{name}.svg": f"{stem}.{name}.svg" for name in KEY_PICTURES}}


def file_stem(category: str) -> str:
    """A name that is safe on any file system and in any URL, and differs between categories.

    The readable part is only a hint. The digest tells apart names that differ in case, accents or marks.
    """
    plain = unicodedata.normalize("NFKD", category).encode("ascii", "ignore").decode().lower()
    hint = "-".join(re.findall("[a-z0-9]+", plain))[:40].rstrip("-") or "category"
    return f"{hint}-{hashlib.sha256(category.encode(errors='surrogatepass')).hexdigest()[:12]}"
