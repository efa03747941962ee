"""Which model an evaluation uses: the one named, the one trained before, or a new one."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pagemig.app import _parts
from pagemig.app._data import Source
from pagemig.app._folders import model_folder, suffix
from pagemig.app._schema import Job
from pagemig.app._terminal import say
from pagemig.app._train import train
from pagemig.core._errors import InputError
from pagemig.core._files import locked
from pagemig.model._model import Model
from pagemig.model._provenance import check_requests, check_sites
from pagemig.model._storage import MANIFEST, load_model
from pagemig.training._fitting import tune
from pagemig.workload._workload import Workload


class Choice(NamedTuple):
    model: Model
    folder: Path
    workload: Workload
    warnings: list[str]


def choose(job: Job, source: Source) -> Choice:
    config = job.config
    forecaster = _parts.forecaster(config.model)
    if config.model_path is not None:
        folder = Path(os.path.expanduser(config.model_path))
        return _as_asked(job, _matched(load_model(folder, forecaster), folder, source))

    folder = model_folder(config)
    if not _has_model(folder):
        # The lock makes the workers of a sweep wait for one training, instead of each doing it.
        with locked(folder):
            if not _has_model(folder):
                return _trained(job, source, folder, f"there is no model in {folder} yet")
    model = load_model(folder, forecaster)
    if other := _other_settings(job, model):
        why = f"the model in {folder} has other settings than {', '.join(other)}, and is kept"
        folder = folder.with_name(folder.name + suffix(_asked_settings(job)))
        with locked(folder):
            if not _has_model(folder):
                return _trained(job, source, folder, why)
        model = load_model(folder, forecaster)
    return _matched(model, folder, source)


def _has_model(folder: Path) -> bool:
    return (folder / MANIFEST).exists()


def _asked_settings(job: Job) -> dict[str, object]:
    keys = {key.split(".")[1] for key in job.asked if key.startswith("model.")}
    return {key: job.config.model.get(key) for key in sorted(keys - {"name"})}


def _other_settings(job: Job, model: Model) -> list[str]:
    own = model.about["settings"]["model"]
    return [f"model.{k}={v}" for k, v in _asked_settings(job).items() if own.get(k) != v]


def _trained(job: Job, source: Source, folder: Path, why: str) -> Choice:
    workload = source.workload()
    say(why)
    return Choice(train(job.config, workload, folder), folder, workload, [])


def _matched(model: Model, folder: Path, source: Source) -> Choice:
    """The log attached to the model's own sites, if it may be scored with this model."""
    try:
        check_sites(model, source.trace, source.table)
        workload = source.workload(model.space)
        warnings = check_requests(model, workload)
    except InputError as error:
        data = source.settings
        log = data.path or f"data={data.name} (data.path= names your own log)"
        raise InputError(f"{folder} does not fit {log}, as {error}") from None
    notes = model.about["site_notes"] if source.table is None else source.table.notes
    return Choice(model, folder, replace(workload, notes=(*workload.notes, *notes)), warnings)


def _as_asked(job: Job, choice: Choice) -> Choice:
    """A named model keeps its own D and horizon, unless the command sets them."""
    config, model = job.config, choice.model
    if other := _other_settings(job, model):
        raise InputError(f"model_path uses a model as it is: drop {other[0]}, or drop model_path")
    D = config.D if "D" in job.asked else model.D
    horizon = model.horizon if config.horizon is None else config.horizon
    if horizon > model.horizon and model.forecaster is not None:
        raise InputError(f"this model forecasts {model.horizon} requests: set horizon to no more")
    if (D, horizon) == (model.D, model.horizon):
        return choice
    warning = (
        f"the model was trained for D = {model.D:g} and horizon {model.horizon}; the policies were "
        f"tuned again for D = {D:g} and horizon {horizon}"
    )
    retuned = tune(replace(model, D=D, horizon=horizon), choice.workload)
    return choice._replace(model=retuned, warnings=[*choice.warnings, warning])
