"""`place` behind a pipe: whatever lines are waiting are decided together."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from queue import Empty, Queue
from typing import NamedTuple

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_LINE_BYTES
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import TEN_YEARS, written
from pagemig.live._periods import Periods
from pagemig.live._requests import Request, admit, observe, request_of
from pagemig.live.service._service import TICK, Duty, warn
from pagemig.live.service._settings import PlaceConfig
from pagemig.model._model import Model
from pagemig.readers.log._stream import LineParser

_BLOCK, _BLOCKS = 1 << 16, 16
_CONFIRMING = 3  # lines in a row that make a leap in time believed
_QUIET = 2.0  # seconds without a line, after which a period's counts are taken to be complete


class _Line(NamedTuple):
    number: int
    row: Request
    written_time: str | None
    counted: bool


def trained_format(model: Model) -> str | None:
    """How the training log's times were read."""
    asked: str | None = model.provenance.setting("data.time_format")
    return asked or model.provenance.trained_on.time_format


def follow_lines(duty: Duty, config: PlaceConfig) -> None:
    provenance, periods = duty.placer.model.provenance, duty.fleet.periods
    columns, usual = asdict(config.data.columns), provenance.trained_on.columns
    if config.warm is not None and columns["placed"] not in (None, "none"):
        usual = usual | {"placed": columns.pop("placed")}  # the history alone may have it
    if periods is not None and provenance.setting("data.columns.count") != "none":
        usual = {"count": "count"} | usual
    form, usual_form = config.data.time_format, trained_format(duty.placer.model)
    parser = LineParser(duty.fleet.origins.sites, columns, usual, form, config.header, usual_form)
    timed = periods is not None and periods.period.timed
    stream = _PeriodStream(duty, periods) if periods and timed else _Stream(duty)
    for lines in _batches(duty.stopping):
        stream.take(lines, parser)
        duty.tend()
    stream.end(resumable=config.state is not None)
    if stream.bad and not stream.decided and not duty.stopping():
        raise InputError("no line held a usable request: correct what the warnings name")
    if stream.bad:
        warn(f"{stream.bad:,} of {stream.count:,} lines were skipped")


class _Stream:
    def __init__(self, duty: Duty) -> None:
        self._duty, self._fleet = duty, duty.fleet
        self.count = self.bad = self.decided = 0
        self._waiting: list[_Line] = []
        self._skipped: list[tuple[int, object]] = []

    def take(self, lines: list[bytes], parser: LineParser) -> None:
        for raw in lines:
            self.count += 1
            try:
                if (own := parser.parse(raw)) is None:
                    continue
                row = request_of(self._fleet, own.place, own.time, own.object, own.placed)
                if own.count is not None:
                    self._fleet.by_periods("a count")
                    row.count = own.count
            except InputError as error:
                self._skipped.append((self.count, error))
            else:
                self._offer(_Line(self.count, row, own.written_time, own.count is not None))
        if lines:
            self._decide()

    def end(self, resumable: bool) -> None:
        self._decide()

    def _offer(self, line: _Line) -> None:
        self._waiting.append(line)

    def _decide(self) -> None:
        lines, self._waiting = self._waiting, []
        refused = admit(self._fleet, [line.row for line in lines], strict=False)
        self._skipped += [(lines[i].number, error) for i, error in refused.items()]
        for number, error in sorted(self._skipped, key=lambda pair: pair[0]):
            warn(f"line {number} was skipped: {error}")
        self.bad, self._skipped = self.bad + len(self._skipped), []
        lines = [line for i, line in enumerate(lines) if i not in refused]
        self.decided += len(lines)
        lines = [line for line in lines if line.row.count]
        rows = [line.row for line in lines]
        self._duty.mover.meet(row.object for row in rows)
        self._duty.act(observe(self._fleet, rows), [line.written_time for line in lines])


class _PeriodStream(_Stream):
    """The lines' own times close the periods of all objects, so one wrong time must not."""

    def __init__(self, duty: Duty, periods: Periods) -> None:
        super().__init__(duty)
        self._periods, self._clock = periods, duty.fleet.clock
        self._now = self._clock.now if self._clock.recent else None
        self._reach = periods.length + self._clock.lateness
        self._closed: int | None = None
        self._leaping: list[_Line] = []
        self._whole, self._starts = True, 0  # whether every line so far held a period's counts
        self._last_line_at = time.monotonic()

    def take(self, lines: list[bytes], parser: LineParser) -> None:
        super().take(lines, parser)
        summed = self._duty.placer.model.provenance.setting("period") is not None
        if lines:
            self._last_line_at = time.monotonic()
        elif time.monotonic() > self._last_line_at + _QUIET and self._starts > summed:
            self._close_counts()  # where training summed shorter rows, not before the second period

    def end(self, resumable: bool) -> None:
        while self._leaping:
            first = min(map(_time, self._leaping))
            if first > self._clock.limit and resumable:
                self._clock.recent.append(first)  # if it is right, later runs will bear it out
                self._refuse_leap()
            else:
                self._believe(first)
        self._decide()
        if self._starts and not self._duty.stopping():
            self._close_counts()

    def _offer(self, line: _Line) -> None:
        now = _time(line)
        if self._now is not None and now > self._now + self._reach:
            self._leaping.append(line)
            if len(self._leaping) >= _CONFIRMING:
                self._believe(min(map(_time, self._leaping)))
            return
        if self._now is None or now < self._now - self._reach:  # this or the last time is wrong
            self._now, self._closed = now, None
        elif now >= self._now - self._clock.lateness:
            self._now = max(self._now, now)
            self._refuse_leap()
        start = self._periods.start_of(now)
        self._whole &= line.counted and now == start
        if self._closed is None or start > self._closed:
            self._starts += 1
            self._close(start)
        name, row = line.row.object, self._fleet.objects.rows.get(line.row.object)
        due = NO_TIME if row is None else int(self._periods.due(row))
        if line.counted and self._whole and 0 < due - start <= TEN_YEARS:
            self._skipped.append((line.number, self._periods.over(name, start, due)))
            return
        self._waiting.append(line)

    def _believe(self, now: int) -> None:
        lines, self._leaping, self._now = self._leaping, [], now
        for line in lines:
            self._offer(line)

    def _refuse_leap(self) -> None:
        for line in self._leaping:
            why = f"its time, {written(_time(line))}, is far ahead of the other lines'"
            self._skipped.append((line.number, why))
        self._leaping = []

    def _close_counts(self) -> None:
        if self._whole and self._now is not None and self._closed == self._now:
            self._close(self._now + self._periods.length)

    def _close(self, end: int) -> None:
        self._decide()
        self._closed = end
        self._duty.act(self._fleet.advance(end), last_only=True)


def _time(line: _Line) -> int:
    if line.row.time is None:
        line.row.time = time.time_ns()
    return line.row.time


def _batches(stopping: Callable[[], bool]) -> Iterator[list[bytes]]:
    """The whole lines that have arrived on standard input, or none, until it ends or is stopped."""
    if sys.stdin is None:
        raise InputError("standard input is closed: pipe requests in, or set data.prometheus.url")
    source = sys.stdin.fileno()
    # Only a thread can wait on a pipe, a file and a terminal alike on every system.
    blocks: Queue[bytes] = Queue(_BLOCKS)
    threading.Thread(target=_read, args=(source, blocks), daemon=True).start()
    rest, ended = b"", False
    while not ended:
        ended = stopping()
        arrived: list[bytes] = []
        with suppress(Empty):
            while len(arrived) <= _BLOCKS and arrived[-1:] != [b""]:
                arrived.append(blocks.get(not (arrived or ended), TICK))
        *lines, rest = (rest + b"".join(arrived)).split(b"\n")
        rest = rest[: MAX_LINE_BYTES + 1]  # enough to refuse it when it ends
        if arrived[-1:] == [b""]:
            lines, ended = lines + [rest] * bool(rest), True
        yield lines


def _read(source: int, blocks: Queue[bytes]) -> None:
    with suppress(OSError):  # such as a terminal that has hung up
        while block := os.read(source, _BLOCK):
            blocks.put(block)
    blocks.put(b"")
