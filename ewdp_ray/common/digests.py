"""Digests of inputs, under which results are stored and found again."""

import hashlib
import json


def digest_of_parts(*parts: object) -> str:
    """A SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
