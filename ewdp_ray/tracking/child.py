"""The process that talks to MLflow: pickled subjects come in, and a JSON line goes out for each.

An empty reply is a sign of life. The process ends when its parent does, as its input then closes.
"""

import json
import os
import pickle
import re
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ewdp_ray.common.credentials import redact
from ewdp_ray.tracking.destination import Destination, SchemaError


def serve() -> None:
    # MLflow prints links to standard output, which is ours.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    one_at_a_time = threading.Lock()

    def reply(**message: Any) -> None:
        with one_at_a_time:
            replies.write(json.dumps(message) + "\n")

    destination, scratch = pickle.load(sys.stdin.buffer)
    try:
        from ewdp_ray.tracking.connection import connect, prepare
        from ewdp_ray.tracking.logger import Logger
        from ewdp_ray.tracking.translation import record_of

        prepare(destination, Path(scratch))
        writer = None
        with suppress(EOFError):
            while subject := pickle.load(sys.stdin.buffer):
                writer = writer or Logger(*connect(destination, Path(scratch)), Path(scratch), pulse=reply)
                at_once = 8 if destination.is_server else 1
                run_id, written, failures = writer.write(record_of(subject), at_once)
                reply(
                    run_id=run_id,
                    experiment_id=writer.experiment,
                    written=written,
                    missing=[failure.name for failure in failures],
                    cause=explain(failures[0].error, destination) if failures else "",
                )
    except Exception as error:
        reply(error=explain(error, destination))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def explain(error: Exception, destination: Destination) -> str:
    """The cause in a few words, without the store's credentials."""
    if isinstance(error, SchemaError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and error.name in ("boto3", "botocore"):
        return "artifacts on S3 need the s3 extra: pip install 'ewdp-ray[s3]'"
    text = str(error).strip() or type(error).__name__
    for sign, meaning in (
        ("Connection refused", "the server refused the connection"),
        ("timed out", "the server did not answer in time"),
        ("Failed to resolve", "the server's name is unknown"),
    ):
        if sign in text:
            return meaning
    # Database drivers quote a password by itself, where `redact` would not know it.
    if password := re.search(r"://[^/:@]*:(.+)@", destination.uri):
        text = redact(text).replace(password[1], "***").replace(unquote(password[1]), "***")
    return redact(text).splitlines()[0][:300].rstrip(".")


if __name__ == "__main__":
    serve()
