"""Where MLflow's store is, and how to keep MLflow brief."""

import logging
import os
from importlib import import_module
from pathlib import Path

from pagemig.core._errors import InputError
from pagemig.core.system._secrets import public

_DEFAULT = "sqlite:///mlflow.db"  # in the working folder, where plain `mlflow ui` looks
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def tracking_uri() -> str:
    """Give the store's address, which may hold a password."""
    return os.environ.get("MLFLOW_TRACKING_URI") or _DEFAULT


def sqlite_file() -> Path | None:
    """Give the store's file, if it is SQLite."""
    from sqlalchemy import make_url

    uri = tracking_uri()
    name = make_url(uri).database if uri.startswith("sqlite:///") else None
    return None if not name or name == ":memory:" or name.startswith("file:") else Path(name)


def quiet_mlflow() -> None:
    """Set MLflow's time limits, unless the user has, and silence it."""
    for key, value in ENVIRONMENT.items():
        os.environ.setdefault(key, value)
    import_module("mlflow")  # it sets up its logger as it is imported
    # Their warnings would repeat ours, with the password.
    for library in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def reason_of(error: BaseException) -> str:
    """Say in a few words why the store failed, without its password."""
    uri, cause = tracking_uri(), error
    while below := cause.__cause__ or cause.__context__:
        cause = below
    if isinstance(cause, OSError) and cause.strerror:
        return cause.strerror
    if public(uri) != uri and not isinstance(error, InputError | TimeoutError):
        return type(cause).__name__  # the libraries quote a password in too many spellings
    return (str(error) or type(error).__name__).splitlines()[0][:200]
