"""MLflow: a safe store, one run for each command, and a link that opens it."""

import logging
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._files import locked, replacing
from pagemig.core._settings import flatten

_DATABASE = Path("mlflow.db")  # in the working folder, where plain `mlflow ui` looks
_LOCAL_UI = "http://127.0.0.1:5000"


class Run:
    """An open MLflow run."""

    def __init__(self, client: Any, experiment_id: str, run_id: str, server: str) -> None:
        self._client, self.id, self.experiment_id = client, run_id, experiment_id
        self._server = server

    @property
    def link(self) -> str:
        return f"{self._server}/{route(self.experiment_id, self.id)}"

    def metrics(self, *steps: tuple[int, Mapping[str, Any]]) -> None:
        """Log the finite numbers of each (step, nested figures) in one batch."""
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        batch = [
            Metric(name, float(value), now, step)
            for step, figures in steps
            for name, value in flatten(figures, "/").items()
            if isinstance(value, int | float) and math.isfinite(value)
        ]
        self._client.log_batch(self.id, metrics=batch)

    def tags(self, tags: Mapping[str, str]) -> None:
        for key, value in tags.items():
            self._client.set_tag(self.id, key, value)

    def files(self, paths: Iterable[Path], folder: str | None = None) -> None:
        for path in paths:
            self._client.log_artifact(self.id, str(path), folder)


def route(experiment_id: str, run_id: str) -> str:
    # Without the query, MLflow's UI opens on a GenAI view that lists no runs.
    return f"#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"


@contextmanager
def tracked(
    experiment: str | None, name: str, command: str, settings: Mapping[str, Any]
) -> Iterator[Run]:
    """A run with `settings` as its parameters. It is marked as failed if the block raises."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    import mlflow
    from mlflow.entities import Param
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    logging.getLogger("alembic").setLevel(logging.WARNING)
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{_DATABASE}"
    try:
        client = mlflow.MlflowClient(_with_store(uri))
        number = _experiment(
            client, experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME") or "pagemig"
        )
        run_id = client.create_run(number, tags={"command": command}, run_name=name).info.run_id
        flat = flatten(settings, ".").items()
        params = [
            Param(k, ascii(v) if _unstorable(v) else str(v)) for k, v in flat if v is not None
        ]
        client.log_batch(run_id, params=params)
        status = "FAILED"
        try:
            yield Run(client, number, run_id, _public(uri) if uri.startswith("http") else _LOCAL_UI)
            status = "FINISHED"
        finally:
            client.set_terminated(run_id, status)
    except (MlflowException, SQLAlchemyError) as error:
        reason = str(error).replace(uri, _public(uri)).splitlines()[0][:200]
        raise InputError(
            f"MLflow cannot log to {_public(uri)} ({reason}): mend or move that store, or set "
            "MLFLOW_TRACKING_URI or mlflow_experiment= to another"
        ) from None


def _unstorable(value: object) -> bool:
    """Whether this is a file name in an encoding other than the system's."""
    return any("\ud800" <= letter <= "\udfff" for letter in str(value))


def _public(uri: str) -> str:
    """`uri` without a password."""
    return re.sub(r"//[^/@]*@", "//", uri).rstrip("/")


def _with_store(uri: str) -> str:
    """`uri`, once its SQLite file exists. A race or Ctrl-C would ruin one that MLflow creates."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from sqlalchemy import make_url

    url = make_url(uri) if uri.startswith("sqlite:///") else None
    if url is None or not url.database or Path(url.database).exists():
        return uri
    path = Path(url.database)
    with locked(path):
        if not path.exists():
            with replacing(path) as draft:
                aside = uri.removesuffix(uri.rpartition("/")[2]) + draft.name
                SqlAlchemyStore(aside, "./mlruns").engine.dispose()
    return uri


def _experiment(client: Any, name: str) -> str:
    from mlflow.exceptions import MlflowException

    if client.get_experiment_by_name(name) is None:
        try:
            client.create_experiment(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":  # a parallel run was first
                raise
    found = client.get_experiment_by_name(name)
    if found.lifecycle_stage == "deleted":
        raise InputError(f"MLflow's experiment {name!r} was deleted: set mlflow_experiment=NAME")
    return found.experiment_id
