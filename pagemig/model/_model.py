"""A trained model: a forecaster, the sites, and the policy settings tuned for them."""

import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pagemig import forecast, policies
from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import Limits
from pagemig.core._spaces import Hosts, Period, Plane, Sites, Space
from pagemig.core.demand._demand import Demand
from pagemig.core.system._archive import unless_damaged, with_prefix
from pagemig.forecast._base import Forecaster
from pagemig.forecast.features._fleet_view import FleetView
from pagemig.forecast.network._recurrent import Recurrent
from pagemig.model._predicted import write_predicted
from pagemig.model._provenance import Provenance
from pagemig.model._storage import check_seal, read_folder, sealed, write_folder
from pagemig.model._tuning import Tuning
from pagemig.policies import Decay, Policy
from pagemig.policies._hedge import Guarded

_BUILT_IN = ("LSTM", "GRU", "Persistence", "Markov", "Seasonal", "Boosting")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A trained forecaster, with the hosts and the policies' settings. `pagemig.train` makes one.

    Attributes:
        space: The `Sites` or the `Plane` in which objects are placed.
        D: The cost of a move, as a multiple of its distance.
        horizon: How many steps ahead it forecasts. A step is a request, or a period.
        forecaster: The fitted forecaster, or None if only the rules were tuned.
        tuning: The policies' settings, the recommended policy, and the costs on validation.
        about: The settings, the log and the epochs of its training, as JSON values.
        cooldown: The least time between two moves of an object, in nanoseconds.
        limits: The capacities, slots, limit on moves and rules for objects, or None for none.
    """

    space: Any
    D: float
    horizon: int
    forecaster: Forecaster | None
    tuning: Tuning = field(default_factory=Tuning)
    about: dict[str, Any] = field(default_factory=dict)
    cooldown: int = 0
    limits: Limits | None = None

    def __repr__(self) -> str:
        kind = "none" if self.forecaster is None else class_name(self.forecaster)
        return f"Model({kind}, {self.space}, D={self.D:g}, recommended={self.tuning.recommended})"

    @property
    def provenance(self) -> Provenance:
        """How the model came about: what `about` holds, with named fields."""
        return Provenance.from_dict(self.about)

    @property
    def limits_in_force(self) -> Limits:
        """`limits`, or where there are none, limits that limit nothing. The plane has neither."""
        return Limits.none(self.space.serve) if self.limits is None else self.limits

    def without_shared_limits(self) -> "Model":
        """Give the model with only those of its limits under which each object is placed alone."""
        return self if self.limits is None else replace(self, limits=self.limits.without_shared())

    def watching(self) -> tuple["Model", FleetView | None]:
        """Give the model with a fresh view of the fleet, and that view, which is to be fed.

        The view is None if the forecaster looks at each object alone.
        """
        if not isinstance(self.forecaster, Recurrent):
            return self, None
        forecaster, fleet = self.forecaster.watching()
        return replace(self, forecaster=forecaster), fleet

    def beside(self, demand: Demand) -> "Model":
        """Give the model as it replays a log, of which `demand` has the steps of all objects.

        The forecaster sees each period of the fleet only once it has passed.
        """
        model, fleet = self.watching()
        if fleet is not None and demand.times is not None:
            fleet.lag = self.limits_in_force.fleet_lag
            fleet.add_steps(demand)
            fleet.pictures(int(demand.times.max()))
        return model

    def for_object(self, name: str) -> "Model":
        """Give the model as one object sees it: with its own D, and only its allowed hosts."""
        if self.limits is None:
            return self
        (D,), _, (allowed,) = self.limits.objects.rules_for([name])
        space = self.space
        if not allowed.all():
            names = [space.names[host] for host in np.flatnonzero(allowed)]
            hosts = Sites(space.distances[np.ix_(allowed, allowed)], names)
            serve = space.serve[:, allowed]
            space = Hosts(hosts, space.origins, serve, space.overhead, space.period)
        return replace(self, space=space, D=self.D if np.isnan(D) else float(D), limits=None)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the model into a folder. A reader sees the old model or the new one, never a mix.

        Args:
            folder: Where to write. It is created if need be, and a model in it is replaced.

        Returns:
            The paths of the manifest and of the weights.

        Raises:
            InputError: If the folder cannot be written.
        """
        return write_folder(*pack(self), Path(os.path.expanduser(folder)))

    @staticmethod
    def load(folder: str | os.PathLike[str], *, forecaster: Forecaster | None = None) -> "Model":
        """Read a model that `save` or `pagemig train` wrote, in this or an earlier release.

        Args:
            folder: The model's folder.
            forecaster: An instance of the model's forecaster, if that is not built in. Loading
                never imports code.

        Returns:
            The model, ready to forecast.

        Raises:
            InputError: If the folder holds no model, a damaged one or one of a newer format, or
                if the model needs a `forecaster` that was not given.
        """
        path = Path(os.path.expanduser(folder))
        with unless_damaged(path, "run train again"):
            return unpack(*read_folder(path), forecaster, path)

    def predicted(self, forecast: Array, last: Array) -> Array:
        """Write the predicted sequence ŝ from one forecast.

        Args:
            forecast: One entry of `Forecaster.advance`: (steps, origins) chances or counts, or
                (steps, 2) points in the plane.
            last: The request after which the forecast was made.

        Returns:
            For single requests, (steps,) indices of origins. Counts and points come back as they
            are, as floats.
        """
        tuned = self.tuning
        return write_predicted(self.space, self.D, forecast, last, tuned.predicted, tuned.caution)

    def policies(self, every: int = 1, seed: int = 0) -> dict[str, Policy]:
        """Make every online policy that this model can run, with its tuned settings.

        Args:
            every: The steps from one plan to the next, for `plan` and `hedge`.
            seed: The seed of the randomized policies.

        Returns:
            The policies by name, not yet started.
        """
        return self.tuning.policies(
            self.forecaster is not None, self.space.period, self.horizon, every, seed
        )

    def fallbacks(self, seed: int = 0) -> dict[str, Policy]:
        """Make the policies that `robust_tuned` may fall back on.

        Args:
            seed: The seed of the randomized ones.

        Returns:
            The policies by name, not yet started.
        """
        names = "work_function", "dynamic_local_min", "westbrook", "decay"
        found = {name: rule for name, rule in self.policies(seed=seed).items() if name in names}
        if self.space.period is None:  # few moves pay within one episode of single requests
            found["slow_decay"] = Decay(16 * self.D, 2 * self.D)
        return found

    def policy(self, name: str, every: int = 1, seed: int = 0) -> Policy:
        """Make one of `policies`.

        Args:
            name: Its name, such as "hedge".
            every: The steps from one plan to the next.
            seed: Its seed, if it is randomized.

        Returns:
            The policy, not yet started.

        Raises:
            InputError: If the model has no policy of that name.
        """
        known = self.policies(every, seed)
        if name not in known:
            raise InputError(f"this model has no policy {name!r}: use one of {listed(known, 12)}")
        return known[name]


def class_name(thing: object) -> str:
    """Name a built-in class by its bare name, and any other with its module."""
    kind = type(thing)
    built_in = kind is Guarded or any(
        getattr(package, kind.__name__, None) is kind for package in (forecast, policies)
    )
    return kind.__name__ if built_in else f"{kind.__module__}.{kind.__qualname__}"


def pack(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """Take a model apart into its sealed manifest and its arrays."""
    learned = {} if model.forecaster is None else model.forecaster.learned
    arrays = {f"learned.{name}": np.asarray(value) for name, value in learned.items()}
    space, tables = _pack_space(model.space)
    limits, limit_arrays = (None, {}) if model.limits is None else model.limits.packed()
    arrays |= tables | limit_arrays
    manifest = {
        "forecaster": None if model.forecaster is None else class_name(model.forecaster),
        "D": model.D,
        "horizon": model.horizon,
        **space,
        "cooldown": model.cooldown,
        "limits": limits,
        "tuning": asdict(model.tuning),
        "about": model.about,
    }
    return sealed(manifest, arrays), arrays


def unpack(
    manifest: dict[str, Any], arrays: dict[str, Array], forecaster: Forecaster | None, path: Path
) -> Model:
    """Rebuild what `pack` took apart. `forecaster` supplies a class that is not built in."""
    check_seal(manifest, arrays, path)
    space = _unpack_space(manifest, arrays)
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
    Provenance.from_dict(about)  # a damaged record is reported now, and not where it is used
    if tuning.recommended == "decay":  # format 1 could recommend the rule without its guard
        tuning = replace(tuning, recommended="hedge")
    cooldown, limits = manifest.get("cooldown", 0), manifest.get("limits")
    if limits is not None:
        assert isinstance(space, Sites)
        limits = Limits.unpacked(limits, arrays, len(space))
    return Model(space, manifest["D"], manifest["horizon"], bound, tuning, about, cooldown, limits)


def _pack_space(space: Space) -> tuple[dict[str, Any], dict[str, Array]]:
    if isinstance(space, Plane):
        return {"sites": None, "hosting": None}, {}
    tables, hosting = {"distances": space.distances, "coordinates": space.coordinates}, None
    if isinstance(space, Hosts):
        origins, period = space.origins, space.period and space.period._asdict()
        hosting = {"origins": origins.names, "move_overhead": space.overhead, "period": period}
        tables |= {
            "origins.distances": origins.distances,
            "origins.coordinates": origins.coordinates,
        }
        tables["serve"] = space.serve
    arrays = {name: table for name, table in tables.items() if table is not None}
    return {"sites": space.names, "hosting": hosting}, arrays


def _unpack_space(manifest: dict[str, Any], arrays: dict[str, Array]) -> Space:
    def sites(names: list[str], tables: dict[str, Array]) -> Sites:
        return Sites(tables["distances"], names, coordinates=tables.get("coordinates"))

    if manifest["sites"] is None:
        return Plane()
    hosts = sites(manifest["sites"], arrays)
    if (hosting := manifest.get("hosting")) is None:
        return hosts
    origins, period = sites(hosting["origins"], with_prefix(arrays, "origins.")), hosting["period"]
    period = period and Period(**period | {"seasons": tuple(period["seasons"])})
    return Hosts(hosts, origins, arrays["serve"], hosting["move_overhead"], period)


def same_model(one: Model, other: Model) -> bool:
    """Tell whether two models make the same decisions, by their checksums."""
    return bool(pack(one)[0]["sha256"] == pack(other)[0]["sha256"])
