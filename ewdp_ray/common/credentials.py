"""Keeps credentials out of whatever is shown or stored."""

import re
from typing import Any
from urllib.parse import unquote

_SCHEME = re.compile(r"(?:[a-z][\w+.-]*::)*[a-z][\w+.-]+://", re.IGNORECASE)
# Greedy up to the last "@", because secret keys are often pasted with their "/" unescaped.
_USER = re.compile(r"(?<=://)(?:[^/:@]*:(?!\d+/).*|[^/]+)@", re.DOTALL)
_URI = re.compile(r"://\S+")
_SECRET_PARAMETER = re.compile(
    r"([?&;][\w.-]*(?:key|secret|token|pass|pwd|sig|credential|auth)[\w.-]*=)[^&;\s]*", re.IGNORECASE
)


def is_uri(location: str) -> bool:
    """Whether a location is for fsspec, and not a path on this machine."""
    return _SCHEME.match(location) is not None


def without_secrets(uri: str) -> str:
    """A URI with neither its user and password nor its query, where signatures go."""
    return re.sub(r"\?[^?]*=.*", "", _USER.sub("", uri), flags=re.DOTALL)


def split_credentials(uri: str) -> tuple[str, dict[str, str]]:
    """Take `key:secret@` out of an S3 URI. s3fs would read it as a part of the bucket's name."""
    user = _USER.search(uri)
    if user is None or not uri.startswith(("s3://", "s3a://")):
        return uri, {}
    key, _, secret = user[0].removesuffix("@").partition(":")
    return uri.replace(user[0], "", 1), {"key": unquote(key), "secret": unquote(secret)}


def redact(text: str) -> str:
    """The text with the user, the password and any secret query value of each URI in it masked."""
    return _URI.sub(lambda uri: _USER.sub("***@", _SECRET_PARAMETER.sub(r"\1***", uri[0])), text)


def redact_all(value: Any) -> Any:
    """Nested dicts and lists with every string redacted."""
    if isinstance(value, dict):
        return {key: redact_all(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redact_all(item) for item in value]
    return redact(value) if isinstance(value, str) else value
