"""Telling from the times of a stream's lines when a period of the clock has ended."""

import time
from collections.abc import Callable
from typing import NamedTuple

from pagemig.core._durations import SECOND
from pagemig.core._errors import counted, listed
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import TEN_YEARS, Verdict, written
from pagemig.live._requests import Request
from pagemig.live.periods._order import period_is_over
from pagemig.live.service._log import log
from pagemig.live.service._service import Service

_LEAST_SILENCE = 2.0  # seconds without a line, before a period's counts are taken to be complete
_MOST_REMEMBERED = 1 << 20  # lines of the open period, among which a repeated one is found


class Line(NamedTuple):
    """A line that could be read."""

    number: int
    request: Request
    written_time: str | None
    has_count: bool
    digest: int  # the hash of its text


class PeriodEnds:
    """Passes each line on once the periods before its own are closed.

    Args:
        service: Whose fleet has periods on the clock.
        waiting: Receives the lines that are to be recorded.
        skipped: Receives, by the number of a line, why it is not.
        record: Deals with all that those two hold.
    """

    def __init__(
        self,
        service: Service,
        waiting: list[Line],
        skipped: dict[int, object],
        record: Callable[[], None],
    ) -> None:
        self._service, self._waiting, self._skipped, self._record = (
            service,
            waiting,
            skipped,
            record,
        )
        self._fleet = fleet = service.fleet
        assert fleet.on_the_clock is not None
        self._periods, self._clock = fleet.on_the_clock, fleet.clock
        self._now = self._clock.now  # the latest time that was believed
        self._open: int | None = None  # the start of the open period
        self._first: int | None = None  # the start of the first period of this run
        self._periods_seen = 0
        self._whole_counts = True  # whether every line so far held the count of a whole period
        self._seen: set[int] = set()  # the hashes of the open period's lines with a count
        self._last_line_at = time.monotonic()
        # Where training summed shorter rows, a line on the hour is not known to be a whole period's
        # until a second period has begun with no line in between.
        self._periods_to_be_sure = 1 if fleet.model.provenance.setting("period") is None else 2

    def offer(self, line: Line) -> None:
        """Take the next line."""
        if line.request.time is None:
            line.request.time = time.time_ns()
        for verdict in self._clock.screen(line, line.request.time, self._periods.length):
            self._file(verdict)

    def look_at_the_time(self, has_lines: bool) -> None:
        """Close a period of whole counts, if its lines have stopped coming."""
        silence = max(_LEAST_SILENCE, self._clock.lateness / SECOND)
        if has_lines:
            self._last_line_at = time.monotonic()
        elif (
            time.monotonic() > self._last_line_at + silence
            and self._periods_seen >= self._periods_to_be_sure
        ):
            self._close_whole_counts()

    def finish(self, resumable: bool) -> None:
        """Deal with the end of the input. `resumable` says whether a later run may go on."""
        for verdict in self._clock.last_verdicts(self._periods.length, resumable):
            self._file(verdict)
        self._record()
        if self._periods_seen and not self._service.stopping():
            self._close_whole_counts()

    def _file(self, verdict: Verdict) -> None:
        line, start = verdict.item, self._periods.start_of(verdict.time)
        if not verdict.believed:
            self._skipped[line.number] = (
                f"its time, {written(verdict.time)}, is far ahead of the other lines'"
            )
            return
        went_back, self._now = verdict.now < self._now, verdict.now
        self._whole_counts &= line.has_count and verdict.time == start
        if self._periods.leap and self._fleet.leapt_over(start):
            self._take_back_the_leap(start)
        if self._first is None:
            self._first = start
            self._tell_gap_after_history(start)
        if self._open is None or went_back or start > self._open:
            self._periods_seen += 1
            is_late = self._open is None and 2 * (verdict.time - start) > self._periods.length
            self._close(start, is_late)
        row = self._fleet.objects.rows.get(line.request.object)
        due = NO_TIME if row is None else int(self._periods.due(row))
        if self._whole_counts and 0 < due - start <= TEN_YEARS:
            since_end = self._now - (start + self._periods.length)
            if start < self._first or not 0 <= since_end < self._clock.lateness:
                over = period_is_over(line.request.object, start, due)
                self._skipped[line.number] = f"{over}; if it was only slow, raise lateness="
                return
            line.request.time = due  # it is late but allowed for, and counts in the open period
        if line.has_count and line.request.count and line.written_time is not None:
            self._warn_of_a_repeat(line)
        self._waiting.append(line)

    def _warn_of_a_repeat(self, line: Line) -> None:
        if line.digest in self._seen:
            log.warning(
                f"line {line.number} repeats an earlier one for {listed([line.request.object])} in "
                "this period, and both are counted: see that the input is sent only once"
            )
        elif len(self._seen) < _MOST_REMEMBERED:
            self._seen.add(line.digest)

    def _take_back_the_leap(self, start: int) -> None:
        assert self._periods.leap is not None
        log.warning(
            f"the lines from {written(self._periods.leap[1])} must have been misdated, since the "
            f"input goes on at {written(start)}: the objects stay where they are, and learn anew"
        )
        self._record()
        self._fleet.start_over()
        self._first = self._open = None

    def _tell_gap_after_history(self, start: int) -> None:
        """Say so if periods are missing between what the placer knows and the first line."""
        due = int(self._periods.due(self._fleet.objects.all_rows()).max(initial=NO_TIME))
        if due != NO_TIME and (missing := (start - due) // self._periods.length) > 1:
            log.info(
                f"no line covers the {counted(missing, 'period')} from {written(due)}, so they "
                "count as periods without requests"
            )

    def _close_whole_counts(self) -> None:
        """Close the open period without waiting for a later line, if its counts are all there."""
        if self._whole_counts and self._open == self._now:
            self._close(self._now + self._periods.length)

    def _close(self, end: int, is_late: bool = False) -> None:
        self._record()
        self._open = end
        self._seen.clear()
        self._service.close_periods(end, is_late)
