"""File names for categories."""

import hashlib
import re
import unicodedata


def file_stem(category: str) -> str:
    """A name that is safe on any file system and in any URL, and differs between categories.

    The readable part is only a hint. The digest tells apart names that differ in case, accents or marks.
    """
    plain = unicodedata.normalize("NFKD", category).encode("ascii", "ignore").decode().lower()
    hint = "-".join(re.findall("[a-z0-9]+", plain))[:40].rstrip("-") or "category"
    return f"{hint}-{hashlib.sha256(category.encode(errors='surrogatepass')).hexdigest()[:12]}"
