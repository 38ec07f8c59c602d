"""Whether MLflow can open a database without changing its schema.

MLflow's client creates its tables and runs every migration in any database that lacks one of them.
The MLflow that made an older store could then no longer open it, so we look before the client does.
"""

import os
from pathlib import Path

import mlflow
import mlflow.store
import sqlalchemy
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from ewdp_ray.tracking.commands import mlflow_command
from ewdp_ray.tracking.destination import Destination, SchemaError

# Every MLflow store has had these.
_CORE_TABLES = {"experiments", "runs", "metrics", "params", "tags"}
_ALTERNATIVE = "log to a new store with --tracking-uri ewdp-mlflow.db"


def check_schema(destination: Destination) -> None:
    """Only reads. It also fails at once on a database that is down, which MLflow would retry for minutes."""
    tables, revisions = _read_schema(destination.uri)
    if not tables and not revisions:
        return
    if not tables >= _CORE_TABLES:
        raise SchemaError(
            "the database holds something other than an MLflow store, and was left as it is. "
            f"Name an empty database, or {_ALTERNATIVE}"
        )
    migrations = ScriptDirectory(str(Path(mlflow.store.__file__).with_name("db_migrations")))
    if revisions == set(migrations.get_heads()):
        return
    installed = f"the MLflow installed here ({mlflow.__version__})"
    if revisions <= {script.revision for script in migrations.walk_revisions()}:
        raise SchemaError(
            f"the store is older than {installed}, and was left as it is. Either {_ALTERNATIVE}, "
            "or back this one up and upgrade it, after which the older MLflow cannot open it: "
            f"`{mlflow_command('db', 'upgrade', destination.shown)}`"
        )
    raise SchemaError(
        f"the store is newer than {installed}, and was left as it is. "
        f"Either {_ALTERNATIVE}, or install the MLflow that made it: `pip install --upgrade mlflow`"
    )


def _read_schema(uri: str) -> tuple[set[str], set[str]]:
    """The names of the tables and views, and the migrations at which the database stands."""
    os.environ.setdefault("PGCONNECT_TIMEOUT", "5")
    engine = sqlalchemy.create_engine(uri)
    try:
        with engine.connect() as connection:
            inspector = sqlalchemy.inspect(connection)
            names = {*inspector.get_table_names(), *inspector.get_view_names()} - {"alembic_version"}
            return names, set(MigrationContext.configure(connection).get_current_heads())
    finally:
        engine.dispose()
