"""Requests that come one at a time: checking their times, and feeding them to a fleet together."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import repeat
from time import time_ns
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch, offsets_of
from pagemig.core.demand._forms import SingleRequests
from pagemig.live._decisions import Decisions
from pagemig.live._fleet import Fleet
from pagemig.live.periods._order import check_leap

_Wave = dict[int, list[int]]  # for some rows, the indices of the next requests of each


@dataclass(slots=True)
class Request:
    """One request, or by periods `count` of them."""

    object: str
    origin: int
    time: int | None = None
    coordinates: list[float] | None = None
    placed: int | None = None
    count: float = 1.0
    at: int = NO_TIME  # the time that it counts for, once it is admitted


def request_of(
    fleet: Fleet, place: Any, time: int | None, object: Any, placed: Any, op: Any = None
) -> Request:
    """Look up the origin and the host that a user names."""
    origin, point = fleet.origins.locate(place)
    host = None if placed is None else int(fleet.positions.locate(placed)[0])
    origin += fleet.origins.shift(op if op is None else str(op))
    return Request(
        fleet.name_for(object), origin, time, None if point is None else point[0].tolist(), host
    )


def admit(fleet: Fleet, requests: list[Request], strict: bool) -> dict[int, InputError]:
    """Give each request the time that it counts for.

    Returns:
        Why each refused request was refused, by its index. With `strict`, the first refusal is
        raised instead, and nothing has changed.
    """
    objects, clock = fleet.objects, fleet.clock
    refused: dict[int, InputError] = {}
    reached: dict[str, int] = {}
    recent, before, new = clock.recent, clock.recent.copy(), 0
    for i, request in enumerate(requests):
        name, row = request.object, objects.rows.get(request.object)
        try:
            if (last := reached.get(name)) is None:
                if row is None:
                    objects.check_room(new + 1)
                    new += 1
                last = NO_TIME if row is None else int(objects.reached[row])
            request.at = time_ns() if request.time is None else request.time
            if request.time is not None and request.time < last:
                firm = row is not None and objects.active[row] < objects.opened[row] == last
                request.at = clock.settle(name, request.time, last, firm)
            if fleet.on_the_clock is not None:
                check_leap(name, request.at, last)
        except InputError as error:
            if strict:
                clock.recent = before
                raise (InputError(f"row {i}: {error}") if len(requests) > 1 else error) from None
            refused[i] = error
        else:
            reached[name] = last if request.time is None else request.at
            recent.append(request.at)
    return refused


def observe(fleet: Fleet, requests: list[Request]) -> Decisions:
    """Decide on admitted requests, as if they came one by one. The decisions are in their order."""
    objects = fleet.objects
    origins_of_new = {r.object: r.origin for r in requests[::-1] if r.object not in objects.rows}
    if origins_of_new:
        names = list(dict.fromkeys(r.object for r in requests if r.object in origins_of_new))
        costs = fleet.sites.serve[[origins_of_new[name] for name in names]]
        fleet.rows_for(names, objects.first_hosts(names, costs))
    rows = [objects.rows[request.object] for request in requests]
    if fleet.view is not None and requests:
        times, origins = np.array([r.at for r in requests]), np.array([r.origin for r in requests])
        fleet.view.add(times, origins, np.array([request.count for request in requests]))
    waves = _waves(fleet, requests, rows)
    if len(requests) == 1:
        return _observe_wave(fleet, waves[0], requests)
    decisions = Decisions(*np.empty((len(Decisions._fields), len(requests)), np.int64))
    for wave in waves:
        indices = [i for run in wave.values() for i in run]
        made, places = _observe_wave(fleet, wave, [requests[i] for i in indices]), np.array(indices)
        for column, values in zip(decisions, made, strict=True):
            column[places] = values
    return decisions


def _waves(fleet: Fleet, requests: list[Request], rows: list[int]) -> list[_Wave]:
    """Group the requests so that each group can go to the engine in one call.

    Within a wave, only an object's first request may need something done before it: recording the
    object's real host, taking back a wrong time, or closing a period.
    """
    crossings: Any = repeat(False)
    if fleet.periods is not None:
        times, counts = [r.at for r in requests], [r.count for r in requests]
        crossings = fleet.periods.crossings(rows, times, counts)
    waves: dict[tuple[int, bool], _Wave] = defaultdict(lambda: defaultdict(list))
    latest: dict[int, tuple[int, Request]] = {}
    for i, (request, row, crossing) in enumerate(zip(requests, rows, crossings, strict=False)):
        number, located = 0, request.coordinates is not None
        if row in latest:
            number, last = latest[row]
            number += (
                crossing
                or request.placed is not None
                or request.at < last.at
                or located != (last.coordinates is not None)
            )
        latest[row] = number, request
        waves[number, located][row].append(i)
    return [waves[key] for key in sorted(waves)]


def _observe_wave(fleet: Fleet, wave: _Wave, requests: list[Request]) -> Decisions:
    """Decide on the requests of a wave, which follow one object after another."""
    objects, periods, engine = fleet.objects, fleet.periods, fleet.engine
    rows, offsets = np.array(list(wave)), offsets_of(np.array([len(run) for run in wave.values()]))
    times, origins = np.array([r.at for r in requests]), np.array([r.origin for r in requests])
    points = None
    if requests[0].coordinates is not None:
        points = np.array([request.coordinates for request in requests])
    batch = Batch(rows, offsets, SingleRequests(origins, times, points))
    for row, first, _ in batch.each():
        _correct(fleet, row, requests[first])

    before = objects.hosts[rows]
    if periods is None:
        (decided,) = engine.step(batch, times).values()
        made = Decisions.along(batch, times, before, decided.hosts)
    else:
        owners = batch.owners
        periods.prepare(rows, times[offsets[:-1]])
        periods.record(owners, origins, np.array([request.count for request in requests]), times)
        if not fleet.in_step:
            engine.evacuate(rows, times[offsets[:-1]])
        made = Decisions.along(batch, times, before, objects.hosts[owners])

    objects.active[made.rows] = times
    timed: Array = np.array([request.time is not None for request in requests])
    objects.reached[made.rows[timed]] = times[timed]
    return made


def _correct(fleet: Fleet, row: int, request: Request) -> None:
    """Record the real host that the request gives, and take back a last time that was wrong."""
    if request.placed is not None:
        fleet.confirm(np.array([row]), np.array([request.placed]))
    if request.time is not None and request.at < fleet.objects.reached[row]:
        for times in (fleet.objects.placement.moved_at, fleet.objects.placement.made_at):
            times[row] = min(times[row], request.at)
        if fleet.periods is not None:
            fleet.periods.rewind(np.array([row]), np.array([request.at]))
