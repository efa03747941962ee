"""Decisions for live traffic, through the same code as the replay."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from time import time_ns
from typing import Any, Self

import numpy as np
import pandas as pd

from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME, Trace
from pagemig.core.demand._batch import Batch
from pagemig.core.system._archive import write_arrays
from pagemig.forecast._base import Forecaster
from pagemig.live._ahead import moves_ahead
from pagemig.live._counts import observe_periods
from pagemig.live._decisions import Decision
from pagemig.live._fleet import Fleet
from pagemig.live._frames import observe_frame
from pagemig.live._requests import admit, observe, request_of
from pagemig.live._state import copy_of, packed, read_state, with_model
from pagemig.live._upgrade import upgraded
from pagemig.model._model import Model, continues, same_model
from pagemig.policies import Policy
from pagemig.readers.values._instant import parse_instant
from pagemig.workload._limits import AskedLimits

_Path = str | os.PathLike[str]


class Placer:
    """Places any number of objects with one trained model. Get one from `load` or `restore`.

    A call that raises `InputError` changes nothing. Calls from several threads take turns.
    """

    def __init__(
        self, model: Model, policy: str | Policy | None, replan_every: int, lateness: float = 0
    ) -> None:
        self._fleet = Fleet(model, policy, replan_every, lateness)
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
        **limits: Any,
    ) -> Self:
        """Make a placer that knows no objects yet.

        Args:
            model: A `Model`, or the folder that holds one.
            policy: The name of one of the model's policies, or a `Policy`. The default is "hedge".
            replan_every: For single requests, plan only after every so many of an object's.
            forecaster: An instance of the model's forecaster, if that is not built in.
            lateness: The seconds by which a request may be older than its object's last.
            **limits: Those of `set_limits`, in place of the model's.

        Raises:
            InputError: The model cannot be loaded, or a setting does not suit it.
        """
        placer = cls(_opened(model, forecaster), policy, replan_every, lateness)
        placer.set_limits(**limits)
        return placer

    @classmethod
    def restore(
        cls,
        path: _Path,
        *,
        model: _Path | Model | None = None,
        policy: Policy | None = None,
        forecaster: Forecaster | None = None,
        lateness: float | None = None,
        **limits: Any,
    ) -> Self:
        """Open the placer that `save` wrote, in this or an earlier release.

        Args:
            path: The state file.
            model: If given, the state must have been written with this model.
            policy: Needed again if it was passed to `load` as an instance.
            forecaster: Likewise.
            lateness: In place of the saved one, in seconds.
            **limits: Those of `set_limits`, in place of the saved ones.

        Raises:
            InputError: The file is missing or damaged, or belongs to another model.
        """
        fleet = read_state(Path(os.path.expanduser(path)), policy, forecaster, lateness)
        if model and not same_model(_opened(model, forecaster), fleet.model):
            raise InputError(
                f"{path} was written with another model than {model}: leave the model out to go "
                "on with the old one, or let it take over (upgrade=true, or Placer.upgrade)"
            )
        placer = cls(fleet.model, fleet.policy, fleet.every)
        placer._fleet = fleet
        placer.set_limits(**limits)
        return placer

    def save(self, path: _Path) -> None:
        """Write the whole state, and the model that it belongs to, to one file atomically."""
        with self._lock:
            write_arrays(Path(os.path.expanduser(path)), packed(self._fleet))

    @property
    def model(self) -> Model:
        return self._fleet.model

    @property
    def policy(self) -> str | None:
        """The name of the policy that decides, or None for one that was given as an instance."""
        return self._fleet.policy_name

    @property
    def replan_every(self) -> int:
        return self._fleet.every

    @property
    def lateness(self) -> float:
        return self._fleet.clock.lateness / SECOND

    @property
    def sites(self) -> Sites:
        """The hosts, or with replicas their layouts. Requests come from their `origins`."""
        return self._fleet.sites

    @property
    def positions(self) -> dict[str, str]:
        """The site of each known object."""
        with self._lock:
            objects, names = self._fleet.objects, self.sites.names
            hosts = [names[host] for host in objects.hosts[objects.all_rows()].tolist()]
            return dict(zip(objects.rows, hosts, strict=True))

    @property
    def drained(self) -> list[str]:
        with self._lock:
            return [
                self.sites.hosts.names[host] for host in self._fleet.engine.drained.nonzero()[0]
            ]

    def observe(
        self,
        place: Any,
        time: Any = None,
        object: Any = None,
        *,
        placed: Any = None,
        op: str | None = None,
    ) -> Decision:
        """Decide on a request from `place`: a site's name, or (latitude, longitude).

        `time` is a datetime, ISO text or an epoch number; without it, the request is taken to be
        now. `placed` is the site where the object really is. A new object without it starts where
        its first request is served best. By periods, the request is counted, after the object's
        earlier periods have been closed. `op`, such as "read", is for a model that was trained
        with replicas on a log that tells reads from writes.
        """
        stamp = None if time is None else parse_instant(time)
        with self._lock:
            requests = [request_of(self._fleet, place, stamp, object, placed, op)]
            admit(self._fleet, requests, strict=True)
            return self._fleet.named(observe(self._fleet, requests))[0]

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
        the object's next period, or for a new one the last that has ended. For a model that tells
        reads from writes, each key is a pair such as `("eu-west-1", "write")`.
        """
        stamp = None if time is None else parse_instant(time)
        with self._lock:
            fleet = self._fleet
            fleet.by_periods("observe_counts")
            name, periods = fleet.name_for(object), fleet.on_the_clock
            row, start = fleet.objects.rows.get(name, -1), time_ns() if stamp is None else stamp
            batch = Batch.alone(fleet.origins.counts([counts]), row)
            host = -1 if placed is None else fleet.positions.locate(placed)[0]
            if periods is not None:
                if stamp is None:
                    due = periods.decided_until if row < 0 else int(periods.due(row))
                    start = start - periods.length if due == NO_TIME else due
                start = periods.start_of(start)
            decided = observe_periods(fleet, [name], batch, np.array([start]), np.array([host]))
            return fleet.named(decided)[0]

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
            return self._fleet.named(self._fleet.advance(stamp))

    def plan(self, ahead: Any = "24h") -> pd.DataFrame:
        """List the moves that the policy expects to make, within all limits. Nothing changes.

        Args:
            ahead: A duration, which begins where the placer's latest period ends.

        Returns:
            A row for each move, with `time`, `object`, `from`, `site` and `expected_saving`. Its
            `attrs["summary"]` has a few sentences. Where the policy cannot see ahead, they say so,
            and the moves are those that are due now.
        """
        with self._lock:
            twin = copy_of(self._fleet)
        return moves_ahead(twin, ahead)

    def warm(self, trace: Trace) -> None:
        """Learn from earlier requests.

        A new object starts where the log last `placed` it, or else by its last requests.
        """
        with self._lock:
            self._fleet.warm(_checked(trace))

    def relocate(self, site: Any, object: Any = None) -> None:
        """Record where an object really is, after a move failed or was overruled."""
        with self._lock:
            self._fleet.relocate(
                [self._fleet.name_for(object)], np.array([self._fleet.positions.locate(site)[0]])
            )

    def set_limits(
        self,
        *,
        capacity: Any = None,
        overload: float | None = None,
        slots: Any = None,
        max_moves: int | str | None = None,
        objects: Any = None,
        forget_after: Any = None,
    ) -> None:
        """Change the limits from the next decision on. None keeps one, and "none" lifts it.

        Limits that cannot be met give a warning through `logging`, and are broken as little as may
        be. The policies keep the settings that training chose.

        Args:
            capacity: The requests that a host serves in a period: a number, or one by host.
            overload: What each request above capacity costs more.
            slots: The most that the sizes of a host's objects may add up to, likewise.
            max_moves: The most moves in one period, over all objects.
            objects: A path or a DataFrame with `object`, and any of `D`, `size` and `hosts`.
            forget_after: The time without a request after which an object takes no slot.

        Raises:
            InputError: A limit is invalid, or the model is for single requests.
        """
        asked = AskedLimits(capacity, overload, slots, max_moves, objects, forget_after)
        if any(setting is not None for setting in asked):
            with self._lock:
                self._fleet.change_limits(asked)

    def restrict(self, hosts: Any, object: Any = None) -> None:
        """Allow an object only these hosts. It leaves another at its next decision, or `evacuate`.

        The restriction stands above the table of objects, and is saved with the state. It holds
        for an object that is not known yet, and after `forget`.

        Args:
            hosts: The names of some hosts. A single name pins the object, and None frees it.
            object: The object's name.

        Raises:
            InputError: A host is unknown, or the list is empty.
        """
        with self._lock:
            allowed = None
            if hosts is not None:
                names = [hosts] if isinstance(hosts, str | int | float) else hosts
                allowed = [self._fleet.hosts.locate(name)[0] for name in names]
            self._fleet.restrictions.restrict(self._fleet.name_for(object), allowed)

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
            return self._fleet.named(self._fleet.evacuate())

    def upgrade(
        self,
        model: _Path | Model,
        *,
        history: Trace | None = None,
        forecaster: Forecaster | None = None,
    ) -> None:
        """Let a retrained model take over. Positions, drains and cooldowns stay.

        A model that was trained with `start_from=` the present one goes on with all that is known
        of the objects. Any other knows of an object's past only what `history` holds.
        """
        model = _opened(model, forecaster)
        with self._lock:
            if continues(model, self.model):
                self._fleet = with_model(self._fleet, model)
            elif history is not None or not same_model(model, self.model):
                self._fleet = upgraded(
                    self._fleet, model, None if history is None else _checked(history)
                )

    def forget(self, object: Any = None) -> bool:
        """Drop all that is known about an object, and say whether it was known."""
        with self._lock:
            return self._fleet.forget(self._fleet.name_for(object))

    def forget_idle(self, seconds: float) -> list[str]:
        """Drop, and name, the objects with no request in the `seconds` before the latest one.

        A time far ahead of those that came with it does not count as the latest.
        """
        check_at_least("seconds", seconds, 0)
        with self._lock:
            objects, limit = self._fleet.objects, self._fleet.clock.now - int(seconds * SECOND)
            rows = objects.all_rows()
            idle = [objects.names[row] for row in rows[objects.active[rows] < max(limit, NO_TIME)]]
            for name in idle:
                self._fleet.forget(name)
        return idle


def fleet_of(placer: Placer) -> Fleet:
    """Give the fleet behind a placer to the service, which uses it from one thread."""
    return placer._fleet


def _opened(model: _Path | Model, forecaster: Forecaster | None) -> Model:
    return model if isinstance(model, Model) else Model.load(model, forecaster=forecaster)


def _checked(trace: Any) -> Trace:
    if not isinstance(trace, Trace):
        raise InputError("a history must be a Trace: read the log with pagemig.read_trace")
    return trace
