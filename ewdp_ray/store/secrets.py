"""Keeps credentials out of whatever is shown or stored."""

import re
from typing import Any

# Greedy up to the last "@", because secret keys are often pasted with their "/" unescaped.
_USER_AND_PASSWORD = re.compile(r"(?<=://)(?:[^\s/:@]*:(?!\d+/)\S*|[^\s/]+)@")
_URI = re.compile(r"://\S+")
_SECRET_PARAMETER = re.compile(
    r"([?&;][\w.-]*(?:key|secret|token|pass|pwd|sig|credential|auth)[\w.-]*=)[^&;\s]*", re.IGNORECASE
)


def redact(text: str) -> str:
    """The text with the user, the password and any secret query value of each URI in it masked."""
    text = _URI.sub(lambda uri: _SECRET_PARAMETER.sub(r"\1***", uri[0]), text)
    return _USER_AND_PASSWORD.sub("***@", text)


def redact_all(value: Any) -> Any:
    """Nested dicts and lists with every string redacted."""
    if isinstance(value, dict):
        return {key: redact_all(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redact_all(item) for item in value]
    return redact(value) if isinstance(value, str) else value
