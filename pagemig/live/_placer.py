"""Decisions for live traffic, through the same code as the replay."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from time import time_ns
from typing import Any, Self

import pandas as pd

from pagemig.core._archive import write_arrays
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME, ONLY_OBJECT, Trace
from pagemig.forecast._base import Forecaster
from pagemig.live._engine import Decision, Engine
from pagemig.live._fleet import Fleet, Row
from pagemig.live._frames import observe_frame
from pagemig.live._state import packed, read_state
from pagemig.live._upgrade import same_model, upgraded
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.readers.values._instant import parse_instant

_Path = str | os.PathLike[str]


class Placer:
    """Places any number of objects with one trained model. Get one from `load` or `restore`.

    A call that raises `InputError` changes nothing. Calls from several threads take turns.
    """

    def __init__(
        self, model: Model, policy: str | Policy | None, replan_every: int, lateness: float = 0
    ) -> None:
        self._fleet = Fleet(Engine(model, policy, replan_every), lateness)
        self._lock = threading.Lock()

    @classmethod
    def load(
        cls,
        model: _Path | Model,
        *,
        policy: str | Policy | None = None,
        replan_every: int = 1,
        forecaster: Forecaster | None = None,
        lateness: float = 0,
    ) -> Self:
        """A placer with no objects yet, for a `Model` or the folder that holds one.

        `policy` is "hedge" unless another name, or a `Policy`, is given. `forecaster` is needed
        only for a model whose forecaster is not built in. A request may be `lateness` seconds
        older than its object's last.
        """
        return cls(_opened(model, forecaster), policy, replan_every, lateness)

    @classmethod
    def restore(
        cls,
        path: _Path,
        *,
        model: _Path | Model | None = None,
        policy: Policy | None = None,
        forecaster: Forecaster | None = None,
        lateness: float | None = None,
    ) -> Self:
        """The placer that `save` wrote. With `model`, it must have been written with that model.

        A `policy` or `forecaster` that was passed to `load` as an instance is needed again.
        """
        fleet = read_state(Path(os.path.expanduser(path)), policy, forecaster, lateness)
        if model and not same_model(_opened(model, forecaster), fleet.engine.model):
            raise InputError(
                f"{path} was written with another model than {model}: leave the model out to go "
                "on with the old one, or let it take over (upgrade=true, or Placer.upgrade)"
            )
        placer = cls(fleet.engine.model, fleet.engine.policy, fleet.engine.every)
        placer._fleet = fleet
        return placer

    def save(self, path: _Path) -> None:
        """Write the whole state, and the model that it belongs to, to one file atomically."""
        with self._lock:
            arrays = packed(self._fleet)
        write_arrays(Path(os.path.expanduser(path)), arrays)

    @property
    def model(self) -> Model:
        return self._fleet.engine.model

    @property
    def policy(self) -> str | None:
        """The name of the policy that decides, or None for one that was given as an instance."""
        return self._fleet.engine.named

    @property
    def replan_every(self) -> int:
        return self._fleet.engine.every

    @property
    def lateness(self) -> float:
        return self._fleet.clock.lateness / SECOND

    @property
    def sites(self) -> Sites:
        """The hosts. Requests come from their `origins`."""
        return self._fleet.sites

    @property
    def positions(self) -> dict[str, str]:
        """The site of each known object."""
        with self._lock:
            return {name: self.sites.names[own.site] for name, own in self._fleet.objects.items()}

    @property
    def drained(self) -> list[str]:
        with self._lock:
            return [self.sites.names[host] for host in self._fleet.engine.drained.nonzero()[0]]

    def observe(
        self, place: Any, time: Any = None, object: Any = None, *, placed: Any = None
    ) -> Decision:
        """Decide on a request from `place`: a site's name, or (latitude, longitude).

        `time` is a datetime, ISO text or an epoch number; without it, the request is taken to be
        now. `placed` is the site where the object really is. A new object without it starts where
        its first request is served best. By periods, the request is counted, after the object's
        earlier periods have been closed.
        """
        stamp = None if time is None else parse_instant(time)
        with self._lock:
            rows = [row_of(self._fleet, place, stamp, object, placed)]
            self._fleet.admit(rows, strict=True)
            return self._fleet.observe(rows)[0]

    def observe_counts(
        self,
        counts: Mapping[Any, float] | None,
        time: Any = None,
        object: Any = None,
        *,
        placed: Any = None,
    ) -> Decision:
        """Take the requests of the period that starts at `time`, and decide on the next period.

        `{}` and skipped periods mean no requests, and None means not known. Without `time`, it is
        the object's next period, or for a new one the last that has ended.
        """
        stamp, name = None if time is None else parse_instant(time), _name(object)
        with self._lock:
            fleet = self._fleet
            periods, own = fleet.by_periods("observe_counts"), fleet.objects.get(name)
            row = fleet.origins.counts(counts)
            if stamp is None and periods.period.timed:
                started = own is not None and own.opened != NO_TIME
                stamp = periods.due(own) if own and started else time_ns() - periods.length
            start = periods.start_of(time_ns() if stamp is None else stamp)
            fleet.check_room([name])
            fleet.check_periods(name, start, start)
            if placed is not None:
                fleet.confirm(name, fleet.hosts.locate(placed)[0])
            return fleet.observe_periods(name, [start], row[None])[0]

    def observe_many(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`observe` for each row, or with a count column `observe_counts` for each period.

        The columns are those of `Trace.to_frame`. The result has a row for each decision: time,
        object, site, moved and previous.
        """
        with self._lock:
            return observe_frame(self._fleet, frame)

    def advance(self, time: Any = None) -> list[Decision]:
        """Close every object's periods that have ended by `time`, and decide after each."""
        stamp = time_ns() if time is None else parse_instant(time)
        with self._lock:
            return [order.decision for order in self._fleet.advance(stamp)]

    def warm(self, trace: Trace) -> None:
        """Learn from earlier requests.

        A new object starts where the log last `placed` it, or else by its last requests.
        """
        with self._lock:
            self._fleet.warm(_checked(trace))

    def relocate(self, site: Any, object: Any = None) -> None:
        """Record where an object really is, after a move failed or was overruled."""
        with self._lock:
            self._fleet.relocate(_name(object), self._fleet.hosts.locate(site)[0])

    def drain(self, site: Any) -> None:
        """Keep objects off a host. Those on it leave with their next decision, or on `evacuate`."""
        self._set_drained(site, True)

    def undrain(self, site: Any) -> None:
        self._set_drained(site, False)

    def _set_drained(self, site: Any, value: bool) -> None:
        with self._lock:
            drained = self._fleet.engine.drained.copy()
            drained[self._fleet.hosts.locate(site)[0]] = value
            self._fleet.set_drained(drained)

    def evacuate(self) -> list[Decision]:
        """Move every object that is on a drained host now, without waiting for its requests."""
        with self._lock:
            return [order.decision for order in self._fleet.evacuate()]

    def upgrade(
        self,
        model: _Path | Model,
        *,
        history: Trace | None = None,
        forecaster: Forecaster | None = None,
    ) -> None:
        """Let a retrained model take over. Positions, drains and cooldowns stay.

        The new forecaster knows of an object's past only what `history` holds.
        """
        model = _opened(model, forecaster)
        with self._lock:
            if history is not None or not same_model(model, self.model):
                self._fleet = upgraded(
                    self._fleet, model, None if history is None else _checked(history)
                )

    def forget(self, object: Any = None) -> bool:
        """Drop all that is known about an object, and say whether it was known."""
        with self._lock:
            return self._fleet.objects.pop(_name(object), None) is not None

    def forget_idle(self, seconds: float) -> list[str]:
        """Drop, and name, the objects with no request in the `seconds` before the latest one.

        A time far ahead of those that came with it does not count as the latest.
        """
        check_at_least("seconds", seconds, 0)
        with self._lock:
            objects, limit = self._fleet.objects, self._fleet.clock.now - int(seconds * SECOND)
            idle = [name for name, own in objects.items() if own.active < limit]
            for name in idle:
                del objects[name]
        return idle


def row_of(fleet: Fleet, place: Any, time: int | None, object: Any, placed: Any) -> Row:
    origin, point = fleet.origins.locate(place)
    host = None if placed is None else int(fleet.hosts.locate(placed)[0])
    return Row(_name(object), origin, time, None if point is None else point[0].tolist(), host)


def _opened(model: _Path | Model, forecaster: Forecaster | None) -> Model:
    return model if isinstance(model, Model) else Model.load(model, forecaster=forecaster)


def _name(object: Any) -> str:
    return ONLY_OBJECT if object is None else str(object)


def _checked(trace: Any) -> Trace:
    if not isinstance(trace, Trace):
        raise InputError("a history must be a Trace: read the log with pagemig.read_trace")
    return trace
