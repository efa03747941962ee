"""Decisions for live requests, one at a time, through the same code as the replay."""

import json
import os
import threading
from dataclasses import dataclass
from pathlib import Path
from time import time_ns
from typing import Any, NamedTuple, Self

import numpy as np

from pagemig.core._archive import (
    check_version,
    read_arrays,
    unless_damaged,
    with_prefix,
    write_arrays,
)
from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_at_least, listed
from pagemig.core._limits import MAX_OBJECTS
from pagemig.core._spaces import Sites
from pagemig.forecast._base import NEVER, Forecaster, State
from pagemig.model._model import Model, class_name, pack, unpack
from pagemig.policies import Forecast, Policy
from pagemig.policies._base import stream_of
from pagemig.policies._spans import spans_and_steps
from pagemig.readers._instant import parse_instant
from pagemig.readers._locator import Locator
from pagemig.readers._times import NO_TIME
from pagemig.readers._trace import ONLY_OBJECT, Trace
from pagemig.workload._stretch import Requests
from pagemig.workload._workload import attached, by_object

_FORMAT, _VERSION = "pagemig placer", 1
_NOW = np.zeros(1, np.int64)
_Path = str | os.PathLike[str]


class Decision(NamedTuple):
    """Serve this request from `site`, after moving the object there from `previous` if `moved`."""

    site: str
    moved: bool
    previous: str
    object: str


@dataclass(slots=True)
class _Object:
    policy: Policy
    state: State
    time: int = NO_TIME  # the latest that a request gave
    active: int = NO_TIME  # the same, or the clock's where the request gave none
    pinned: bool = False  # its position was given, so that warming must not move it


class Placer:
    """Places any number of objects with one trained model. Get one from `load` or `restore`.

    A call that raises `InputError` changes nothing. Calls from several threads take turns.
    """

    def __init__(self, model: Model, policy: str | Policy | None, replan_every: int) -> None:
        if not isinstance(model.space, Sites):
            raise InputError("this model is for the plane, and a Placer needs one trained on sites")
        if not isinstance(replan_every, int) or replan_every < 1:
            raise InputError(f"replan_every must be a whole number from 1 up, not {replan_every!r}")
        policy = "hedge" if policy is None else policy
        self._model, self._every = model, replan_every
        self._named = policy if isinstance(policy, str) else None
        self._policy = model.policy(policy, replan_every) if isinstance(policy, str) else policy
        self._forecaster = model.forecaster if self._policy.needs_forecast else None
        if self._policy.needs_forecast and model.forecaster is None:
            raise InputError("this policy needs a forecast: train a model other than model=none")
        self._spans, self._steps = spans_and_steps(model.horizon)
        self._locator = Locator(model.space)
        self._objects: dict[str, _Object] = {}
        self._latest = 0
        self._lock = threading.Lock()

    @classmethod
    def load(
        cls,
        model: _Path | Model,
        *,
        policy: str | Policy | None = None,
        replan_every: int = 1,
        forecaster: Forecaster | None = None,
    ) -> Self:
        """A placer with no objects yet, for a `Model` or the folder that holds one.

        `policy` is "hedge" unless another name, or a `Policy`, is given. `forecaster` is needed
        only for a model whose forecaster is not built in.
        """
        return cls(_opened(model, forecaster), policy, replan_every)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def policy(self) -> str | None:
        """The name of the policy that decides, or None for one that was given as an instance."""
        return self._named

    @property
    def replan_every(self) -> int:
        return self._every

    @property
    def sites(self) -> Sites:
        return self._model.space

    @property
    def positions(self) -> dict[str, str]:
        """The site of each known object."""
        with self._lock:
            return {name: self.sites.names[o.policy.position] for name, o in self._objects.items()}

    def observe(
        self, place: Any, time: Any = None, object: Any = None, *, placed: Any = None
    ) -> Decision:
        """Decide on a request from `place`: a site's name, or (latitude, longitude).

        `time` is a datetime, ISO text or an epoch number; without it, the request is taken to be
        now. `placed` is the site where the object really is. A new object without it starts where
        its first request came from.
        """
        site, coordinates = self._locator.locate(place)
        actual = None if placed is None else self._locator.locate(placed)[0]
        stamp = None if time is None else parse_instant(time)
        name = _name(object)
        with self._lock:
            self._check(name, stamp)
            own = self._object(name, site)
            if actual is not None and actual != own.policy.position:
                own.policy.relocate(actual)
            self._latest = self._touch(own, stamp)
            requests = Requests(np.array([site]), np.array([own.active]), coordinates)
            before, forecast = own.policy.position, None
            if self._forecaster is not None:
                at = NEVER if own.policy.seen % self._every else _NOW
                rows = self._forecaster.advance(own.state, requests, at, self._steps)
                forecast = Forecast(rows, self._spans)
            after = own.policy.step(requests.places, forecast)[0]
        names = self.sites.names
        return Decision(names[after], bool(after != before), names[before], name)

    def warm(self, trace: Trace) -> None:
        """Learn from earlier requests.

        A new object starts where the log last `placed` it, or else at the site of its last request.
        """
        if not isinstance(trace, Trace):
            raise InputError("warm takes a Trace: read the log with pagemig.read_trace")
        lives = by_object(self.sites, *attached(trace, self.sites))
        ends = (own.window(self.sites, len(own.rows), len(own.rows)) for own in lives)
        present = {own.name: (own.requests, own.start) for own in ends}
        with self._lock:
            for name, (requests, _) in present.items():
                self._check(name, None if requests.times is None else int(requests.times[0]))
            self._check_room(len(present.keys() - self._objects.keys()))
            for name, (requests, start) in present.items():
                own = self._object(name, start)
                if own.policy.seen == 0 and not own.pinned:
                    own.policy.relocate(start)
                own.policy.warm(requests.places)
                if self._forecaster is not None:
                    self._forecaster.warm(own.state, requests)
                last = None if requests.times is None else int(requests.times[-1])
                self._latest = max(self._latest, self._touch(own, last))

    def relocate(self, site: Any, object: Any = None) -> None:
        """Record where an object really is, after a move failed or was overruled."""
        position, name = self._locator.locate(site)[0], _name(object)
        with self._lock:
            self._check(name, None)
            own = self._object(name, position)
            own.policy.relocate(position)
            own.pinned = True

    def forget(self, object: Any = None) -> bool:
        """Drop all that is known about an object, and say whether it was known."""
        with self._lock:
            return self._objects.pop(_name(object), None) is not None

    def forget_idle(self, seconds: float) -> list[str]:
        """Drop, and name, the objects with no request in the `seconds` before the latest one."""
        check_at_least("seconds", seconds, 0)
        with self._lock:
            limit = self._latest - int(seconds * 1e9)
            idle = [name for name, own in self._objects.items() if own.active < limit]
            for name in idle:
                del self._objects[name]
        return idle

    def _check(self, name: str, stamp: int | None) -> None:
        own = self._objects.get(name)
        if own is None:
            self._check_room(1)
        elif stamp is not None and stamp < own.time:
            new, old = (np.datetime64(t, "ns").astype("M8[ms]") for t in (stamp, own.time))
            raise InputError(
                f"time runs backwards for {listed([name])}: {new}Z is before its last request, at "
                f"{old}Z; send its requests in time order, or forget it if that time was wrong"
            )

    def _check_room(self, new: int) -> None:
        if len(self._objects) + new > MAX_OBJECTS:
            raise InputError(f"over the limit of {MAX_OBJECTS:,} objects: forget the idle ones")

    def _object(self, name: str, position: int) -> _Object:
        if name not in self._objects:
            policy = self._policy.start(self.sites, self._model.D, position, stream_of(name))
            state = {} if self._forecaster is None else self._forecaster.new_state()
            self._objects[name] = _Object(policy, state, active=self._latest)
        return self._objects[name]

    @staticmethod
    def _touch(own: _Object, stamp: int | None) -> int:
        own.time = own.time if stamp is None else stamp
        own.active = time_ns() if stamp is None else stamp
        return own.active

    def save(self, path: _Path) -> None:
        """Write the whole state, and the model that it belongs to, to one file atomically."""
        manifest, weights = pack(self._model)
        with self._lock:
            rows = [_snapshot(own) for own in self._objects.values()]
            header = {
                "format": _FORMAT,
                "version": _VERSION,
                "model": manifest,
                "policy": self._named,
                "policy_class": class_name(self._policy),
                "replan_every": self._every,
                "latest": self._latest,
                "objects": list(self._objects),
            }
            arrays = {f"object.{k}": np.stack([row[k] for row in rows]) for k in (rows or [{}])[0]}
        arrays |= {f"model.{name}": array for name, array in weights.items()}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        write_arrays(Path(os.path.expanduser(path)), arrays)

    @classmethod
    def restore(
        cls,
        path: _Path,
        *,
        model: _Path | Model | None = None,
        policy: Policy | None = None,
        forecaster: Forecaster | None = None,
    ) -> Self:
        """The placer that `save` wrote. With `model`, it must have been written with that model.

        A `policy` or `forecaster` that was passed to `load` as an instance is needed again.
        """
        path = Path(os.path.expanduser(path))
        if not path.is_file():
            raise InputError(f"{path} is no saved state: check the path, or start with Placer.load")
        with unless_damaged(path, "restore a backup, or start afresh without it"):
            arrays = read_arrays(path)
            header = json.loads(arrays["header"].tobytes())
            check_version(header, _FORMAT, _VERSION, path)
            stored = unpack(header["model"], with_prefix(arrays, "model."), forecaster, path)
            if model and pack(_opened(model, forecaster))[0]["sha256"] != pack(stored)[0]["sha256"]:
                raise InputError(
                    f"{path} was written with another model than {model}: leave the model out to "
                    "go on with the old one, or use a new state file"
                )
            if header["policy"] is None and class_name(policy) != header["policy_class"]:
                raise InputError(f"{path} needs its {header['policy_class']}: pass it as policy=")
            placer = cls(stored, header["policy"] or policy, header["replan_every"])
            placer._latest = int(header["latest"])
            columns = with_prefix(arrays, "object.")
            for row, name in enumerate(header["objects"]):
                _restore(placer._object(name, 0), {key: c[row] for key, c in columns.items()})
        return placer


def _opened(model: _Path | Model, forecaster: Forecaster | None) -> Model:
    return model if isinstance(model, Model) else Model.load(model, forecaster=forecaster)


def _name(object: Any) -> str:
    return ONLY_OBJECT if object is None else str(object)


def _snapshot(own: _Object) -> dict[str, Array]:
    return (
        {"marks": np.array([own.time, own.active, own.pinned])}
        | {f"state.{key}": value for key, value in own.state.items()}
        | {f"policy.{key}": value for key, value in own.policy._snapshot().items()}
    )


def _restore(own: _Object, saved: dict[str, Array]) -> None:
    own.time, own.active, own.pinned = saved["marks"].tolist()
    own.policy._restore(saved, "policy.")
    for key, value in own.state.items():
        value[...] = saved[f"state.{key}"]
