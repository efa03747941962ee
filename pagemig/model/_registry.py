"""Fetching a model that is kept in MLflow. MLflow is imported only for such an address."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pagemig.core._errors import InputError
from pagemig.core.system._mlflow import quiet_mlflow, reason_of, sqlite_file, tracking_uri
from pagemig.core.system._secrets import public
from pagemig.model._storage import MANIFEST


def is_in_mlflow(address: object) -> bool:
    """Tell whether this is an address such as models:/name/1 or runs:/ID/model."""
    return isinstance(address, str) and re.match(r"(models|runs):/", address) is not None


@contextmanager
def as_folder(address: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield the model's folder. One from MLflow is a copy, which lasts as long as the block."""
    if not is_in_mlflow(address):
        yield Path(os.path.expanduser(address))
        return
    with tempfile.TemporaryDirectory() as copy:
        yield _downloaded(str(address), copy)


def _downloaded(address: str, folder: str) -> Path:
    store, fix = tracking_uri(), "check the address, or set MLFLOW_TRACKING_URI"
    if (database := sqlite_file()) is not None and not database.exists():
        raise InputError(f"{address} is in MLflow, and there is no store at {database}: {fix}")
    quiet_mlflow()
    import mlflow

    if re.fullmatch(r"runs:/\w+/?", address):
        address = f"{address.rstrip('/')}/model"
    try:
        found = Path(
            mlflow.artifacts.download_artifacts(address, dst_path=folder, tracking_uri=store)
        )
    except Exception as error:  # every kind of store and of artifact store has its own
        raise InputError(
            f"cannot get {address} from {public(store)} ({reason_of(error)}): {fix}"
        ) from None
    if not (found / MANIFEST).is_file():
        raise InputError(f"{address} is no model of pagemig: name one that train has logged")
    return found
