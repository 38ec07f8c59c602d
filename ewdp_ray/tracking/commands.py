"""MLflow's own commands as we show them to users, with its outside contacts switched off."""

import os
import shlex

from ewdp_ray.tracking.destination import OFFLINE

# The server's background workers are for its language-model features, which call other hosts.
_OFFLINE_SERVER = OFFLINE | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
# PowerShell removes a variable that is set to nothing, so there the price list is a missing local folder.
_NO_CATALOGUE = "file:///no-catalogue"


def mlflow_command(*arguments: str, powershell: bool = os.name == "nt") -> str:
    """One line to paste into a POSIX shell or, on Windows, into PowerShell."""
    settings = _OFFLINE_SERVER if arguments[0] == "ui" else OFFLINE
    if not powershell:
        assignments = [f"{name}={value}" for name, value in settings.items()]
        return " ".join([*assignments, "mlflow", shlex.join(arguments)])
    assignments = [f"$env:{name}='{value or _NO_CATALOGUE}';" for name, value in settings.items()]
    return " ".join([*assignments, "mlflow", *map(_quoted_for_powershell, arguments)])


def _quoted_for_powershell(word: str) -> str:
    if word.replace("-", "").isalnum():
        return word
    # PowerShell takes the typographic single quotes for quotes too. Each is escaped by doubling.
    return (
        "'"
        + "".join(letter * 2 if letter in "'\u2018\u2019\u201a\u201b" else letter for letter in word)
        + "'"
    )
