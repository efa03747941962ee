"""MLflow's store: where it is, and the care that SQLite and parallel runs need."""

import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core.system._files import locked, replacing
from pagemig.core.system._mlflow import sqlite_file, tracking_uri
from pagemig.core.system._secrets import public

_ARTIFACTS = "mlruns"
_LOCAL_UI = "http://127.0.0.1:5000"


def ui_address() -> str:
    """Give the address of MLflow's UI: the store's server, or else that of a local `mlflow ui`."""
    uri = tracking_uri()
    return public(uri).rstrip("/") if uri.startswith("http") else _LOCAL_UI


def prepare() -> None:
    """Create the SQLite file, or mend one that was moved."""
    if (path := sqlite_file()) is None:
        return
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    if path.exists():
        _follow_move(path)
        return
    # A race or Ctrl-C would ruin a database that MLflow creates in place.
    with locked(path):
        if not path.exists():
            with replacing(path) as draft:
                SqlAlchemyStore(beside(tracking_uri(), draft.name), _ARTIFACTS).engine.dispose()


def beside(uri: str, name: str) -> str:
    r"""Give the SQLite URI of the file `name` in the folder of `uri`, in the user's spelling.

    >>> beside(r"sqlite:///C:\runs\a.db?timeout=5", "b.db") == r"sqlite:///C:\runs\b.db"
    True
    """
    return re.sub(r"[^/\\]*$", "", uri.partition("?")[0]) + name


def _follow_move(path: Path) -> None:
    """Correct the absolute paths of artifacts in a database whose folder was moved or copied."""
    with closing(sqlite3.connect(path, timeout=20)) as store, store:
        tables = {name for (name,) in store.execute("select name from sqlite_master")}
        if "experiments" not in tables:
            return
        for number, location in store.execute(
            "select experiment_id, artifact_location from experiments"
        ).fetchall():
            if not (old := _local(location)) or not (new := _new_place(old, path)):
                continue
            update = "update experiments set artifact_location = ? where experiment_id = ?"
            store.execute(update, (new.as_uri(), number))
            for table, column in {
                "runs": "artifact_uri",
                "logged_models": "artifact_location",
            }.items():
                if table not in tables:
                    continue
                rows = f"select rowid, {column} from {table} where experiment_id = ?"
                for row, uri in store.execute(rows, (number,)).fetchall():
                    artifacts = _local(uri)
                    if (
                        artifacts
                        and artifacts.is_relative_to(old)
                        and (moved := new / artifacts.relative_to(old)).exists()
                    ):
                        update = f"update {table} set {column} = ? where rowid = ?"
                        store.execute(update, (moved.as_uri(), row))


def _local(location: str | None) -> Path | None:
    """Give the path that MLflow's `location` stands for, or None if it is remote."""
    from mlflow.utils.file_utils import local_file_uri_to_path

    if location and location.startswith("file:"):
        return Path(local_file_uri_to_path(location))
    return Path(location) if location and Path(location).is_absolute() else None


def _new_place(old: Path, path: Path) -> Path | None:
    """Find an experiment's folder after a move. None if it is in place, or apart on purpose."""
    places = [home / _ARTIFACTS / old.name for home in (path.resolve().parent, Path.cwd())]
    if old.parent.name != _ARTIFACTS or old.resolve() in [place.resolve() for place in places]:
        return None
    project = old.parents[1]
    copied = (project / path.name).exists() and not (project / path.name).samefile(path)
    if copied or not project.exists():
        return next((place for place in places if place.exists()), places[0])
    return None if old.exists() else next((place for place in places if place.exists()), None)


def experiment_id(client: Any, name: str) -> str:
    """Find the experiment of this name, or create it."""
    from mlflow.exceptions import MlflowException

    if client.get_experiment_by_name(name) is None:
        # MLflow's own choice is a bare path, which it misreads if that holds a %, ? or #.
        folder = Path.cwd() / _ARTIFACTS / re.sub(r"[^\w-]", "_", name)[:60]
        try:
            client.create_experiment(name, folder.as_uri() if sqlite_file() else None)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":  # a parallel run was first
                raise
    found = client.get_experiment_by_name(name)
    if found.lifecycle_stage == "deleted":
        raise InputError(f"its experiment {name!r} was deleted, so set mlflow_experiment=NAME")
    return found.experiment_id


def log_datasets(client: Any, run_id: str, datasets: list[Any]) -> None:
    """Log datasets as the inputs of a run, even while parallel runs log the same ones."""
    from mlflow.exceptions import MlflowException

    # MLflow looks a dataset up and then adds it, which fails if another run adds it in between.
    # The next try finds that dataset, so each one can spoil one try at most.
    for _ in datasets:
        with suppress(MlflowException):
            client.log_inputs(run_id, datasets)
            return
    client.log_inputs(run_id, datasets)
