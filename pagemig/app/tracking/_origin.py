"""Where a run comes from, in MLflow's terms: its user, its code and its data."""

import getpass
import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pagemig.core._trace import Labels, Trace
from pagemig.core.system._secrets import public_setting
from pagemig.workload._data_name import name_of
from pagemig.workload._source import Source


def origin_tags(program: str) -> dict[str, str]:
    """Name the program, the user, and the commit of pagemig's checkout or of the working folder."""
    from mlflow.utils.git_utils import get_git_commit

    tags = {"mlflow.source.name": program, "mlflow.source.type": "LOCAL"}
    with suppress(KeyError, OSError):  # a container's user may have no name
        tags["mlflow.user"] = os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    if commit := get_git_commit(str(Path(__file__).parent)) or get_git_commit(os.getcwd()):
        tags["mlflow.source.git.commit"] = commit
    return tags


def dataset(source: Source, context: str) -> Any:
    """Describe a source as MLflow's input to "training" or "evaluation"."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    data, trace = source.settings, source.trace
    where: dict[str, Any]
    if data.path is not None:
        kind, where = "local", {"uri": os.path.abspath(os.path.expanduser(data.path))}
    elif url := data.prometheus.url:
        kind, where = "http", {"url": public_setting("url", url)}
    else:
        kind, where = "code", {"tags": {"mlflow.source.name": f"pagemig data={data.name}"}}
    profile = json.dumps({"num_rows": len(trace), "num_objects": len(trace.objects.names)})
    described = Dataset(name_of(data), _digest(trace), kind, json.dumps(where), profile=profile)
    return DatasetInput(described, [InputTag("mlflow.data.context", context)])


def _digest(trace: Trace) -> str:
    """Hash the rows as they were read, so that the file's format makes no difference."""
    digest = hashlib.sha256()
    for column in vars(trace).values():
        if isinstance(column, Labels):
            digest.update(ascii(column.names).encode())
            column = column.codes
        if isinstance(column, np.ndarray):
            digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()[:16]
