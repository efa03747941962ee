"""A trained model: a forecaster, the sites, and the policy settings tuned for them."""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._layouts import replicated_like
from pagemig.core._limits import Limits
from pagemig.core._spaces import Hosts, Sites
from pagemig.core.demand._demand import Demand
from pagemig.core.system._archive import unless_damaged, with_prefix
from pagemig.forecast._base import Forecaster
from pagemig.forecast.features._fleet_view import FleetView
from pagemig.forecast.network._neural import Neural
from pagemig.model._predicted import write_predicted
from pagemig.model._provenance import Provenance
from pagemig.model._rebuilding import class_name, rebuilt
from pagemig.model._registry import as_folder
from pagemig.model._storage import (
    check_seal,
    differs_only_in_arrays,
    read_folder,
    sealed,
    write_folder,
)
from pagemig.model._stored_space import pack_space, unpack_space
from pagemig.model._tuning import Tuning
from pagemig.policies import Decay, Policy


class Successor(NamedTuple):
    """A forecaster that has learned from a log's rows before `row`, and takes over there."""

    row: int
    forecaster: Forecaster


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
        limits: The capacities, slots, limit on moves and terms for objects, or None for none.
    """

    space: Any
    D: float
    horizon: int
    forecaster: Forecaster | None
    tuning: Tuning = field(default_factory=Tuning)
    about: dict[str, Any] = field(default_factory=dict)
    cooldown: int = 0
    limits: Limits | None = None
    _successors: tuple[Successor, ...] = ()  # under `retrain_every`, by rising row; never saved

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
        return Limits.none(self.space.hosts.serve) if self.limits is None else self.limits

    @property
    def _limits_bind(self) -> bool:
        """Whether it was tuned under shared limits that made a difference."""
        return self.limits is not None and self.limits.shared and self.tuning.limits_bind

    def _fleet_lag(self, limits: Limits) -> int:
        """Count the periods by which news of the fleet is older than news of an object."""
        return 0 if limits.shared and self._limits_bind else 1

    def without_shared_limits(self) -> "Model":
        """Give the model with only those of its limits under which each object is placed alone."""
        return self if self.limits is None else replace(self, limits=self.limits.without_shared())

    def watching(self) -> tuple["Model", FleetView | None]:
        """Give the model with a fresh view of the fleet, and that view, which is to be fed.

        The view is None if the forecaster looks at each object alone.
        """
        if not isinstance(self.forecaster, Neural):
            return self, None
        forecaster, fleet = self.forecaster.watching()
        successors = tuple(
            Successor(row, cast(Neural, later)._beside(forecaster))
            for row, later in self._successors
        )
        return replace(self, forecaster=forecaster, _successors=successors), fleet

    def _in_force(self, rows: Array) -> Iterator[tuple[Forecaster, Array]]:
        """Give each forecaster in turn, with the indices of the log's `rows` that are its own."""
        assert self.forecaster is not None
        turns = np.searchsorted([row for row, _ in self._successors], rows, side="right")
        forecasters = [self.forecaster, *(later for _, later in self._successors)]
        for turn in np.unique(turns):
            yield forecasters[turn], np.flatnonzero(turns == turn)

    def beside(self, demand: Demand) -> "Model":
        """Give the model as it replays a log, of which `demand` has the steps of all objects.

        The forecaster sees each period of the fleet only once it has passed.
        """
        model, fleet = self.watching()
        if fleet is not None and demand.times is not None:
            fleet.lag = self._fleet_lag(self.limits_in_force)
            fleet.add_steps(demand)
            fleet.pictures(int(demand.times.max()))
        return model

    def for_object(self, name: str) -> "Model":
        """Give the model as one object sees it: with its own D, and only its allowed hosts."""
        if self.limits is None:
            return self
        (D,), _, (allowed,) = self.limits.objects.terms_for([name])
        space = self.space
        if not allowed.all():
            real = space.hosts
            names = [real.names[host] for host in np.flatnonzero(allowed)]
            hosts = Sites(real.distances[np.ix_(allowed, allowed)], names)
            hosts = Hosts(hosts, real.origins, real.serve[:, allowed], real.overhead, real.period)
            space = replicated_like(space, hosts)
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
            folder: The model's folder, or its address in MLflow, such as "models:/name/1".
            forecaster: An instance of the model's forecaster, if that or its torch module is not
                built in. Loading never imports code.

        Returns:
            The model, ready to forecast.

        Raises:
            InputError: If the folder holds no model, a damaged one or one of a newer format, or
                if the model needs a `forecaster` that was not given, or one with other arguments.
        """
        with as_folder(folder) as path, unless_damaged(path, "run train again"):
            return unpack(*read_folder(path), forecaster, folder)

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


def pack(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """Take a model apart into its sealed manifest and its arrays."""
    learned = {} if model.forecaster is None else model.forecaster.learned
    arrays = {f"learned.{name}": np.asarray(value) for name, value in learned.items()}
    space, tables = pack_space(model.space)
    limits, limit_arrays = (None, {}) if model.limits is None else model.limits.packed()
    arrays |= tables | limit_arrays
    manifest = {
        "forecaster": None if model.forecaster is None else class_name(model.forecaster),
        "arguments": None if model.forecaster is None else model.forecaster._arguments(),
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
    manifest: dict[str, Any], arrays: dict[str, Array], forecaster: Forecaster | None, path: Any
) -> Model:
    """Rebuild what `pack` took apart. `forecaster` supplies a class that is not built in."""
    check_seal(manifest, arrays, path)
    space = unpack_space(manifest, arrays)
    bound = None
    if manifest["forecaster"] is not None:
        bound = rebuilt(manifest, space, with_prefix(arrays, "learned."), forecaster, path)
    tuning, about = Tuning(**manifest["tuning"]), dict(manifest["about"])
    Provenance.from_dict(about)  # a damaged record is reported now, and not where it is used
    if tuning.recommended == "decay":  # format 1 could recommend the rule without its guard
        tuning = replace(tuning, recommended="hedge")
    cooldown, limits = manifest.get("cooldown", 0), manifest.get("limits")
    if limits is not None:
        assert isinstance(space, Sites)
        limits = Limits.unpacked(limits, arrays, len(space.hosts))
    return Model(space, manifest["D"], manifest["horizon"], bound, tuning, about, cooldown, limits)


def same_model(one: Model, other: Model) -> bool:
    """Tell whether two models make the same decisions, by their checksums."""
    return bool(pack(one)[0]["sha256"] == pack(other)[0]["sha256"])


def continues(later: Model, earlier: Model) -> bool:
    """Tell whether a model is an earlier one whose forecaster has only learned more since.

    Training anew would have changed the costs on validation, which are part of the tuning.
    """
    one, other = pack(later)[0], pack(earlier)[0]
    is_other = bool(later.tuning.validation) and one["sha256"] != other["sha256"]
    return is_other and differs_only_in_arrays(one, other)
