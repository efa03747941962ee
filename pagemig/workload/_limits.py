"""From settings such as `capacity`, `slots` and `data.objects` to `Limits`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import parse_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import Limits
from pagemig.core._settings import did_you_mean
from pagemig.core._spaces import Sites, Space
from pagemig.readers.sites._locator import Locator
from pagemig.readers.sites._read_limits import read_objects


class AskedLimits(NamedTuple):
    """Limits as a user gives them. None leaves one as it is, and "none" lifts it."""

    capacity: Any = None  # one number, or a number by the host's name
    overload: Any = None
    slots: Any = None  # as `capacity`
    max_moves: Any = None
    objects: Any = None  # a path or a DataFrame
    forget_after: Any = None  # a duration

    def check(self) -> None:
        """Raise InputError for a number that is out of its range, before any file is read."""
        for name in ("capacity", "slots"):
            setting = getattr(self, name)
            for value in setting.values() if isinstance(setting, Mapping) else [setting]:
                _number(name, value)
        if self.overload is not None and math.isinf(_number("overload", self.overload)):
            raise InputError("overload must be a finite price for each request above capacity")
        if math.isfinite(moves := _number("max_moves", self.max_moves)) and moves % 1:
            raise InputError(f"max_moves must be a whole number, not {moves:g}")
        self._idle_time()

    def _idle_time(self) -> int | None:
        if self.forget_after is None or self.forget_after == "none":
            return None
        return parse_duration(self.forget_after, "forget_after")

    def laid_over(
        self,
        before: Limits,
        sites: Sites,
        encoding: str | None = None,
        ignored: Sequence[str] = (),
        notes: list[str] | None = None,
    ) -> Limits:
        """Change `before` as far as this asks for. The last three are for `read_objects`.

        Raises:
            InputError: A number is out of its range, a host is unknown, or `sites` has no periods.
        """
        self.check()
        hosts, changes = Locator(sites.hosts), dict[str, Any]()
        for name in ("capacity", "slots"):
            if (setting := getattr(self, name)) is not None:
                changes[name] = _by_host(name, setting, getattr(before, name), hosts)
        if self.overload is not None:
            changes["overload"] = float(self.overload)
        if self.max_moves is not None:
            moves = _number("max_moves", self.max_moves)
            changes["max_moves"] = int(moves) if math.isfinite(moves) else None
        if self.forget_after is not None:
            changes["forget_after"] = self._idle_time()
        if isinstance(self.objects, str) and self.objects == "none":
            changes["objects"] = Limits.none(sites.hosts.serve).objects
        elif self.objects is not None:
            changes["objects"] = read_objects(self.objects, hosts, encoding, ignored, notes)
        limits = replace(before, **changes)
        check_periods(limits, sites)
        check_enough_hosts(limits.objects.names, limits.objects.terms.allowed, sites)
        return limits


def check_enough_hosts(objects: list[str], allowed: Array, sites: Sites) -> None:
    """Refuse (objects, hosts) masks that allow an object fewer hosts than it has copies."""
    replicas = sites.copies.shape[1]
    if len(short := np.flatnonzero(allowed.sum(axis=1) < replicas)):
        raise InputError(
            f"{listed((objects[i] for i in short), 3)} may use fewer hosts than its {replicas} "
            "copies need: allow it more"
        )


def check_periods(limits: Limits, space: Space) -> None:
    """Refuse limits on a space that lacks the periods which they need."""
    used = {
        "capacity": limits.has_capacity,
        "slots": limits.has_slots,
        "max_moves": limits.max_moves is not None,
        "data.objects": bool(limits.objects.names),
    }
    name = next((name for name, is_used in used.items() if is_used), None)
    if name is not None and space.period is None:
        raise InputError(
            f"{name} works by periods, and not on single requests: train with period=, such as "
            "period=1h"
        )
    if limits.shared and space.period is not None and not space.period.timed:
        raise InputError(
            f"{name} needs periods that all objects share: give period= as a time, such as "
            "period=1h"
        )


def _number(name: str, value: Any) -> float:
    if value is None or (isinstance(value, str) and value == "none"):
        return math.inf
    if not isinstance(value, Real) or isinstance(value, bool) or not float(value) >= 0:
        by_host = ", or {host: number}" if name in ("capacity", "slots") else ""
        raise InputError(f"{name} must be a number of 0 or more{by_host}, not {repr(value)[:60]}")
    return float(value)


def _by_host(name: str, setting: Any, before: Array, hosts: Locator) -> Array:
    """Give each host's limit. One that a mapping does not name keeps what it had."""
    if not isinstance(setting, Mapping):
        return np.full(len(before), _number(name, setting))
    limits = before.copy()
    for host, value in setting.items():
        if (index := hosts.find(host)) < 0:
            raise InputError(
                f"{name} names {listed([host])}, which is no host"
                f"{did_you_mean(str(host), hosts.names)}: use any of {listed(hosts.names)}"
            )
        limits[index] = _number(name, value)
    return limits
