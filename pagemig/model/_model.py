"""A trained model: a forecaster, the sites, and the policy settings tuned for them."""

import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pagemig import forecast
from pagemig.core._archive import unless_damaged, with_prefix
from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._spaces import Plane, Sites
from pagemig.forecast._base import Forecaster
from pagemig.model._storage import check_seal, read_folder, sealed, write_folder
from pagemig.model._tuning import Tuning
from pagemig.policies import Policy

_BUILT_IN = ("LSTM", "GRU", "Persistence", "Markov", "Seasonal", "Boosting")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `pagemig.train` gives. `forecaster` is None where only the rules were tuned."""

    space: Any
    D: float
    horizon: int
    forecaster: Forecaster | None
    tuning: Tuning = field(default_factory=Tuning)
    about: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        kind = "none" if self.forecaster is None else class_name(self.forecaster)
        return f"Model({kind}, {self.space}, D={self.D:g}, recommended={self.tuning.recommended})"

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the model into `folder`, atomically, and return its files."""
        return write_folder(*pack(self), Path(os.path.expanduser(folder)))

    @staticmethod
    def load(folder: str | os.PathLike[str], *, forecaster: Forecaster | None = None) -> "Model":
        """The model that `save` or the command wrote. `forecaster` supplies a class of your own."""
        path = Path(os.path.expanduser(folder))
        with unless_damaged(path, "run train again"):
            return unpack(*read_folder(path), forecaster, path)

    def predicted(self, forecast: Array) -> Array:
        """ŝ for the rows that `Forecaster.advance` gave.

        Where the forecast is split between far sites, the likeliest site lures the object to one
        of them. The central site, with the least expected distance, misses more often but by less.
        """
        if not isinstance(self.space, Sites):
            return forecast
        if self.tuning.predicted == "likeliest" or self.space.is_uniform:
            return forecast.argmax(axis=-1)
        return (forecast @ self.space.distances).argmin(axis=-1)

    def policies(self, every: int = 1, seed: int = 0) -> dict[str, Policy]:
        """Every online policy by name, with its tuned settings."""
        return self.tuning.policies(self.forecaster is not None, every, seed)

    def policy(self, name: str, every: int = 1, seed: int = 0) -> Policy:
        known = self.policies(every, seed)
        if name not in known:
            raise InputError(f"this model has no policy {name!r}: use one of {listed(known, 12)}")
        return known[name]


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
        "forecaster": None if model.forecaster is None else class_name(model.forecaster),
        "D": model.D,
        "horizon": model.horizon,
        "sites": model.space.names if isinstance(model.space, Sites) else None,
        "tuning": asdict(model.tuning),
        "about": model.about,
    }
    return sealed(manifest, arrays), arrays


def unpack(
    manifest: dict[str, Any], arrays: dict[str, Array], forecaster: Forecaster | None, path: Path
) -> Model:
    """The model that `pack` took apart. `forecaster` supplies a class that is not built in."""
    check_seal(manifest, arrays, path)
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
