"""The files by which MLflow knows a logged model, and can run it as a `pyfunc`."""

from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

import yaml
from mlflow import pyfunc
from mlflow.models import Model

from pagemig.model._storage import MANIFEST

_REQUIREMENTS, _ENVIRONMENT = "requirements.txt", "python_env.yaml"


def write_card(logged: Any, run_id: str, folder: Path) -> list[Path]:
    """Write MLmodel and the environment for a logged model into `folder`, and list the files."""
    card = Model(logged.artifact_location, run_id, model_id=logged.model_id)
    card.add_flavor("pagemig", manifest=MANIFEST)
    pyfunc.add_to_model(
        card, "pagemig.pyfunc", python_env=_ENVIRONMENT, model_config={"forecaster": None}
    )
    card.save(folder / "MLmodel")
    try:
        requirement = f"pagemig>={version('pagemig')}"
    except PackageNotFoundError:
        requirement = "pagemig"
    (folder / _REQUIREMENTS).write_text(requirement + "\n")
    environment = {"python": python_version(), "build_dependencies": ["pip"]}
    environment["dependencies"] = [f"-r {_REQUIREMENTS}"]
    (folder / _ENVIRONMENT).write_text(yaml.safe_dump(environment))
    return [folder / name for name in ("MLmodel", _REQUIREMENTS, _ENVIRONMENT)]
