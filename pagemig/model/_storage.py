"""A model as a manifest and arrays, and as a folder. `models/README.md` describes the format."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import pagemig.forecast as forecast
from pagemig.core._archive import check_version, read_arrays, unless_damaged, write_arrays
from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._files import locked, write_text
from pagemig.core._spaces import Plane, Sites
from pagemig.forecast._base import Forecaster
from pagemig.model._model import Model, Tuning

MANIFEST = "manifest.json"
_FORMAT, _VERSION = "pagemig model", 1
_DECISIVE = ("D", "horizon", "forecaster", "sites", "tuning")
_BUILT_IN = ("LSTM", "GRU", "Persistence", "Markov", "Seasonal", "Boosting")


def class_name(thing: object) -> str:
    """A built-in class by its bare name, any other with its module."""
    kind = type(thing)
    built_in = kind.__module__.startswith("pagemig.")
    return kind.__name__ if built_in else f"{kind.__module__}.{kind.__qualname__}"


def pack(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """The manifest and the arrays."""
    learned = {} if model.forecaster is None else model.forecaster.learned
    arrays = {f"learned.{name}": np.asarray(value) for name, value in learned.items()}
    if isinstance(model.space, Sites):
        arrays["distances"] = model.space.distances
        if model.space.coordinates is not None:
            arrays["coordinates"] = model.space.coordinates
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        "forecaster": None if model.forecaster is None else class_name(model.forecaster),
        "D": model.D,
        "horizon": model.horizon,
        "sites": model.space.names if isinstance(model.space, Sites) else None,
        "tuning": asdict(model.tuning),
        "about": model.about,
    }
    return manifest | {"sha256": _digest(manifest, arrays)}, arrays


def unpack(
    manifest: dict[str, Any], arrays: dict[str, Array], forecaster: Forecaster | None, path: Path
) -> Model:
    """The model that `pack` took apart. `forecaster` supplies a class that is not built in."""
    check_version(manifest, _FORMAT, _VERSION, path)
    if _digest(manifest, arrays) != manifest["sha256"]:
        raise ValueError("the checksum differs")
    space: Sites | Plane = Plane()
    if manifest["sites"] is not None:
        space = Sites(arrays["distances"], manifest["sites"], coordinates=arrays.get("coordinates"))
    kind, bound = manifest["forecaster"], None
    if kind is not None:
        if kind in _BUILT_IN:
            forecaster = getattr(forecast, kind)()
        if forecaster is None or class_name(forecaster) != kind:
            raise InputError(
                f"{path} needs the forecaster {kind!r}, and loading never imports code: choose it "
                "with model= (evaluate), or pass it as forecaster= (place, Placer)"
            )
        bound = forecaster.bind(space, manifest["D"], manifest["horizon"])
        bound.learned = with_prefix(arrays, "learned.")
        bound.prepare()
    tuning, about = Tuning(**manifest["tuning"]), dict(manifest["about"])
    return Model(space, manifest["D"], manifest["horizon"], bound, tuning, about)


def with_prefix(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name[len(prefix) :]: a for name, a in arrays.items() if name.startswith(prefix)}


def _digest(manifest: dict[str, Any], arrays: dict[str, Array]) -> str:
    """A hash of everything that decisions depend on."""
    digest = hashlib.sha256(json.dumps([manifest[key] for key in _DECISIVE]).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _weights(folder: Path, manifest: dict[str, Any]) -> Path:
    return folder / f"weights-{bytes.fromhex(manifest['sha256']).hex()[:12]}.npz"


def save_model(model: Model, folder: Path) -> list[Path]:
    """Return the files. Weights get a new name, and the manifest switches to it in one step."""
    manifest, arrays = pack(model)
    with locked(folder / MANIFEST):
        write_arrays(_weights(folder, manifest), arrays)
        write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        for old in [*folder.glob("weights-????????????.npz"), *folder.glob(".draft-*")]:
            if old != _weights(folder, manifest):
                old.unlink()
    return [folder / MANIFEST, _weights(folder, manifest)]


def load_model(folder: str | os.PathLike[str], forecaster: Forecaster | None = None) -> Model:
    folder = Path(os.path.expanduser(folder))
    if not (folder / MANIFEST).is_file():
        near = [own.parent for top in (folder, folder.parent) for own in top.glob(f"*/{MANIFEST}")]
        advice = f"use one of {listed(sorted(near))}" if near else "check the path"
        raise InputError(f"{folder} holds no trained model: {advice}, or run train first")
    with unless_damaged(folder, "run train again"):
        while True:
            text = (folder / MANIFEST).read_bytes()
            manifest = json.loads(text)
            check_version(manifest, _FORMAT, _VERSION, folder)
            try:
                return unpack(manifest, read_arrays(_weights(folder, manifest)), forecaster, folder)
            except FileNotFoundError:
                if (folder / MANIFEST).read_bytes() == text:  # else it was just trained anew
                    raise
